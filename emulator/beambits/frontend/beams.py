"""The uniform linear array and its DFT analog combiner."""

import numpy as np
import scipy

from beambits.base.arrays import Complexes, Floats, Ints


def steering(antennas: int, spatial_angles: Floats) -> Complexes:
    """``exp(−j 2π n ϑ)``, (antennas, angles). At half-wavelength spacing ``ϑ = ½ sin θ``."""
    return np.exp(-2j * np.pi * np.arange(antennas)[:, None] * spatial_angles)


def to_beams(signal: Complexes, axis: int) -> Complexes:
    """``Aᴴ x`` along the antenna ``axis``. Beam i looks at ``ϑ = i / antennas``; A is unitary."""
    return scipy.fft.ifft(signal, axis=axis, norm="ortho")


def to_antennas(beams: Complexes, axis: int) -> Complexes:
    """``A x``, the inverse of :func:`to_beams`."""
    return scipy.fft.fft(beams, axis=axis, norm="ortho")


class BeamSelector:
    """Gives the chains the strongest beams. A beam that stays among them keeps its chain.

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
        """Which beam each chain listens to, given the power of every beam."""
        held = np.zeros(len(power), dtype=bool)
        held[self._beams] = True
        strongest = np.lexsort((~held, -power))[: self._chains]  # On a tie, a held beam stays.
        if held.any():
            beams = self._beams.copy()
            freed = np.flatnonzero(~np.isin(beams, strongest))
            beams[freed[np.argsort(-self._power[freed], kind="stable")]] = strongest[
                ~held[strongest]
            ]
        else:
            beams = np.sort(strongest)
        self._beams, self._power = beams, power[beams]
        return beams
