"""Means over drops, with their confidence intervals."""

import numpy as np
import scipy
from numpy.typing import ArrayLike


class RatioEstimate:
    """A ratio of two means over independent drops, in constant memory. A mean is one over 1."""

    def __init__(self) -> None:
        self._moments = np.zeros((3, 3))

    def add(self, values: ArrayLike, over: ArrayLike = 1.0) -> None:
        terms = np.array(np.broadcast_arrays(1.0, np.ravel(values), np.ravel(over)))
        self._moments += terms @ terms.T

    @property
    def value(self) -> float:
        return float(self._moments[0, 1] / self._moments[0, 2])

    @property
    def margin(self) -> float:
        """Half the width of the 95% confidence interval, by the delta method and Student's t."""
        drops, residual = self._moments[0, 0], np.array([0, 1, -self.value])
        spread = max(0.0, residual @ self._moments @ residual) * drops / max(drops - 1, 1)
        quantile = scipy.special.stdtrit(max(drops - 1, 1), 0.975)
        return float(quantile * np.sqrt(spread) / self._moments[0, 2])
