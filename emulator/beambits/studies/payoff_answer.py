"""The payoff study's answer: the designs that it names, once samples have confirmed them."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

from beambits.allocation.table import FIXED
from beambits.base.errors import InputError
from beambits.base.formats import DYNAMIC_RANGE
from beambits.base.messages import setting, spell
from beambits.scenario.flags import as_flags
from beambits.scenario.spelling import as_flag
from beambits.studies.designs import FIXED_IN_CORE, IN_CORE, RUNGS, Goal
from beambits.studies.ladder import saving, steps
from beambits.studies.performance import Performance
from beambits.studies.search.evaluation import blocks_taken, subcarrier_step
from beambits.studies.search.search import Search
from beambits.studies.search.sensitivity import Limit, figures, ranges
from beambits.studies.search.space import described, edges

VERSION = 1

_RIVALS = {"cheapest": RUNGS[-1], "cheapest_fixed": RUNGS[0]}
_NOTABLE = 0.02  # Designs whose powers differ by less than this share need not be told apart.


@dataclass(frozen=True)
class NamedDesign:
    """A design that the study names. ``measured`` figures are from a session on ``device``.

    Attributes
    ----------
    design, rung, antennas : its settings, the lowest rung that allows it, and the antennas that it
        is built with
    predicted_throughput_bps, predicted_power_w : its figures by the noise model
    measured_throughput_bps, measured_power_w, device : its figures from a run, and that run's
        device
    parts_w : its measured power, by part
    phases_bps : if a blocker comes and goes, its measured score in the blocked and the calm time
    control : if it is late, its run's clocks, reaction time and share of time overloaded
    kept, margin : its measured score over the reference's, and the 95% margin over the drops
    within_loss : whether it met the target in that run
    below_half : the share of users who get less than half of their rate under the reference
    user_throughput_bps : the statistics of single users, as in a run
    flags : all that ``beambits run`` needs to repeat the run on the same channels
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
    parts_w: dict[str, float]
    phases_bps: dict[str, float]
    control: dict[str, float] | None


def to_be_compared(search: Search) -> list[Performance]:
    """Returns the designs that :func:`comparison_of` names, as far as the search knows now."""
    goals = []
    for name in described(search.space):
        goals += [Goal(name, kind) for kind in (*RUNGS, IN_CORE, FIXED_IN_CORE)]
        goals += _late_goals(search, name).values()
    return list(filter(None, map(search.cheapest, goals)))


def to_be_named(search: Search) -> list[Performance]:
    """Returns the designs that :func:`answer_of` names, as far as the search knows now."""
    if not search.cheapest(Goal()):
        most = max(map(search.target.expected_bps, search.found.values()))
        raise InputError(
            f"no design reaches {search.target.bps / 1e9:.4g} Gbit/s, and the most found is "
            f"{most / 1e9:.6g}; lower {setting('target_gbps')}"
        )
    successors = [limit.successor for both in ranges(search).values() for limit in both]
    return [*to_be_compared(search), *filter(None, successors), _nearest_fixed(search)]


def _late_goals(search: Search, architecture: str) -> dict[str, Goal]:
    """Returns the rivals in the core of a link with a control interval, by their keys."""
    family = search.space[0]
    if not family.is_timed:
        return {}
    goals = {
        f"{gain}_gain": Goal(architecture, IN_CORE, FIXED, gain) for gain in ("measured", "fixed")
    }
    allocators = filter(None, [DYNAMIC_RANGE if family.has_any_core else None, family.rule])
    return goals | {name: Goal(architecture, IN_CORE, name) for name in allocators}


def _nearest_fixed(search: Search) -> Performance:
    """Returns the cheapest fixed design of the scenario's architecture, or else the nearest one."""
    goal = Goal(search.evaluator.link.scenario.architecture, RUNGS[0])
    return search.cheapest(goal) or max(search.among(goal), key=search.score)


def comparison_of(search: Search) -> dict[str, Any]:
    """Returns the part of the answer that compares designs, which a map has for each cell.

    Returns
    -------
    scenario : every setting in effect
    measure, while_blocked : the measure that is held to the target, and whether each phase is
    target_bps, absolute_target : the target, and whether ``--target-gbps`` gave it
    loss : the share by which the target lies below the reference
    reference : the design that sets the target
    ladder : for each architecture and rung, the cheapest design that meets the target, or None
    in_core, in_core_fixed : for each architecture, the cheapest design that needs no host, and the
        cheapest such design with fixed ADCs
    late : with a control interval, each rival in the core, and its ``step`` from the best fixed
        ADCs
    steps : for each architecture, the share of power that each rung ``saves`` over the one before,
        with a ``margin``, and split ``by_part``. ``resolution`` is from ``gating`` to ``chains``.
    warnings : the limits of the answer, each with its remedy
    """
    link, requirement, names = (
        search.evaluator.link,
        search.requirement,
        list(described(search.space)),
    )

    def cheapest(architecture: str, kind: str) -> dict[str, Any] | None:
        return _named(search, search.cheapest(Goal(architecture, kind)))

    def late(architecture: str, goal: Goal) -> dict[str, Any] | None:
        found, fixed = map(search.cheapest, (goal, Goal(architecture, FIXED_IN_CORE)))
        named = _named(search, found)
        return named and named | {"step": saving(search, fixed, found)}

    comparison = {
        "loss": 1 - requirement.bps / search.score(search.reference)
        if requirement.bps
        else requirement.loss,
        "measure": requirement.measure,
        "while_blocked": requirement.while_blocked,
        "target_bps": search.target.bps,
        "absolute_target": bool(requirement.bps),
        "scenario": link.scenario.in_effect(),
        "reference": _named(search, search.reference),
        "ladder": {name: {rung: cheapest(name, rung) for rung in RUNGS} for name in names},
        "steps": {name: steps(search, name) for name in names},
        IN_CORE: {name: cheapest(name, IN_CORE) for name in names},
        FIXED_IN_CORE: {name: cheapest(name, FIXED_IN_CORE) for name in names},
        "warnings": [spell(each, as_flag) for each in warnings_of(search)],
    }
    if link.scenario.control_interval_s:
        comparison["late"] = {
            name: {key: late(name, goal) for key, goal in _late_goals(search, name).items()}
            for name in names
        }
    return comparison


def answer_of(search: Search) -> dict[str, Any]:
    """Returns the contents of ``payoff.json``, which has the keys of :func:`comparison_of` too.

    Returns
    -------
    format, version, channel : the file's format, and the summary of the user's channel file
    cheapest, cheapest_fixed : the cheapest design of the scenario's architecture, or else the
        reference; and its cheapest fixed design, or else the one that comes nearest
    rivals : each architecture's ``cheapest`` and ``cheapest_fixed`` design, or None
    winner : the cheapest design of all architectures
    sensitivity : for each part, its ``value``, and the ``low`` and ``high`` end of the range in
        which the winner stays ahead. Each end has a ``value``, and under ``then`` the design beyond
        it.
    missed : the designs that met the target by analysis, and missed it on the RTL
    undecided : for a named design, the cheapest other design that more drops might put in its place
    space, evaluated, subcarrier_step, blocks_taken : the designs that were searched, how many were
        evaluated, and the shortcuts that were taken
    """
    link, space = search.evaluator.link, described(search.space, search.ruled_out)
    scenario, own = link.scenario, link.scenario.architecture

    def cheapest(architecture: str | None, kind: str = RUNGS[-1]) -> dict[str, Any] | None:
        return _named(search, search.cheapest(Goal(architecture, kind)))

    def beyond(limit: Limit) -> dict[str, Any]:
        return {"value": limit.value, "then": _named(search, limit.successor)}

    return {
        "format": "beambits-payoff",
        "version": VERSION,
        **comparison_of(search),
        "channel": link.reading and asdict(link.reading),
        "cheapest": cheapest(own) or _named(search, search.reference),
        "cheapest_fixed": _named(search, _nearest_fixed(search)),
        "rivals": {
            name: {key: cheapest(name, rung) for key, rung in _RIVALS.items()} for name in space
        },
        "winner": cheapest(None),
        "sensitivity": {
            key: {"value": figures(scenario)[key], "low": beyond(low), "high": beyond(high)}
            for key, (low, high) in ranges(search).items()
        },
        "missed": [_named(search, search.found[design]) for design in search.missed],
        "undecided": list(_undecided(search)) if link.has_drops else [],
        "space": space,
        "evaluated": len(search.found),
        "subcarrier_step": subcarrier_step(scenario),
        "blocks_taken": None if link.given else blocks_taken(scenario),
    }


def _named(search: Search, found: Performance | None) -> dict[str, Any] | None:
    return asdict(_name(search, found)) if found else None


def _name(search: Search, found: Performance) -> NamedDesign:
    design = found.design
    measured, session = search.evaluator.measured[design], search.evaluator.session(design)
    parts_w = search.evaluator.parts_w(design)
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
        parts_w={part: watts for part, watts in parts_w.items() if part != "total"},
        phases_bps={
            k: measured.scores(search.requirement.measure, k).measured_bps for k in measured.phases
        },
        control=measured.control,
    )


def _undecided(search: Search) -> Iterator[dict[str, Any]]:
    """Yields for each named design the cheapest other one that more drops might put in its place.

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


def warnings_of(search: Search) -> Iterator[str]:
    """Yields what a reader of the answer must know of its limits, each with its remedy."""
    link = search.evaluator.link
    if link.scenario.control_interval_s:
        if link.scenario.doppler_hz is None and not link.given:
            yield (
                "the channel is drawn anew in every block, which overloads a late receiver too; "
                f"give it a {setting('doppler_hz')}"
            )
        if not search.space[0].has_any_core:
            yield f"this device cannot hold {DYNAMIC_RANGE}, so that is left out; use verilator"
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
    if search.requirement.measure != "throughput" and not all(
        each.users["geometric_mean"]["measured"] for each in sessions
    ):
        yield (
            "some users' rates are too small to measure, so their geometric mean is by analysis of "
            f"the sessions' bits; try {setting('power_control')}"
        )
