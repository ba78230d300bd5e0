"""What an architecture is: all that lies between the antennas and the ADCs."""

from dataclasses import dataclass

import numpy as np

from beambits.base.arrays import Complexes, Ints
from beambits.frontend.array import AntennaArray
from beambits.frontend.beams import BeamSelector, Selector
from beambits.frontend.power import Parts


@dataclass(frozen=True)
class Architecture:
    """A unitary set of beams, which of them can be heard at once, their loss, and the parts.

    Here the beams are the whole array's DFT, and any chain can listen to any of them.
    """

    array: AntennaArray
    parts: Parts
    loss_db: float = 0.0

    @property
    def chains(self) -> int | None:
        """How many there must be, if that is not free."""
        return None

    def to_beams(self, signal: Complexes) -> Complexes:
        """Along the last axis."""
        return self.array.to_beams(signal)

    def to_antennas(self, beams: Complexes) -> Complexes:
        return self.array.to_antennas(beams)

    def selector(self, chains: int) -> Selector:
        return BeamSelector(chains)

    def sweep(self, chains: int, beams: int) -> Ints:
        """The (looks, chains) beams of a sounding, which covers every beam."""
        bursts = -(-beams // chains)
        return np.arange(bursts * chains).reshape(bursts, -1) % beams
