"""The link of a payoff study: the user's scenario, in as many blocks as the study needs."""

import hashlib
import math
import pickle
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from beambits.base.errors import InputError
from beambits.base.formats import DYNAMIC_RANGE
from beambits.base.limits import MOST_SEARCHED_DROPS, within_limit
from beambits.base.messages import setting
from beambits.channels.source import Channels
from beambits.frontend.architectures import ARCHITECTURES
from beambits.plan.channels import open_channels
from beambits.plan.resolver import fit
from beambits.plan.stated import stated_by
from beambits.scenario.effects import warn_of_unused
from beambits.scenario.settings import Scenario
from beambits.studies.designs import ReceiverDesign, with_design
from beambits.studies.search.evaluator import Evaluator
from beambits.studies.search.search import Requirement, Search
from beambits.studies.search.space import families
from beambits.studies.search.target import Trial
from beambits.studies.study import StudyRequest

_BLOCKS_PER_DROP = 10
_CYCLES_PER_DROP = 4  # Bursts in a drop, so that its settled start counts for little.
_OF_EVERY_DESIGN = ("budget_bits", "switching", "period", "rate_loss")


def chosen_by_study(scenario: Scenario) -> tuple[str, ...]:
    """Returns the settings whose values the study tries itself, on a link of ``scenario``."""
    optional = ReceiverDesign._fields[8:]
    is_timed = bool(scenario.control_interval_s)
    return *_OF_EVERY_DESIGN, *(key for key in optional if is_timed or key != "gain_control")


def link_for(request: StudyRequest, scenario: Scenario) -> Channels:
    """Returns the link on which the study of a ``request`` tries its designs."""
    if request.channel:
        scenario = scenario.replace(channel=request.channel)
    if request.device != request.device.with_built_in_allocator():
        scenario = fit(scenario, request.device)
    link = study_channels(scenario, request.drops)
    if (
        request.requirement.measure != "throughput"
    ):  # The allocators must then count every user alike.
        is_shedding = link.scenario.allocation_method.sheds  # The study tries that one anyway.
        allocator = {"allocator": "fixed"} if is_shedding and scenario.control_interval_s else {}
        link = replace(link, scenario=link.scenario.replace(fair=True, **allocator))
    return link


def search_on(
    evaluator: Evaluator,
    requirement: Requirement,
    earlier_trials: Mapping[ReceiverDesign, Trial] | None = None,
) -> Search:
    """Searches every architecture that the study's devices can hold, by analysis."""
    link, devices = evaluator.link, evaluator.shared.devices
    assert devices
    space = families(
        link,
        list(ARCHITECTURES),
        chain_limit=stated_by(link.scenario).chains,
        device_chains=devices.most_chains,
        has_any_core=devices.has_any_core,
    )
    return Search(evaluator, list(space), requirement, earlier_trials=earlier_trials)


def study_channels(scenario: Scenario, drops: int | None) -> Channels:
    """Returns the scenario's channels, in as many blocks as the study needs."""
    given = scenario
    optional = set(chosen_by_study(scenario)) - set(_OF_EVERY_DESIGN)
    settings = {key: value for key, value in scenario.given.items() if key not in optional}
    if scenario.antennas_used:  # They had set the chains.
        settings.pop("chains", None)
    has_drops = not scenario.channel or scenario.pick_users == "random"
    if drops and not has_drops:
        raise InputError(
            f"a channel file has no drops; drop {setting('drops')}, limit it with "
            f"{setting('blocks')}, or add {setting('pick_users', 'random')}"
        )
    is_quick = scenario.csi == "known" and scenario.waveform == "narrowband"
    drops = drops or (100 if is_quick and not scenario.is_timed else 4)
    length = _blocks_per_drop(scenario)
    if has_drops:
        settings |= {"blocks": drops * length, "blocks_per_drop": length}
    scenario = Scenario(**settings)
    remedy = "lower it"
    if has_drops and length > _BLOCKS_PER_DROP:
        remedy = f"a drop spans several bursts, so lower {setting('drops')} or lengthen blocks"
    within_limit(setting("blocks"), scenario.blocks, MOST_SEARCHED_DROPS * _BLOCKS_PER_DROP, remedy)
    # Other architectures' losses are set aside, so that they draw no warning.
    channels = open_channels(scenario.rebuilt(scenario.architecture))
    settled = channels.scenario.model_dump(exclude_unset=True, exclude={"allocator"})
    if channels.given and len(channels.given.steps) == 1:
        settled |= _blocks_of_one_step(given, drops, has_drops=has_drops)
    link = replace(channels, scenario=scenario.replace(**settled))
    _warn_of_unused(given, link)
    return link


def _blocks_per_drop(scenario: Scenario) -> int:
    if not (scenario.has_bursts and scenario.blocker_burst_s):
        return _BLOCKS_PER_DROP
    cycle_s = scenario.blocker_burst_s / scenario.blocker_duty
    return max(_BLOCKS_PER_DROP, math.ceil(_CYCLES_PER_DROP * cycle_s / scenario.block_s))


def _blocks_of_one_step(scenario: Scenario, drops: int, *, has_drops: bool) -> dict[str, int]:
    """Returns the block counts for a channel of one time step.

    Its blocks differ only if the load does, or the pilots' noise.
    """
    are_alike = scenario.csi == "known" and not scenario.draws_load
    if has_drops:
        return {"blocks": drops, "blocks_per_drop": 1} if are_alike else {}
    if not scenario.draws_load:
        return {"blocks": 1 if are_alike else _BLOCKS_PER_DROP}
    return {} if stated_by(scenario).blocks else {"blocks": drops * _blocks_per_drop(scenario)}


def _warn_of_unused(given: Scenario, link: Channels) -> None:
    """Warns of each given setting that has an effect on no design."""
    overridden = dict.fromkeys(chosen_by_study(given), "the study tries the values itself")
    if link.has_drops:
        reason = f"the study takes {setting('drops')} of {link.scenario.blocks_per_drop} blocks"
        overridden |= dict.fromkeys(("blocks", "blocks_per_drop"), reason)
    elif link.given and len(link.given.steps) == 1 and not given.draws_load:
        overridden["blocks"] = "the channel has one time step"
    if not (given.settling_samples or given.is_timed):
        keeps_length = given.csi == "estimated" or given.switch_duration_s is not None
        unused = "sent_symbols", *["samples"] * (not keeps_length)
        overridden |= dict.fromkeys(unused, "the study sends as many as it needs")
    adaptive: dict[str, Any] = {"allocator": "energy", "switching": "block", "period": 1}
    if given.control_interval_s:
        adaptive |= {"fair": False}
    designs = [link, with_design(link, allocator=DYNAMIC_RANGE)]
    for name in ARCHITECTURES:
        with suppress(InputError):  # It has too many chains, and the search says so.
            designs.append(with_design(link, architecture=name, **adaptive))
    warn_of_unused([each.use("session") for each in designs], given, overridden=overridden)


def plan_of(link: Channels, requirement: Requirement) -> list[Any]:
    """Returns all that a study must share with an unfinished one to resume it."""
    source = link.population or link.given
    steps = source and hashlib.sha256(pickle.dumps(source)).hexdigest()
    stored = (
        requirement if requirement.while_blocked else requirement[:3]
    )  # As earlier versions wrote it.
    return [
        "payoff",
        link.scenario,
        steps,
        requirement.loss if requirement == Requirement(requirement.loss) else stored,
    ]
