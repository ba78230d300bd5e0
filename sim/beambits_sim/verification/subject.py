"""What a regression tests: a core, and what its allocator is checked against."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from beambits.allocation.policy import Policy
from beambits.base.errors import InputError
from beambits.base.messages import setting
from beambits.plan.resolver import as_reference
from beambits.scenario.settings import Scenario
from beambits_rtl import Design
from beambits_sim.devices.options import changed_options, warn_unless_built_with
from beambits_sim.toolchain.source import Source
from beambits_sim.toolchain.user_allocator import AllocatorRtl, read_allocator

RuleName = str | Callable[..., Any]


def read_subject(
    design: Design,
    verilog: str | Path | None,
    allocator_rtl: AllocatorRtl | None,
    allocator_top: str | None,
    allocator: RuleName | None,
    tolerance_db: float,
) -> tuple[Source, Policy]:
    """The core that those arguments of ``verify`` name, and the policy that holds its reference."""
    source = Source.of(design, verilog, read_allocator(allocator_rtl, allocator_top))
    if source.verilog:
        warn_unless_built_with(changed_options(design), source.design, source.verilog.name)
    if not source.design.external_allocator:
        if allocator or tolerance_db:
            raise InputError(
                f"a rule and its tolerance are the reference for your own RTL; add "
                f"{setting('allocator_rtl')}, or drop {setting('allocator')} and "
                f"{setting('tolerance_db')}"
            )
        return source, Scenario().policy
    settings = {"allocator": allocator} if allocator else {}
    sizes = {"budget_bits": 1, "max_bits": source.design.max_bits}
    scenario = as_reference(Scenario(**settings, **sizes, tolerance_db=tolerance_db))
    if tolerance_db and not scenario.rule:
        raise InputError(f"{allocator} has a tolerance of its own; drop {setting('tolerance_db')}")
    return source, scenario.policy
