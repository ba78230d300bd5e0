"""A session's bit error rate, and how sure it is."""

import numpy as np
import scipy

from beambits.results.ratio_estimate import RatioEstimate
from beambits.results.record import Figures, Measured
from beambits.results.result import ErrorRate
from beambits.scenario.settings import Scenario


class ErrorTally:
    """Errors come in bursts, with the channel. So the interval is from the scatter over the drops
    or, within one drop or a file, over the blocks. It is never narrower than Clopper and Pearson's
    for the errors counted.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._blocks = self._bits = 0
        self._predicted = np.zeros(3)
        self._by_block, self._by_drop = RatioEstimate(), RatioEstimate()
        self._in_drop = 0.0

    def add(self, figures: Figures) -> None:
        if not (rates := figures.error_rates):
            return
        means = np.array([rates.predicted, rates.fixed, rates.ideal]).mean(axis=-1).reshape(3, -1)
        self._blocks += means.shape[1]
        self._predicted += means.sum(axis=1)
        if not isinstance(figures, Measured) or figures.bit_errors is None:
            return
        self._bits += self._scenario.sent_bits(figures.block)
        self._by_block.add(share := float(np.mean(figures.bit_errors)))
        self._in_drop += share
        if self._blocks % (length := self._scenario.blocks_per_drop) == 0:
            self._by_drop.add(self._in_drop / length)
            self._in_drop = 0.0

    def rate(self, *, has_drops: bool) -> ErrorRate | None:
        if not self._blocks:
            return None
        predicted = (self._predicted / self._blocks).tolist()
        if not self._bits:
            return ErrorRate(None, None, None, *predicted)
        mean, bits = self._by_block.value, self._bits
        has_drops &= self._blocks >= 2 * self._scenario.blocks_per_drop
        margin = (self._by_drop if has_drops else self._by_block).margin
        errors, quantile = mean * bits, scipy.special.betaincinv
        low = quantile(errors, bits - errors + 1, 0.025) if errors else 0.0
        high = quantile(errors + 1, bits - errors, 0.975) if mean < 1 else 1.0
        low, high = np.clip([min(low, mean - margin), max(high, mean + margin)], 0, 1).tolist()
        return ErrorRate(mean, low, high, *predicted)
