"""Which receiver keeps the throughput on the least power."""

import hashlib
import json
import pickle
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from beambits.base.errors import InputError, warn
from beambits.base.formats import MOST_CHAINS
from beambits.base.messages import setting, spell
from beambits.channels.source import Channels, open_channels
from beambits.files.output import to_csv, to_json, write_whole
from beambits.frontend.architectures import ARCHITECTURES
from beambits.results.plotting import side_by_side
from beambits.scenario.effects import warn_of_idle
from beambits.scenario.flags import as_flags
from beambits.scenario.settings import Scenario
from beambits.scenario.spelling import as_flag
from beambits.studies.designs import Performance, ReceiverDesign, with_design
from beambits.studies.fronts import draw_fronts
from beambits.studies.search.evaluation import blocks_taken, subcarrier_step
from beambits.studies.search.evaluator import Evaluator, StudyContext
from beambits.studies.search.search import Goal, Search
from beambits.studies.search.sensitivity import Limit, ranges
from beambits.studies.search.space import described, edges, families
from beambits.studies.study_result import StudyResult, records

VERSION = 1
FILE_NAMES = ("payoff.png", "payoff.csv", "payoff.json")
RIVALS_TABLE = "rivals.csv"

_BLOCKS_PER_DROP = 10
_VARIED = ("budget_bits", "switching", "period", "rate_loss")
_KINDS = {"cheapest": False, "cheapest_fixed": True}
_NOTABLE = 0.02  # Of the power. Designs that are closer than this need not be told apart.


@dataclass(frozen=True)
class NamedDesign:
    """A design that the study names. ``measured`` figures are from a session on ``device``.

    ``kept`` is its measured throughput over the reference's, ``margin`` that share's 95% margin
    over the drops, and ``within_loss`` the verdict on it. ``flags`` of ``run`` repeat the session.
    """

    design: dict[str, Any]
    predicted_throughput_bps: float
    predicted_power_w: float
    measured_throughput_bps: float
    measured_power_w: float
    kept: float
    within_loss: bool
    device: str
    margin: float
    flags: str


def study_channels(scenario: Scenario, drops: int | None) -> Channels:
    """The scenario's channels, in as many blocks as the study needs."""
    given = scenario
    if scenario.channel and drops:
        raise InputError(
            f"a channel file has no drops; drop {setting('drops')}, or limit it with "
            f"{setting('blocks')}"
        )
    if not scenario.channel:
        drops = drops or (100 if scenario.csi == "known" and not scenario.numerology else 4)
        scenario = scenario.replace(
            blocks=drops * _BLOCKS_PER_DROP, blocks_per_drop=_BLOCKS_PER_DROP
        )
    # Other architectures' losses are set aside, so as not to be called idle.
    channels = open_channels(scenario.rebuilt(scenario.architecture))
    settled = channels.scenario.model_dump(exclude_unset=True, exclude={"allocator"})
    if channels.given and len(channels.given.steps) == 1:
        settled["blocks"] = 1 if scenario.csi == "known" else _BLOCKS_PER_DROP
    link = replace(channels, scenario=scenario.replace(**settled))
    _warn_of_idle(given, link)
    return link


def _warn_of_idle(given: Scenario, link: Channels) -> None:
    """A setting counts if it does for some design."""
    overridden = dict.fromkeys(_VARIED, "the study tries the values itself")
    if not link.given:
        reason = f"the study takes {setting('drops')} of {_BLOCKS_PER_DROP} blocks"
        overridden |= dict.fromkeys(("blocks", "blocks_per_drop"), reason)
    elif len(link.given.steps) == 1:
        overridden["blocks"] = "the channel has one time step"
    if not given.settling_samples:
        unused = "sent_symbols", *["samples"] * (given.csi == "known")
        overridden |= dict.fromkeys(unused, "the study sends as many as it needs")
    adaptive = {"allocator": "energy", "switching": "block", "period": 1}
    designs = [link, *(with_design(link, architecture=name, **adaptive) for name in ARCHITECTURES)]
    warn_of_idle([each.use("session") for each in designs], given, overridden=overridden)


def plan_of(link: Channels, loss: float) -> list[Any]:
    """All that a study must share with an unfinished one to resume it."""
    steps = link.given and hashlib.sha256(pickle.dumps(link.given)).hexdigest()
    return ["payoff", link.scenario.in_effect(), steps, loss]


def payoff_study(
    out: Path, link: Channels, loss: float, shared: StudyContext, most_chains: int = MOST_CHAINS
) -> StudyResult:
    """``loss`` is the share of the most throughput that may go. The device has ``most_chains``."""
    scenario, own = link.scenario, link.scenario.architecture
    space = list(families(link, list(ARCHITECTURES), loss, most_chains=most_chains))
    search = Search(Evaluator(link, shared), space, loss)
    goals = {
        name: {kind: Goal(name, fixed) for kind, fixed in _KINDS.items()}
        for name in described(search.space)
    }
    every_goal, is_settled = [goal for both in goals.values() for goal in both.values()], False
    while not is_settled:
        search.settle(every_goal)
        evaluated, limits = len(search.found), ranges(search)
        if evaluated == len(search.found):  # Else the ranges may have come upon a cheaper design.
            successors = (limit.successor for both in limits.values() for limit in both)
            is_settled = search.confirm(
                filter(None, [*map(search.cheapest, every_goal), *successors])
            )
    rivals = {
        name: {kind: search.cheapest(goal) for kind, goal in both.items()}
        for name, both in goals.items()
    }
    winner = search.cheapest(Goal())
    assert winner  # The reference keeps its own throughput.
    nearest_fixed = rivals[own]["cheapest_fixed"] or search.most(own, fixed=True)
    search.confirm([nearest_fixed])

    def named(each: Performance | None) -> dict[str, Any] | None:
        return asdict(_name(search, each.design)) if each else None

    def beyond(limit: Limit) -> dict[str, Any]:
        return {"value": limit.value, "then": named(limit.successor)}

    warnings = list(_warnings(search, [winner, rivals[own]["cheapest"]]))
    answer: dict[str, Any] = {
        "format": "beambits-payoff",
        "version": VERSION,
        "loss": loss,
        "scenario": scenario.in_effect(),
        "channel": link.reading and asdict(link.reading),
        "reference": named(search.reference),
        "cheapest": named(rivals[own]["cheapest"]),
        "cheapest_fixed": named(nearest_fixed),
        "rivals": {
            name: {kind: named(each) for kind, each in both.items()}
            for name, both in rivals.items()
        },
        "winner": named(winner),
        "sensitivity": {
            key: {"value": getattr(scenario, key), "low": beyond(low), "high": beyond(high)}
            for key, (low, high) in limits.items()
        },
        "missed": [named(search.found[design]) for design in search.missed],
        "undecided": [] if link.given else list(_undecided(search, goals)),
        "space": described(search.space),
        "evaluated": len(search.found),
        "subcarrier_step": subcarrier_step(scenario),
        "blocks_taken": None if link.given else blocks_taken(scenario),
        "warnings": [spell(each, as_flag) for each in warnings],
    }
    for warning in warnings:
        warn(warning)
    ours, others = _table(search, [own]), _table(search, [name for name in rivals if name != own])
    rows = records(ours) + records(others)
    draw = partial(draw_fronts, rows, answer)
    write_whole(out / "payoff.csv", to_csv(ours))
    write_whole(out / RIVALS_TABLE, to_csv(others))
    write_whole(out / "payoff.png", side_by_side([draw], width=11, height=5))
    write_whole(out / "payoff.json", text := to_json(answer, indent=2))
    return StudyResult(
        (out / name for name in FILE_NAMES), rows, {"fronts": draw}, json.loads(text)
    )


def _name(search: Search, design: ReceiverDesign) -> NamedDesign:
    found, measured, kept = (
        search.found[design],
        search.evaluator.measured[design],
        search.kept(design),
    )
    return NamedDesign(
        design._asdict(),
        measured.predicted_bps,
        found.power_w,
        measured.throughput_bps,
        measured.power_w,
        kept,
        kept >= 1 - search.loss,
        measured.device,
        found.throughput_over(search.reference).margin,
        as_flags(search.evaluator.session(design).scenario),
    )


def _undecided(search: Search, goals: dict[str, dict[str, Goal]]) -> Iterator[dict[str, Any]]:
    """For each named design, the cheapest that more drops might put in its place."""
    least, reference = 1 - search.loss, search.reference
    places = {"winner": Goal()} | {
        f"rivals.{name}.{kind}": goal for name, both in goals.items() for kind, goal in both.items()
    }
    for place, goal in places.items():
        best, admitted = search.cheapest(goal), {each.design for each in search.admitted(goal)}
        for other in sorted(search.among(goal), key=lambda each: each.power_w):
            if best and abs(other.power_w / best.power_w - 1) < _NOTABLE:
                continue
            if best and other.power_w > best.power_w:
                if other.design not in admitted:
                    continue
                # It wins if it draws less after all, or if the named one falls short.
                power, kept = other.power_over(best), best.throughput_over(reference)
                if power.value - power.margin > 1 and kept.value - kept.margin >= least:
                    break
            elif not search.might_keep(other):
                continue
            kept = other.throughput_over(reference)
            figures = {"power_w": other.power_w, "kept": kept.value, "margin": kept.margin}
            yield {"named": place, "design": other.design._asdict(), **figures}
            break


def _warnings(search: Search, winners: list[Performance | None]) -> Iterator[str]:
    for design in dict.fromkeys(each.design for each in winners if each):
        for edge in edges(design, search.family(design), search.evaluator.link):
            yield f"the cheapest {design.architecture} design has {edge}"
    for name in sorted(search.unfinished):
        yield (
            f"on this link more is not always better, and not every {name} design could be ruled "
            f"out; try {setting('combiner', 'lmmse')}, or fewer {setting('chains')}"
        )


def _table(search: Search, architectures: list[str]) -> list[list[Any]]:
    """The columns that every release has come first."""
    header = (
        *ReceiverDesign._fields[:6],
        "throughput_bps",
        "power_w",
        "throughput_vs_reference",
        "margin",
    )
    rows: list[list[Any]] = [[*header, *ReceiverDesign._fields[6:]]]
    reference = search.reference
    for name in architectures:
        for each in sorted(search.among(Goal(name)), key=lambda each: each.power_w):
            kept = each.throughput_over(reference)
            figures = each.throughput_bps, each.power_w, kept.value, kept.margin
            rows.append([*each.design[:6], *figures, *each.design[6:]])
    return rows
