"""The subject of a regression: a core, and the reference for its allocator."""

from collections.abc import Callable
from typing import Any

from beambits.base.errors import InputError
from beambits.base.formats import DYNAMIC_RANGE, MARGIN_THRESHOLD, RELEASE_INTERVALS, SHED
from beambits.base.inputs import Inputs, input_values
from beambits.base.messages import setting
from beambits.plan.resolver import as_reference
from beambits.scenario.settings import Scenario
from beambits_sim.benches.briefing import Briefing
from beambits_sim.toolchain.source import Source

RuleName = str | Callable[..., Any]


def briefing_for(
    source: Source, allocator: RuleName | None, tolerance_db: float, inputs: Inputs | None
) -> Briefing:
    """Returns what the benches must know to test ``source``, from those arguments of ``verify``."""
    design = source.design
    if (
        design.allocator == DYNAMIC_RANGE
        and allocator in (None, DYNAMIC_RANGE)
        and not tolerance_db
    ):
        allocator = DYNAMIC_RANGE
    elif not design.external_allocator:
        if allocator or tolerance_db or inputs:
            raise InputError(
                f"a rule, its inputs and its tolerance are the reference for your own RTL; add "
                f"{setting('allocator_rtl')}, or drop {setting('allocator')}, "
                f"{setting('allocator_input')} and {setting('tolerance_db')}"
            )
        return Briefing(Scenario().policy, checks_of_state=source.checks_of_state)
    values = {each.name: each.reset for each in design.allocator_inputs} | input_values(inputs)
    settings: dict[str, Any] = {"allocator": allocator} if allocator else {}
    settings |= {"budget_bits": 1, "max_bits": design.max_bits, "allocator_input": values}
    scenario = as_reference(Scenario(**settings, tolerance_db=tolerance_db))
    if tolerance_db and not scenario.rule:
        raise InputError(f"{allocator} has a tolerance of its own; drop {setting('tolerance_db')}")
    named = {SHED.name}
    if scenario.allocator == DYNAMIC_RANGE:
        named = {MARGIN_THRESHOLD.name, RELEASE_INTERVALS.name}
    if rule := scenario.rule:
        rule.check_inputs(values)
        named = {name.lower() for name in rule.inputs}
    needs_shed = rule.inputs.get(SHED.name) if rule else scenario.policy.shed
    varied = [each.name for each in design.allocator_inputs]
    varied += [SHED.name] * bool(needs_shed or source.has_shed)
    unnamed = tuple(name for name in varied if name not in named)
    return Briefing(scenario.policy, tuple(varied), unnamed, source.checks_of_state)
