"""The bit error rate of a constellation, and how sure it is."""

from dataclasses import dataclass

import numpy as np
import scipy

from beambits.base.qam import SYMBOL_BITS
from beambits.base.tables import Row
from beambits.results.metric import Metric, UserMean, or_none
from beambits.results.ratio_estimate import RatioEstimate
from beambits.results.record import BlockRecord


@dataclass(frozen=True)
class ErrorRate:
    """The bit error rate as a mean over the users, with the kinds that ``Rates`` has.

    ``low`` and ``high`` bound the ``measured`` one with 95% confidence.
    """

    measured: float | None
    low: float | None
    high: float | None
    predicted: float
    fixed: float
    ideal: float


class UserBitErrorRate(Metric[list[float | None]]):
    """Each user's measured bit error rate, or None if it never sends."""

    key = "bit_error_rate"
    place = 40

    def start(self) -> None:
        self._rate = UserMean()

    def add(self, record: BlockRecord) -> None:
        if record.bit_errors is not None:
            self._rate.add(record.bit_errors, record)

    def result(self) -> list[float | None] | None:
        return or_none(self._rate.value) if self._rate else None

    @staticmethod
    def summary_rows(figure: list[float | None]) -> list[Row]:
        return [
            ("Bit error rate", " ".join("-" if rate is None else f"{rate:.2g}" for rate in figure))
        ]


class MeanBitErrorRate(Metric[ErrorRate]):
    """The bit error rate of all users, predicted and measured, with a confidence interval.

    Errors come in bursts, with the channel. So the interval is from the scatter over the drops
    or, within one drop or a file, over the blocks. It is never narrower than Clopper and Pearson's
    for the errors counted.
    """

    key = "mean_bit_error_rate"

    def start(self) -> None:
        self._predicted = UserMean()
        self._blocks = self._bits = 0
        symbol_bits = SYMBOL_BITS.get(self.scenario.modulation, 0)
        self._bits_of_a_user = self.scenario.lengths.sent_symbols * symbol_bits
        self._by_block, self._by_drop = RatioEstimate(), RatioEstimate()
        self._in_drop = np.zeros(2)  # The sum of the users' error rates, and their number.

    def add(self, record: BlockRecord) -> None:
        if record.error_rates is None:
            return
        self._predicted.add(record.error_rates.by_kind[..., 1:, :], record)
        self._blocks += record.blocks
        if record.bit_errors is None:
            return
        errors = record.bit_errors if record.active is None else record.bit_errors[record.active]
        sums = np.array([errors.sum(), len(errors)])
        self._bits += self._bits_of_a_user * len(errors)
        self._by_block.add(*sums)
        self._in_drop += sums
        if self._blocks % self.scenario.blocks_per_drop == 0:
            self._by_drop.add(*self._in_drop)
            self._in_drop = np.zeros(2)

    def result(self) -> ErrorRate | None:
        if not self._predicted:
            return None
        predicted = self._predicted.over_users.tolist()
        if not self._bits:
            return ErrorRate(None, None, None, *predicted)
        mean = self._by_block.value
        has_drops = self.others.has_drops and self._blocks >= 2 * self.scenario.blocks_per_drop
        margin = (self._by_drop if has_drops else self._by_block).margin
        low, high = _clopper_pearson(mean, self._bits)
        low, high = np.clip([min(low, mean - margin), max(high, mean + margin)], 0, 1).tolist()
        return ErrorRate(mean, low, high, *predicted)


def _clopper_pearson(share: float, bits: int) -> tuple[float, float]:
    """The exact 95% interval for a ``share`` of errors among independent ``bits``."""
    errors, quantile = share * bits, scipy.special.betaincinv
    low = quantile(errors, bits - errors + 1, 0.025) if errors else 0.0
    high = quantile(errors + 1, bits - errors, 0.975) if share < 1 else 1.0
    return low, high
