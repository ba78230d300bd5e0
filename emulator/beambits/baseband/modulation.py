"""Symbols of unit power: Gaussian, or Gray-coded square QAM."""

import numpy as np
import scipy

from beambits.base.arrays import Complexes, Floats, Ints
from beambits.base.qam import LEVELS, SYMBOL_BITS, rms
from beambits.scenario.declared.link import ModulationName


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
    """Draws a complex64 array of that ``shape`` from CN(0, 1)."""
    parts = rng.standard_normal((*shape[:-1], 2 * shape[-1]), dtype=np.float32)
    parts *= np.float32(np.sqrt(0.5))
    return parts.view(np.complex64)


def draw_symbols(
    rng: np.random.Generator, name: ModulationName, shape: tuple[int, ...]
) -> Complexes:
    """Draws a complex64 array of unit-power symbols, with all points of a QAM equally likely."""
    if name == "gaussian":
        return complex_normal(rng, shape)
    levels = LEVELS[name]
    index = rng.integers(levels, size=(*shape[:-1], 2 * shape[-1]))
    return ((2 * index - levels + 1) / rms(levels)).astype(np.float32).view(np.complex64)


def bits_per_symbol(name: ModulationName) -> float:
    return SYMBOL_BITS[name]


def bit_error_rate(name: ModulationName, rates: Floats) -> Floats:
    """Returns the exact bit error rate of the Gray-coded QAM ``name`` in Gaussian noise.

    The SINR is given as ``rates = log₂(1 + SINR)``, and the result has the same shape. It is a
    weighted sum of ``Q((2m − 1) d)`` over the thresholds m that noise may cross, where d is half
    the distance between levels over the noise's deviation. For QPSK it is ``Q(√SINR)``.

    >>> bit_error_rate("qpsk", np.log2(1 + np.array([0, 9]))).round(5)
    array([0.5    , 0.00135])
    """
    levels = LEVELS[name]
    index = np.arange(levels)
    gray = index ^ (index >> 1)
    wrong = np.bitwise_count(gray[:, None] ^ gray).astype(int)
    # Noise that crosses the m-th threshold from a level adds that level's errors, less the last's.
    added = [np.trace(wrong, m) - np.trace(wrong[:, :-1], m - 1) for m in range(1, levels)]
    half_step = np.sqrt(2 * np.expm1(np.maximum(rates, 0) * np.log(2))) / rms(levels)
    crosses = scipy.special.ndtr(-np.multiply.outer(half_step, 2 * index[1:] - 1))
    return crosses @ added * 4 / (levels * bits_per_symbol(name))


def bit_error_shares(name: ModulationName, sent: Complexes, received: Complexes) -> Floats:
    """Returns the share of each QAM symbol's bits that the nearest point gets wrong.

    ``sent`` and ``received`` are at unit gain, and have the shape of the result.

    >>> bit_error_shares("qpsk", np.array([0.7 + 0.7j]), np.array([-0.1 + 2j]))
    array([0.5])
    """
    levels = LEVELS[name]

    def gray(part: Floats) -> Ints:
        nearest = np.floor((part * rms(levels) + levels) / 2)
        index = np.clip(nearest, 0, levels - 1).astype(np.uint8)
        return index ^ (index >> 1)

    wrong = np.bitwise_count(gray(sent.real) ^ gray(received.real))
    wrong += np.bitwise_count(gray(sent.imag) ^ gray(received.imag))
    return wrong / bits_per_symbol(name)
