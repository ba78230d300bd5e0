"""The interface of an architecture, which is all that lies between the antennas and the ADCs."""

from dataclasses import dataclass

import numpy as np

from beambits.base.arrays import Complexes, Ints
from beambits.frontend.array import AntennaArray
from beambits.frontend.beams import BeamSelector, Selector
from beambits.frontend.power import Parts


@dataclass(frozen=True)
class Architecture:
    """An architecture is a unitary set of beams, with their loss and the parts that make them.

    It also says which beams can be received at once. In this base class the beams are the whole
    array's DFT, and any chain can receive any of them.
    """

    array: AntennaArray
    parts: Parts
    loss_db: float = 0.0

    @property
    def chains(self) -> int | None:
        """Returns the number of chains that the architecture dictates, or None if it is free."""
        return None

    @property
    def tiles(self) -> Ints | None:
        """Returns the (chains, beams) that each chain may take, or None if it may take any."""
        return None

    def to_beams(self, signal: Complexes) -> Complexes:
        """Transforms a signal of (..., antennas) to (..., beams)."""
        return self.array.to_beams(signal)

    def to_antennas(self, beams: Complexes) -> Complexes:
        """Transforms (..., beams) back to (..., antennas)."""
        return self.array.to_antennas(beams)

    def selector(self, chains: int) -> Selector:
        """Makes the selector that assigns beams to this number of ``chains``."""
        return BeamSelector(chains)

    def sweep(self, chains: int, beams: int) -> Ints:
        """Returns the (bursts, chains) beams of a sounding, which covers every beam."""
        bursts = -(-beams // chains)
        return np.arange(bursts * chains).reshape(bursts, -1) % beams
