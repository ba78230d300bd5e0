"""Counting what a switch costs: small changes of gain are kept from the allocator."""

import numpy as np

from beambits.base.arrays import Floats


class Hysteresis:
    """Repeats a chain's last gain until the new one differs from it by more than ``margin_db``.

    >>> hysteresis = Hysteresis(6.0)
    >>> _ = hysteresis.steady(np.array([1.0, 1.0, 0.0]))
    >>> hysteresis.steady(np.array([3.0, 0.1, 0.1]))
    array([1. , 0.1, 0.1])
    """

    def __init__(self, margin_db: float) -> None:
        self._factor = 10 ** (margin_db / 10)
        self._held: Floats | None = None

    def steady(self, gains: Floats) -> Floats:
        if self._held is not None and self._factor > 1:
            close = (gains / self._factor <= self._held) & (self._held / self._factor <= gains)
            gains = np.where(close, self._held, gains)
        self._held = gains
        return gains
