"""The target that a design must meet, corrected by the errors that samples show in analysis."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from beambits.results.ratio_estimate import RatioEstimate
from beambits.studies.designs import ReceiverDesign
from beambits.studies.performance import Performance, Traffic

_Kind = tuple[str | bool | None, ...]

Measure = Literal["throughput", "geometric-mean"]
"""The measure of a target: the sum of the users' throughputs, or their geometric mean."""

_TO_SPARE = 0.999  # This margin keeps the next design after a miss from missing too.


class ScoreRatio(NamedTuple):
    """One design's score over another's, and the 95% margin of that over the drops."""

    value: float
    margin: float


class Trial(NamedTuple):
    """A design's score by analysis, and on samples."""

    predicted_bps: float
    measured_bps: float


def score(traffic: Traffic, measure: Measure) -> float:
    """Returns the traffic's ``measure``, in bit/s."""
    return traffic.throughput_bps if measure == "throughput" else traffic.geometric_mean_bps


def score_over(each: Traffic, other: Traffic, measure: Measure) -> ScoreRatio:
    """Returns the ratio of two scores. If they have phases, it is that of the worse phase."""
    if each.phases:
        return min(score_over(own, other.phases[k], measure) for k, own in each.phases.items())
    if measure == "throughput":
        estimate = each.throughput_over(other)
        return ScoreRatio(estimate.value, estimate.margin)
    logarithm = RatioEstimate()
    logarithm.add(each.log_rates - other.log_rates, each.senders)
    value = each.geometric_mean_bps / other.geometric_mean_bps
    return ScoreRatio(value, value * logarithm.margin)


@dataclass(frozen=True)
class Target:
    """A target is the least score that is enough.

    Attributes
    ----------
    weights : by phase, if each must meet the target by itself. A design's score is then the least
        of its phases' scores, each times its weight.
    trials : those of the designs that ran on samples
    earlier_trials : those on the same channels with other parts, which show analysis's errors too
    """

    measure: Measure
    bps: float
    weights: Mapping[str, float] = field(default_factory=dict)
    trials: Mapping[ReceiverDesign, Trial] = field(default_factory=dict)
    earlier_trials: Mapping[ReceiverDesign, Trial] = field(default_factory=dict)

    def score(self, traffic: Traffic) -> float:
        by_phase = (w * score(traffic.phases[k], self.measure) for k, w in self.weights.items())
        return min(by_phase) if self.weights else score(traffic, self.measure)

    def of_phase(self, phase: str) -> "Target":
        """Returns the target for that phase alone, by analysis."""
        return replace(self, weights={phase: self.weights[phase]}, trials={}, earlier_trials={})

    def is_met(self, each: Performance) -> bool:
        return self.expected_bps(each) >= self.bps

    def expected_bps(self, each: Performance) -> float:
        """Returns the lesser of a score by analysis, and of what samples gave or are likely to.

        The noise model is rough under overload, so a late design is judged on samples alone.
        """
        predicted, design = self.score(each), each.design
        trial = self.trials.get(design)
        if design.is_late:
            return trial.measured_bps if trial else predicted * self._late_share(design, predicted)
        if trial:
            return min(predicted, trial.measured_bps)
        return predicted * self._likely_share(design, predicted)

    @cached_property
    def _trials_by_kind(self) -> dict[_Kind, dict[ReceiverDesign, Trial]]:
        by_kind: dict[_Kind, dict[ReceiverDesign, Trial]] = {}
        for design, trial in {**self.earlier_trials, **self.trials}.items():
            by_kind.setdefault(_kind(design), {})[design] = trial
        return by_kind

    def _alike(self, design: ReceiverDesign) -> dict[ReceiverDesign, Trial]:
        return self._trials_by_kind.get(_kind(design), {})

    def _likely_share(self, design: ReceiverDesign, predicted_bps: float) -> float:
        """Returns the share of its predicted score that a design is likely to get on samples.

        After a miss, designs that differ only in their knob are expected to fall short alike.

        The noise model flatters coarse ADCs most. So that holds for those of fewer bits too.
        """
        alike = self._alike(design)
        misses = [each for each, trial in alike.items() if trial.measured_bps < self.bps]
        if any(each.without_knob() == design.without_knob() for each in misses):
            scores, measured = np.transpose(
                sorted(t for e, t in alike.items() if e.without_knob() == design.without_knob())
            )
            return _TO_SPARE * min(1, float(np.interp(predicted_bps, scores, measured / scores)))
        finer = [alike[each] for each in misses if each.budget_bits >= design.budget_bits]
        return min((_TO_SPARE * t.measured_bps / t.predicted_bps for t in finer), default=1.0)

    def _late_share(self, design: ReceiverDesign, predicted_bps: float) -> float:
        """Returns a late design's likely score on samples over its predicted one.

        That is taken from the nearest design that has run.
        """

        def distance(other: tuple[ReceiverDesign, Trial]) -> tuple[int, float]:
            bits = abs(other[0].budget_bits - design.budget_bits)
            return bits, abs(other[1].predicted_bps - predicted_bps)

        if not (alike := self._alike(design)):
            return 1.0
        _, nearest = min(alike.items(), key=distance)
        return _TO_SPARE * nearest.measured_bps / max(nearest.predicted_bps, 1e-300)


def _kind(design: ReceiverDesign) -> _Kind:
    """Returns what designs must have in common for analysis to err alike on them.

    The error of a late design comes from overload, which fixed ADCs of any widths share.
    """
    receiver = design.architecture, design.subarray, design.gain_control
    has_coarse_adcs = bool(design.coarse_bits) and not design.is_late
    return *receiver, design.allocator, design.adapt, design.powers_down, has_coarse_adcs
