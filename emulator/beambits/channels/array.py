"""The uniform linear array and its DFT analog combiner."""

import numpy as np

from beambits.arrays import Complexes, Floats, Ints


def steering(antennas: int, spatial_angles: Floats) -> Complexes:
    """``exp(−j 2π n ϑ)``, (antennas, angles). At half-wavelength spacing ``ϑ = ½ sin θ``."""
    return np.exp(-2j * np.pi * np.arange(antennas)[:, None] * spatial_angles)


def to_beams(signal: Complexes, axis: int) -> Complexes:
    """``Aᴴ x`` along the antenna ``axis``. Beam i looks at ``ϑ = i / antennas``; A is unitary."""
    return np.fft.ifft(signal, axis=axis, norm="ortho")


def to_antennas(beams: Complexes, axis: int) -> Complexes:
    """``A x``, the inverse of :func:`to_beams`."""
    return np.fft.fft(beams, axis=axis, norm="ortho")


def strongest_beams(power: Floats, chains: int) -> Ints:
    """Which beam each chain listens to: the strongest ``chains``, in order of their index.

    >>> strongest_beams(np.array([1.0, 5.0, 0.0, 7.0]), 2)
    array([1, 3])
    """
    return np.sort(np.argsort(-power, kind="stable")[:chains])
