"""The users' rates, log₂(1 + SINR), as means over the blocks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from beambits.results.metric import Metric, UserMean, or_none
from beambits.results.record import BlockRecord


@dataclass(frozen=True)
class Rates:
    """A rate, log₂(1 + SINR), in bit/s/Hz.

    ``measured`` is from the device's codes, and the rest are from the noise model. ``fixed`` has
    fixed ADCs at the budget, and ``ideal`` no quantization, on the same channels. All are None for
    a user who never sends.
    """

    measured: float | None
    predicted: float
    fixed: float
    ideal: float


def as_measured(value: float) -> float | None:
    """A measured rate as it is reported: None if there is none, and never below zero.

    An unbiased estimate of next to nothing can fall below zero, so sums and means come first.
    """
    return None if np.isnan(value) else max(value, 0.0)


class RateOfEachUser(Metric[list[Rates]]):
    """Each user's mean rate, over the blocks in which it sends."""

    key = "user_rates_bps_hz"

    def start(self) -> None:
        self.by_kind = UserMean()

    def add(self, record: BlockRecord) -> None:
        if record.rates_bps_hz:
            self.by_kind.add(record.rates_bps_hz.by_kind, record)

    def result(self) -> list[Rates] | None:
        if not self.by_kind:
            return None
        by_user: list[Any] = [(each[0], or_none(each[1:])) for each in self.by_kind.value.T]
        return [Rates(as_measured(float(first)), *rest) for first, rest in by_user]


class SumRate(Metric[Rates]):
    """The mean of Σ log₂(1 + SINR) over the blocks."""

    key = "sum_rate_bps_hz"

    def result(self) -> Rates | None:
        by_kind = self.others[RateOfEachUser].by_kind
        if not by_kind:
            return None
        measured, *rest = by_kind.summed.tolist()
        return Rates(as_measured(measured), *rest)
