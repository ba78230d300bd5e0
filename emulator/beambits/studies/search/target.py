"""What a design must achieve, and what samples have shown of analysis's errors."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from beambits.results.ratio_estimate import RatioEstimate
from beambits.studies.designs import Performance, ReceiverDesign

Measure = Literal["throughput", "geometric-mean"]
"""What is held to the target: the sum of the users' throughputs, or their geometric mean."""

_TO_SPARE = 0.999  # So that the next design after a miss does not miss as well.


class Kept(NamedTuple):
    """One design's score over another's, and the 95% margin of that over the drops."""

    value: float
    margin: float


class Trial(NamedTuple):
    """A design's score by analysis, and on samples."""

    predicted_bps: float
    measured_bps: float


def score(each: Performance, measure: Measure) -> float:
    """In bit/s."""
    return each.throughput_bps if measure == "throughput" else each.geometric_mean_bps


def score_over(each: Performance, other: Performance, measure: Measure) -> Kept:
    if measure == "throughput":
        estimate = each.throughput_over(other)
        return Kept(estimate.value, estimate.margin)
    logarithm = RatioEstimate()
    logarithm.add(each.log_rates - other.log_rates, each.senders)
    value = each.geometric_mean_bps / other.geometric_mean_bps
    return Kept(value, value * logarithm.margin)


@dataclass(frozen=True)
class Target:
    """The least score that is enough, and the ``trials`` of the designs that ran on samples."""

    measure: Measure
    bps: float
    trials: Mapping[ReceiverDesign, Trial] = field(default_factory=dict)

    def is_met(self, each: Performance) -> bool:
        return self.expected_bps(each) >= self.bps

    def expected_bps(self, each: Performance) -> float:
        """The lesser of its score by analysis, and of what samples gave or are likely to give."""
        predicted = score(each, self.measure)
        if trial := self.trials.get(each.design):
            return min(predicted, trial.measured_bps)
        return predicted * self._likely_share(each.design, predicted)

    def _likely_share(self, design: ReceiverDesign, predicted_bps: float) -> float:
        """After a miss, designs that differ only in their knob are expected to fall short alike.

        The noise model flatters coarse ADCs most. So that holds for those of fewer bits too.
        """
        alike = [each for each in self.trials if _kind(each) == _kind(design)]
        misses = [each for each in alike if self.trials[each].measured_bps < self.bps]
        if any(each.without_knob() == design.without_knob() for each in misses):
            scores, measured = np.transpose(
                sorted(self.trials[e] for e in alike if e.without_knob() == design.without_knob())
            )
            return _TO_SPARE * min(1, float(np.interp(predicted_bps, scores, measured / scores)))
        finer = [self.trials[each] for each in misses if each.budget_bits >= design.budget_bits]
        return min((_TO_SPARE * t.measured_bps / t.predicted_bps for t in finer), default=1.0)


def _kind(design: ReceiverDesign) -> tuple[str | None, ...]:
    return design.architecture, design.subarray, design.allocator, design.adapt
