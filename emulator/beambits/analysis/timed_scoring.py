"""The record of a block whose gains and bits changed as it passed."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from beambits.analysis.course_rates import Reception
from beambits.analysis.rates import RateLayers
from beambits.analysis.reaction import TimedBlock, TimedLink, levels_by_model
from beambits.analysis.scoring import Interval, LinkState, Scorer
from beambits.base.arrays import Floats, Ints
from beambits.frontend.course import Course
from beambits.results.record import BlockRecord, ControlRecord
from beambits.scenario.settings import Scenario

_MOST_POINTS = 64  # Of a block's trace.


def state_of(scenario: Scenario, block: TimedBlock, *, baselines: bool = True) -> LinkState:
    """Returns what is known of a block's data. Its fixed ADCs meet the link as it happens too."""
    data, known = block.parts[-1], (scenario, block.index, block.channel)

    def others() -> tuple[RateLayers, RateLayers]:
        fixed = Reception(*known, block.fixed_estimate, data.fixed)
        return fixed.rates(), Reception(*known, None, data.fixed.without_adcs(), False).rates()

    return LinkState(block.index, block.channel, block.estimate, others if baselines else None)


def control_record(scenario: Scenario, courses: Sequence[Course], **log: Any) -> ControlRecord:
    """Returns what a block's ``courses`` come to, with the rest of the record's fields."""
    lengths, bits, setting, power = (
        np.concatenate([getattr(each, name) for each in courses])
        for name in ("lengths", "bits", "setting", "power")
    )
    data = courses[-1]
    shares = np.repeat(data.lengths / data.edges[-1], scenario.chains)
    chains_by_bits = np.bincount(data.bits.ravel(), shares, scenario.max_bits + 1).astype(float)
    # The trace keeps each stretch in which the link changes, however many others it leaves out.
    shown = np.arange(len(lengths)) % -(-len(lengths) // _MOST_POINTS) == 0
    shown[1:] |= (power[1:] != power[:-1]).any(axis=1)
    strongest = np.flatnonzero(shown), power[shown].argmax(axis=1)
    return ControlRecord(
        overloaded_samples=sum(each.overloaded_samples for each in courses),
        chains_by_bits=chains_by_bits,
        overspends=bool(scenario.power_model.overspends(chains_by_bits, scenario.budget_bits)),
        starts=(np.cumsum(lengths) - lengths)[shown],
        input_db=_decibels(power[strongest]),
        setting_db=_decibels(setting[strongest]),
        bits=bits[strongest],
        **log,
    )


def log_of(block: TimedBlock) -> dict[str, Any]:
    """Returns the fields of a control record that the controller's log gives."""
    log = block.log
    return {
        "is_settled": block.is_settled,
        "allocations": len(log.frames),
        "clocks": sum(frame.clocks for frame in log.frames),
        "reactions": len(log.reactions),
        "reaction_samples": sum(log.reactions),
    }


def intervals_of(courses: Sequence[Course]) -> list[Interval]:
    """Returns the parts of a block in which the bits hold."""
    holds = (hold for course in courses for hold in course.holds())
    return [Interval(bits, span.stop - span.start) for span, bits in holds]


def blocks_by_model(link: TimedLink) -> Iterator[TimedBlock]:
    """Yields a timed link's blocks, whole. Only their pilots go through the model's ADCs."""
    for block in link:
        block.data([levels_by_model(link.scenario, part) for part in block.pilots()])
        yield block


def timed_records(link: TimedLink, baselines: bool) -> Iterator[BlockRecord]:
    """Yields the records of a link with a control interval, by the noise model."""
    scenario, scorer = link.scenario, Scorer(link.scenario)
    before: Ints | None = None
    for block in blocks_by_model(link):
        courses = [part.course for part in block.parts]
        held = intervals_of(courses)
        bits = np.array([held[0].bits if before is None else before, *(each.bits for each in held)])
        on, off = (int(each.sum()) for each in scenario.power_model.toggles(bits[:-1], bits[1:]))
        before = bits[-1]
        reception = Reception(scenario, block.index, block.channel, block.estimate, courses[-1])
        yield scorer.timed_block(
            state_of(scenario, block, baselines=baselines),
            held,
            (on, off),
            reception.rates(),
            control=None if link.is_rough else control_record(scenario, courses, **log_of(block)),
        )


def _decibels(power: Floats) -> Floats:
    return (10 * np.log10(power)).round(2)
