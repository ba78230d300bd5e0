"""The link of a payoff study: the user's scenario, in as many blocks as the study needs."""

import hashlib
import pickle
from contextlib import suppress
from dataclasses import replace
from typing import Any

from beambits.base.errors import InputError
from beambits.base.limits import MOST_SEARCHED_DROPS, within_limit
from beambits.base.messages import setting
from beambits.channels.source import Channels
from beambits.frontend.architectures import ARCHITECTURES
from beambits.plan.channels import open_channels
from beambits.plan.stated import stated_by
from beambits.scenario.effects import warn_of_idle
from beambits.scenario.settings import Scenario
from beambits.studies.designs import ReceiverDesign, with_design
from beambits.studies.search.search import Aim

_BLOCKS_PER_DROP = 10
_CHOSEN = ReceiverDesign._fields[8:]  # The study sets these only where a design has them.
_VARIED = ("budget_bits", "switching", "period", "rate_loss", *_CHOSEN)


def study_channels(scenario: Scenario, drops: int | None) -> Channels:
    """The scenario's channels, in as many blocks as the study needs."""
    given = scenario
    settings = {key: value for key, value in scenario.given.items() if key not in _CHOSEN}
    if scenario.antennas_used:  # They had set the chains.
        settings.pop("chains", None)
    has_drops = not scenario.channel or scenario.pick_users == "random"
    if drops and not has_drops:
        raise InputError(
            f"a channel file has no drops; drop {setting('drops')}, limit it with "
            f"{setting('blocks')}, or add {setting('pick_users', 'random')}"
        )
    is_quick = scenario.csi == "known" and scenario.waveform == "narrowband"
    drops = drops or (100 if is_quick else 4)
    if has_drops:
        settings |= {"blocks": drops * _BLOCKS_PER_DROP, "blocks_per_drop": _BLOCKS_PER_DROP}
    scenario = Scenario(**settings)
    within_limit(
        setting("blocks"), scenario.blocks, MOST_SEARCHED_DROPS * _BLOCKS_PER_DROP, "lower it"
    )
    # Other architectures' losses are set aside, so as not to be called idle.
    channels = open_channels(scenario.rebuilt(scenario.architecture))
    settled = channels.scenario.model_dump(exclude_unset=True, exclude={"allocator"})
    if channels.given and len(channels.given.steps) == 1:
        settled |= _blocks_of_one_step(given, drops, has_drops=has_drops)
    link = replace(channels, scenario=scenario.replace(**settled))
    _warn_of_idle(given, link)
    return link


def _blocks_of_one_step(scenario: Scenario, drops: int, *, has_drops: bool) -> dict[str, int]:
    """Blocks differ only if the load does, or the pilots' noise."""
    are_alike = scenario.csi == "known" and not scenario.draws_load
    if has_drops:
        return {"blocks": drops, "blocks_per_drop": 1} if are_alike else {}
    if not scenario.draws_load:
        return {"blocks": 1 if are_alike else _BLOCKS_PER_DROP}
    return {} if stated_by(scenario).blocks else {"blocks": drops * _BLOCKS_PER_DROP}


def _warn_of_idle(given: Scenario, link: Channels) -> None:
    """A setting counts if it does for some design."""
    overridden = dict.fromkeys(_VARIED, "the study tries the values itself")
    if link.has_drops:
        reason = f"the study takes {setting('drops')} of {_BLOCKS_PER_DROP} blocks"
        overridden |= dict.fromkeys(("blocks", "blocks_per_drop"), reason)
    elif link.given and len(link.given.steps) == 1 and not given.draws_load:
        overridden["blocks"] = "the channel has one time step"
    if not given.settling_samples:
        keeps_length = given.csi == "estimated" or given.switch_duration_s is not None
        unused = "sent_symbols", *["samples"] * (not keeps_length)
        overridden |= dict.fromkeys(unused, "the study sends as many as it needs")
    adaptive = {"allocator": "energy", "switching": "block", "period": 1}
    designs = [link]
    for name in ARCHITECTURES:
        with suppress(InputError):  # It has too many chains, and the search says so.
            designs.append(with_design(link, architecture=name, **adaptive))
    warn_of_idle([each.use("session") for each in designs], given, overridden=overridden)


def plan_of(link: Channels, aim: Aim) -> list[Any]:
    """All that a study must share with an unfinished one to resume it."""
    source = link.population or link.given
    steps = source and hashlib.sha256(pickle.dumps(source)).hexdigest()
    return ["payoff", link.scenario, steps, aim.loss if aim == Aim(aim.loss) else aim]
