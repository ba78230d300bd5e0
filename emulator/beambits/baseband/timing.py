"""When a user's paths arrive, from its pilots alone."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from beambits.base.arrays import Complexes, Floats, Ints, abs2
from beambits.scenario.numerology import Numerology

_LONGEST_CHANNEL = 1.25  # In prefixes, from a user's first path to its last.
_NOTABLE = 3.0  # Over the noise. A beam with less at some delay is no evidence of a path there.
_SURE = 4.0  # Standard deviations of the evidence that noise alone gives.
_USUAL_PLACE = 0.3  # Of the strongest paths in the window, since weak ones mostly come later.
_PULL = 0.005  # To that place. No path with more than this share of the power is given up for it.


class Timing(NamedTuple):
    """A user's timing is the start of its :func:`window`, and its strongest and mean delay.

    All three are in samples.
    """

    start: float
    peak: float
    mean: float


def window(grid: Numerology, comb: int) -> float:
    """Returns the span of delays in which a user's paths are looked for, in samples."""
    return max(0, min(_LONGEST_CHANNEL * grid.prefix, grid.turn(comb) - 2 * grid.resolution))


def find_timing(raw: Complexes, noise: Floats, bins: Ints, grid: Numerology, comb: int) -> Timing:
    """Finds a user's timing, as the window of delays that holds the most evidence of paths.

    An inverse DFT over the tones gives each beam's power over delay. What stands out from the noise
    is summed over the beams. Pilots on one subcarrier in ``comb`` cannot tell delays a ``comb``-th
    of a symbol apart. Of those, the one nearest to 0 is taken.

    Parameters
    ----------
    raw : (tones, beams), the user's least-squares estimates
    noise : (beams,), the variance of their errors
    bins : (tones,), each tone's subcarrier, counted from the carrier
    grid : the OFDM numerology
    comb : the distance between the user's tones, in subcarriers
    """
    stride = int(np.gcd.reduce(bins - bins[0]))
    if stride == 0:  # There is only one tone.
        stride = grid.fft_size
    size = scipy.fft.next_fast_len(math.ceil(grid.fft_size / stride))
    step = grid.fft_size / stride / size
    turn = grid.turn(comb)
    spectrum = np.zeros((size, len(noise)), np.complex64)
    spectrum[(bins - bins[0]) // stride] = raw / np.sqrt(noise * len(bins)).astype(np.float32)
    power = abs2(scipy.fft.ifft(spectrum, axis=0, norm="forward", overwrite_x=True))
    hints = np.maximum(power - _NOTABLE, 0).sum(axis=1, dtype=float)
    by_chance = len(noise) * math.exp(-_NOTABLE)
    evidence = np.maximum(hints - by_chance - _SURE * math.sqrt(2 * by_chance), 0)
    evidence += 1e-3 * hints + 1e-9 * power.sum(axis=1) + 1e-30  # If nothing is sure.

    places = np.arange(int(window(grid, comb) / step) + 1)
    weights = 1 - _PULL * (places / len(places) - _USUAL_PLACE) ** 2
    first = np.correlate(np.resize(evidence, size + places[-1]), weights).argmax()
    within = evidence[(first + places) % size]
    delays = step * (first + places)
    mean = within @ delays / within.sum()
    found = np.array([delays[0], delays[within.argmax()], mean])
    return Timing(*(found - turn * np.rint(mean / turn)))


def turned(values: Complexes, bins: Ints, grid: Numerology, delay: float) -> Complexes:
    """Delays a frequency response, by multiplying bin k by ``exp(−j 2π k delay / N)``.

    ``values`` is (bins, columns), ``delay`` is in samples, and N is the FFT size of ``grid``.
    """
    return values * np.exp(-2j * np.pi * bins * delay / grid.fft_size).astype(values.dtype)[:, None]
