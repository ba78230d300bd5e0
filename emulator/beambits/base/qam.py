"""Square QAM constellations, and the information that they carry."""

from functools import cache

import numpy as np

from beambits.base.arrays import Floats

SYMBOL_BITS = {"qpsk": 2, "16qam": 4, "64qam": 6}

LEVELS = {name: 2 ** (bits // 2) for name, bits in SYMBOL_BITS.items()}
"""On each of I and Q."""


def carried(name: str, rates: Floats) -> Floats:
    """Returns the mutual information of the modulation ``name`` in Gaussian noise, in bit/s/Hz.

    The SINR is given as ``rates = log₂(1 + SINR)``, which is what Gaussian symbols would carry. The
    result has the shape of ``rates``.

    >>> carried("qpsk", np.array([0, 1, 20])).round(3)
    array([0.   , 0.972, 2.   ])
    """
    if name == "gaussian":
        return rates
    return np.minimum(rates, np.interp(rates, *_information(name)))


@cache
def _information(name: str) -> tuple[Floats, Floats]:
    """Tabulates Gaussian rates, and a QAM's mutual information at the same SINRs.

    That information is twice the information of I alone, found by Gauss-Hermite quadrature.
    """
    levels = LEVELS[name]
    rates = np.linspace(0, 12, 601)
    noise, weights = np.polynomial.hermite.hermgauss(64)
    steps = 2 * np.subtract.outer(np.arange(levels), np.arange(levels)) / rms(levels)
    apart = np.multiply.outer(np.sqrt(2**rates - 1), steps)[..., None]
    equivocation = np.log2(np.exp(-apart * (apart + 2 * noise)).sum(axis=2)).mean(axis=1)
    return rates, np.maximum(SYMBOL_BITS[name] - 2 * equivocation @ weights / np.sqrt(np.pi), 0)


def rms(levels: int) -> float:
    """Returns the RMS size of the square constellation with odd integer coordinates."""
    return float(np.sqrt(2 * (levels**2 - 1) / 3))
