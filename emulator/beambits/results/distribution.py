"""The distribution of many numbers, in bounded memory."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from beambits.base.arrays import Floats

_BINS_A_NEPER = 1000
_LEAST = 1e-9  # All that is less shares one bin.


class Distribution:
    """A histogram whose bins are 0.1% wide, and keep the sum of their numbers.

    A number is known by its bin's mean. So quantiles are exact while no two numbers share a bin,
    and within 0.1% after that. The geometric mean is always exact.

    >>> numbers = Distribution()
    >>> numbers.add([1.0, 10.0, 100.0])
    >>> round(numbers.geometric_mean, 9), numbers.percentiles([25, 50])
    (10.0, array([ 5.5, 10. ]))
    """

    def __init__(self) -> None:
        self.count = 0
        self._logarithms = 0.0
        self._bins: dict[int, tuple[int, float]] = {}

    def add(self, numbers: Iterable[float]) -> None:
        """Takes numbers that are not negative."""
        for number in numbers:
            self.count += 1
            self._logarithms += math.log(number) if number else -math.inf
            place = math.floor(_BINS_A_NEPER * math.log(max(number, _LEAST)))
            count, total = self._bins.get(place, (0, 0.0))
            self._bins[place] = count + 1, total + number

    def copy(self) -> "Distribution":
        other = Distribution()
        other.count, other._logarithms, other._bins = self.count, self._logarithms, dict(self._bins)
        return other

    @property
    def geometric_mean(self) -> float:
        return math.exp(self._logarithms / self.count)

    def percentiles(self, percents: ArrayLike) -> Floats:
        """The percentiles, on a straight line between the nearest two numbers, as in NumPy."""
        counts, totals = np.array([self._bins[place] for place in sorted(self._bins)]).T
        means, ends = totals / counts, np.cumsum(counts)
        below, share = np.divmod(np.asarray(percents) / 100 * (self.count - 1), 1)
        above = np.minimum(below + 1, self.count - 1)
        lower, upper = (means[np.searchsorted(ends, rank, side="right")] for rank in (below, above))
        return lower + share * (upper - lower)
