"""The assignment of beams to chains."""

from typing import Protocol

import numpy as np

from beambits.base.arrays import Floats, Ints


class Selector(Protocol):
    def choose(self, power: Floats) -> Ints:
        """Returns the (chains,) beams to receive, given the (beams,) ``power`` of them all."""


class TileSelector:
    """A tile selector gives each chain the strongest of its own row of ``beams``.

    >>> TileSelector(np.array([[0, 1], [2, 3]])).choose(np.array([6.0, 5.0, 0.0, 1.0]))
    array([0, 3])
    """

    def __init__(self, beams: Ints) -> None:
        self._beams = beams

    def choose(self, power: Floats) -> Ints:
        return self._beams[np.arange(len(self._beams)), power[self._beams].argmax(axis=1)]


class BeamSelector:
    """A beam selector gives the chains the strongest beams. A beam that stays keeps its chain.

    At first the chains take their beams in order of index. Later, the strongest newcomer takes
    the chain of the strongest beam that left, and so on, which changes resolutions least.

    >>> selector = BeamSelector(2)
    >>> selector.choose(np.array([1.0, 5.0, 0.0, 7.0]))
    array([1, 3])
    >>> selector.choose(np.array([6.0, 5.0, 0.0, 1.0]))
    array([1, 0])
    """

    def __init__(self, chains: int) -> None:
        self._chains = chains
        self._beams: Ints = np.empty(0, dtype=np.intp)
        self._power: Floats = np.empty(0)

    def choose(self, power: Floats) -> Ints:
        held = np.zeros(len(power), dtype=bool)
        held[self._beams] = True
        strongest = np.lexsort((~held, -power))[: self._chains]  # On a tie, a held beam stays.
        if held.any():
            beams = self._beams.copy()
            freed = np.flatnonzero(~np.isin(beams, strongest))
            freed = freed[np.argsort(-self._power[freed], kind="stable")]
            beams[freed] = strongest[~held[strongest]]
        else:
            beams = np.sort(strongest)
        self._beams = beams
        self._power = power[beams]
        return beams
