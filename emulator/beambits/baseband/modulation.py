"""Symbols of unit power: Gaussian, or Gray-coded square QAM."""

from functools import cache

import numpy as np
import scipy

from beambits.base.arrays import Complexes, Floats, Ints
from beambits.scenario.blocks import SYMBOL_BITS
from beambits.scenario.declared.link import ModulationName

_LEVELS = {name: 2 ** (bits // 2) for name, bits in SYMBOL_BITS.items()}  # On each of I and Q.


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
    """Complex64 draws of CN(0, 1)."""
    parts = rng.standard_normal((*shape[:-1], 2 * shape[-1]), dtype=np.float32)
    parts *= np.float32(np.sqrt(0.5))
    return parts.view(np.complex64)


def draw_symbols(
    rng: np.random.Generator, name: ModulationName, shape: tuple[int, ...]
) -> Complexes:
    """Complex64 symbols, all equally likely."""
    if name == "gaussian":
        return complex_normal(rng, shape)
    levels = _LEVELS[name]
    index = rng.integers(levels, size=(*shape[:-1], 2 * shape[-1]))
    return ((2 * index - levels + 1) / _rms(levels)).astype(np.float32).view(np.complex64)


def bits_per_symbol(name: ModulationName) -> float:
    return SYMBOL_BITS[name]


def carried(name: ModulationName, rates: Floats) -> Floats:
    """What these symbols can carry where Gaussian ones carry ``rates``, which are log₂(1 + SINR).

    That is their mutual information in Gaussian noise of the same SINR.

    >>> carried("qpsk", np.array([0, 1, 20])).round(3)
    array([0.   , 0.972, 2.   ])
    """
    return rates if name == "gaussian" else np.minimum(rates, np.interp(rates, *_information(name)))


@cache
def _information(name: ModulationName) -> tuple[Floats, Floats]:
    """Gaussian rates, and twice the information of I alone, by Gauss-Hermite quadrature."""
    levels, rates = _LEVELS[name], np.linspace(0, 12, 601)
    noise, weights = np.polynomial.hermite.hermgauss(64)
    steps = 2 * np.subtract.outer(np.arange(levels), np.arange(levels)) / _rms(levels)
    apart = np.multiply.outer(np.sqrt(2**rates - 1), steps)[..., None]
    equivocation = np.log2(np.exp(-apart * (apart + 2 * noise)).sum(axis=2)).mean(axis=1)
    return rates, np.maximum(bits_per_symbol(name) - 2 * equivocation @ weights / np.sqrt(np.pi), 0)


def bit_error_rate(name: ModulationName, rates: Floats) -> Floats:
    """Of Gray-coded QAM in Gaussian noise, where ``rates`` are log₂(1 + SINR).

    >>> bit_error_rate("qpsk", np.log2(1 + np.array([0, 9]))).round(5)
    array([0.5    , 0.00135])
    """
    levels = _LEVELS[name]
    index = np.arange(levels)
    wrong = np.bitwise_count((gray := index ^ index >> 1)[:, None] ^ gray).astype(int)
    # Noise that crosses the m-th threshold from a level adds that level's errors, less the last's.
    added = [np.trace(wrong, m) - np.trace(wrong[:, :-1], m - 1) for m in range(1, levels)]
    half_step = np.sqrt(2 * np.expm1(np.maximum(rates, 0) * np.log(2))) / _rms(levels)
    crosses = scipy.special.ndtr(-np.multiply.outer(half_step, 2 * index[1:] - 1))
    return crosses @ added * 4 / (levels * bits_per_symbol(name))


def bit_error_shares(name: ModulationName, sent: Complexes, received: Complexes) -> Floats:
    """The share of each QAM symbol's bits that the nearest point to ``received`` gets wrong.

    >>> bit_error_shares("qpsk", np.array([0.7 + 0.7j]), np.array([-0.1 + 2j]))
    array([0.5])
    """
    levels = _LEVELS[name]

    def gray(part: Floats) -> Ints:
        index = np.clip(np.floor((part * _rms(levels) + levels) / 2), 0, levels - 1).astype(
            np.uint8
        )
        return index ^ index >> 1

    wrong = np.bitwise_count(gray(sent.real) ^ gray(received.real))
    wrong += np.bitwise_count(gray(sent.imag) ^ gray(received.imag))
    return wrong / bits_per_symbol(name)


def _rms(levels: int) -> float:
    """Of the constellation with odd integer coordinates."""
    return float(np.sqrt(2 * (levels**2 - 1) / 3))
