"""Which receiver meets a target on the least power, and what each rung of the ladder saves."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

from beambits.base.errors import InputError, warn
from beambits.base.limits import MOST_SEARCHED_DROPS
from beambits.base.messages import setting, spell
from beambits.files.output import to_json
from beambits.files.provenance import digests_of, files_read
from beambits.frontend.architectures import ARCHITECTURES
from beambits.plan.stated import stated_by
from beambits.results.metrics.user_throughput import Percentiles
from beambits.scenario.flags import as_flags
from beambits.scenario.spelling import as_flag
from beambits.studies.designs import IN_CORE, RUNGS, Performance, ReceiverDesign
from beambits.studies.fronts import draw_fronts
from beambits.studies.ladder import draw_ladder, steps
from beambits.studies.output import Output
from beambits.studies.payoff_link import plan_of, study_channels
from beambits.studies.search.confirming import confirming
from beambits.studies.search.evaluation import blocks_taken, subcarrier_step
from beambits.studies.search.evaluator import Evaluator
from beambits.studies.search.search import Goal, Search
from beambits.studies.search.sensitivity import Limit, ranges
from beambits.studies.search.space import described, edges, families
from beambits.studies.study import Study, StudyRequest
from beambits.studies.study_result import StudyResult, records
from beambits.studies.users import USER_FILES, report_user_figures

VERSION = 1
FILE_NAMES = ("payoff.png", "payoff.csv", "payoff.json")
RIVALS_TABLE = "rivals.csv"

_RIVALS = {"cheapest": RUNGS[-1], "cheapest_fixed": RUNGS[0]}
_NOTABLE = 0.02  # Of the power. Designs that are closer than this need not be told apart.


@dataclass(frozen=True)
class NamedDesign:
    """A design that the study names. ``measured`` figures are from a session on ``device``.

    Attributes
    ----------
    kept, margin : its measured score over the reference's, and the 95% margin over the drops
    within_loss : whether it met the target on samples
    flags : those of ``run`` that repeat the session
    rung : the lowest that allows the design
    antennas : how many it is built with
    below_half : the share of users who get less than half of their rate under the reference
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
    rung: str
    antennas: int
    below_half: float
    user_throughput_bps: dict[str, Any]


def payoff_study(request: StudyRequest) -> StudyResult:
    """Searches for the cheapest designs, confirms them on samples, and writes the answer."""
    scenario, aim = request.scenario, request.aim
    if request.channel:
        scenario = scenario.replace(channel=request.channel)
    with files_read() as files:
        link = study_channels(scenario, request.drops)
    if aim.measure != "throughput":  # The allocators must then count every user alike.
        link = replace(link, scenario=link.scenario.replace(fair=True))
    identity = [*plan_of(link, aim), request.device.identity()]
    with (
        confirming(request, link) as (run_sessions, device_chains),
        request.searching(identity, digests_of(files)) as shared,
    ):
        shared.measure = partial(run_sessions, shared.share)
        limit = stated_by(link.scenario).chains
        space = families(link, list(ARCHITECTURES), chain_limit=limit, device_chains=device_chains)
        return _report(Search(Evaluator(link, shared), list(space), aim), request.out)


def _report(search: Search, out: Output) -> StudyResult:
    link = search.evaluator.link
    while not search.confirm(_to_be_named(search)):
        pass
    answer, own = _answer(search), link.scenario.architecture

    ours = _table(search, [own])
    others = _table(search, [name for name in answer["ladder"] if name != own])
    rows = records(ours) + records(others)
    pictures = {
        "fronts": partial(draw_fronts, rows, answer),
        "ladder": partial(draw_ladder, answer),
    }
    out.table("payoff.csv", ours)
    out.table(RIVALS_TABLE, others)
    out.picture("payoff.png", [pictures["ladder"], pictures["fronts"]], width=6.5, height=4.5)
    of_users = report_user_figures(out, _user_figures(search))
    text = to_json(answer, indent=2)
    out.write("payoff.json", lambda: text)
    reused = search.evaluator.shared.reused
    return StudyResult(
        out.paths(FILE_NAMES), rows, {**pictures, **of_users}, json.loads(text), reused
    )


def _to_be_named(search: Search) -> list[Performance]:
    if not search.cheapest(Goal()):
        most = max(map(search.target.expected_bps, search.found.values()))
        raise InputError(
            f"no design reaches {search.target.bps / 1e9:.4g} Gbit/s, and the most found is "
            f"{most / 1e9:.6g}; lower {setting('target_gbps')}"
        )
    goals = [Goal(name, kind) for name in described(search.space) for kind in (*RUNGS, IN_CORE)]
    successors = [limit.successor for both in ranges(search).values() for limit in both]
    return [*filter(None, [*map(search.cheapest, goals), *successors]), _nearest_fixed(search)]


def _nearest_fixed(search: Search) -> Performance:
    """Of the scenario's architecture: the cheapest that meets the target, or else the best."""
    goal = Goal(search.evaluator.link.scenario.architecture, RUNGS[0])
    return search.cheapest(goal) or max(search.among(goal), key=search.score)


def _answer(search: Search) -> dict[str, Any]:
    link, aim, space = search.evaluator.link, search.aim, described(search.space)
    scenario, own = link.scenario, link.scenario.architecture

    def named(each: Performance | None) -> dict[str, Any] | None:
        return asdict(_name(search, each)) if each else None

    def cheapest(architecture: str | None, kind: str = RUNGS[-1]) -> dict[str, Any] | None:
        return named(search.cheapest(Goal(architecture, kind)))

    def beyond(limit: Limit) -> dict[str, Any]:
        return {"value": limit.value, "then": named(limit.successor)}

    warnings = list(_warnings(search))
    for warning in warnings:
        warn(warning)
    return {
        "format": "beambits-payoff",
        "version": VERSION,
        "loss": 1 - aim.bps / search.score(search.reference) if aim.bps else aim.loss,
        "measure": aim.measure,
        "target_bps": search.target.bps,
        "absolute_target": bool(aim.bps),
        "scenario": scenario.in_effect(),
        "channel": link.reading and asdict(link.reading),
        "reference": named(search.reference),
        "cheapest": cheapest(own) or named(search.reference),
        "cheapest_fixed": named(_nearest_fixed(search)),
        "rivals": {
            name: {key: cheapest(name, rung) for key, rung in _RIVALS.items()} for name in space
        },
        "ladder": {name: {rung: cheapest(name, rung) for rung in RUNGS} for name in space},
        "steps": {name: steps(search, name) for name in space},
        "in_core": {name: cheapest(name, IN_CORE) for name in space},
        "winner": cheapest(None),
        "sensitivity": {
            key: {"value": getattr(scenario, key), "low": beyond(low), "high": beyond(high)}
            for key, (low, high) in ranges(search).items()
        },
        "missed": [named(search.found[design]) for design in search.missed],
        "undecided": list(_undecided(search)) if link.has_drops else [],
        "space": space,
        "evaluated": len(search.found),
        "subcarrier_step": subcarrier_step(scenario),
        "blocks_taken": None if link.given else blocks_taken(scenario),
        "warnings": [spell(each, as_flag) for each in warnings],
    }


def _name(search: Search, found: Performance) -> NamedDesign:
    design = found.design
    measured, session = search.evaluator.measured[design], search.evaluator.session(design)
    return NamedDesign(
        design=design._asdict(),
        predicted_throughput_bps=measured.predicted_bps,
        predicted_power_w=found.power_w,
        measured_throughput_bps=measured.throughput_bps,
        measured_power_w=measured.power_w,
        kept=search.kept(design),
        within_loss=search.is_enough(design),
        device=measured.device,
        margin=search.over_reference(found).margin,
        flags=as_flags(session.scenario),
        rung=design.rung,
        antennas=design.antennas_used or session.scenario.antennas,
        below_half=found.below_half_of(search.reference),
        user_throughput_bps=measured.users,
    )


def _user_figures(search: Search) -> dict[str, tuple[dict[str, Any], Percentiles]]:
    """Of the reference, and of each rung of the winner's architecture."""
    winner = search.cheapest(Goal())
    assert winner
    name = winner.design.architecture
    cases = {"reference": search.reference}
    cases |= {f"{name} {r}": each for r in RUNGS if (each := search.cheapest(Goal(name, r)))}
    sessions = {label: search.evaluator.measured[each.design] for label, each in cases.items()}
    return {
        label: (each.users, Percentiles(**each.percentiles)) for label, each in sessions.items()
    }


def _undecided(search: Search) -> Iterator[dict[str, Any]]:
    """For each named design, the cheapest other one that more drops might put in its place.

    More drops would always turn a knob a little, which does not count.
    """
    places = {"winner": Goal()} | {
        f"rivals.{name}.{key}": Goal(name, rung)
        for name in described(search.space)
        for key, rung in _RIVALS.items()
    }
    for place, goal in places.items():
        best = search.cheapest(goal)
        for other in sorted(search.among(goal), key=lambda each: each.power_w):
            if _might_replace(search, other, best):
                kept = search.over_reference(other)
                figures = {"power_w": other.power_w, "kept": kept.value, "margin": kept.margin}
                yield {"named": place, "design": other.design._asdict(), **figures}
                break


def _might_replace(search: Search, other: Performance, best: Performance | None) -> bool:
    if not best:
        return search.might_meet(other)
    if abs(other.power_w - best.power_w) <= _NOTABLE * best.power_w:
        return False
    is_same_receiver = search.family(other.design) == search.family(best.design)
    if is_same_receiver and (best.design.knob != "chains" or other.design.knob != "chains"):
        return False
    if other.power_w < best.power_w:
        return search.might_meet(other)
    power = other.power_over(best)
    return search.target.is_met(other) and power.value - power.margin <= 1


def _warnings(search: Search) -> Iterator[str]:
    link = search.evaluator.link
    for name in (None, link.scenario.architecture):
        best = search.cheapest(Goal(name))
        if not best or (name and best is search.cheapest(Goal())):
            continue
        design = best.design
        if design.adapt in RUNGS[2:]:  # It has no budget, so the gating's width stands for one.
            gating = search.cheapest(Goal(design.architecture, RUNGS[1]))
            design = design._replace(budget_bits=(gating or best).design.budget_bits)
        for edge in edges(design, search.family(design), link):
            yield f"the cheapest {design.architecture} design has {edge}"
    sessions = search.evaluator.measured.values()
    if search.aim.measure != "throughput" and not all(
        each.users["geometric_mean"]["measured"] for each in sessions
    ):
        yield (
            "some users' rates are too small to measure, so their geometric mean is by analysis of "
            f"the sessions' bits; try {setting('power_control')}"
        )


def _table(search: Search, architectures: list[str]) -> list[list[Any]]:
    """The columns that every release has come first."""
    figures = "throughput_bps", "power_w", "throughput_vs_reference", "margin"
    fields = ReceiverDesign._fields
    rows: list[list[Any]] = [[*fields[:6], *figures, *fields[6:], "rung", "geometric_mean_bps"]]
    for name in architectures:
        for each in sorted(search.among(Goal(name)), key=lambda each: each.power_w):
            design, kept = each.design, each.throughput_over(search.reference)
            values = each.throughput_bps, each.power_w, kept.value, kept.margin
            mean = each.geometric_mean_bps if each.users.size else None
            rows.append([*design[:6], *values, *design[6:], design.rung, mean])
    return rows


STUDY = Study(
    run=payoff_study,
    file_names=(*FILE_NAMES, *USER_FILES, RIVALS_TABLE),
    most_drops=MOST_SEARCHED_DROPS,
    takes=("channel", "scenario", "aim"),
    uses_device=True,
    resumes=True,
)
