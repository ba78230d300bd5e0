"""The binary ADCs ahead of a closed loop, which have one full scale for all chains."""

import numpy as np

from beambits.base.arrays import Complexes, Floats, Ints
from beambits.base.formats import SAMPLE_BITS

HALF_RANGE = 2 ** (SAMPLE_BITS - 1)
"""Full scale, in the least bit of the core's input."""


def in_least_bits(signal: Complexes, power: Floats, full_scale: float) -> Complexes:
    """The chains' signals in units of the least bit of the core's input.

    Parameters
    ----------
    signal : (samples, chains) complex64, each chain scaled to unit power
    power : (chains,), what each had before that, in the samples' unit squared
    full_scale : the largest I or Q, in the samples' unit
    """
    gain = np.minimum(np.sqrt(power) * HALF_RANGE / full_scale, 1e30)
    return (signal.view(np.float32) * gain.repeat(2).astype(np.float32)).view(np.complex64)


def as_voltages(signal: Complexes) -> tuple[Ints, int]:
    """Returns the ADCs' (samples, chains, 2) int16 voltages, and how many values they clipped."""
    rounded = np.rint(signal.view(np.float32))
    held = np.clip(rounded, -HALF_RANGE, HALF_RANGE - 1)
    return held.astype("<i2").reshape(*signal.shape, 2), int(np.count_nonzero(held != rounded))
