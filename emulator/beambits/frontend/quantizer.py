"""Scalar quantizers for a Gaussian input of unit variance, and their errors."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
import scipy  # Its submodules load on first use.

from beambits.base.arrays import Floats
from beambits.base.formats import MOST_BITS

QuantizerName = Literal["uniform", "lloyd-max"]

TABLE_I = (0.3634, 0.1175, 0.03454, 0.009497, 0.002499)
"""The paper's β for 1 to 5 bits."""

HIGH_RESOLUTION = np.pi * np.sqrt(3) / 2
"""β approaches this times ``4**-bits`` for a Lloyd-Max quantizer."""


@dataclass(frozen=True)
class Quantizer:
    """A scalar quantizer is a list of output levels, with a threshold halfway between each pair.

    Attributes
    ----------
    levels : (2**bits,), ascending, in standard deviations of the input
    """

    levels: Floats

    @property
    def thresholds(self) -> Floats:
        return (self.levels[1:] + self.levels[:-1]) / 2

    @property
    def beta(self) -> float:
        """The AQNM's β is the mean squared error ``E(x − Q(x))²``, for x from N(0, 1)."""
        mass, moment = self._cells()
        return float(1 + np.sum(self.levels * (self.levels * mass - 2 * moment)))

    def _cells(self) -> tuple[Floats, Floats]:
        """Returns the probability and the first moment of the input within each cell."""
        edges = np.concatenate([[-np.inf], self.thresholds, [np.inf]])
        density = np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi)
        return np.diff(scipy.special.ndtr(edges)), -np.diff(density)


@cache
def uniform(bits: int) -> Quantizer:
    """The uniform quantizer has evenly spaced levels, with the step of least mean squared error.

    It is the best that a gated resistor ladder can be. Its levels are ``Δ (k − (2**bits − 1) / 2)``
    for k from 0 to ``2**bits − 1``. The step Δ is the root of ``dβ/dΔ``, where ``β = E(x − Q(x))²``
    and x is from N(0, 1).

    Parameters
    ----------
    bits : the resolution, 1 or more

    Returns
    -------
    The quantizer, whose ``2**bits`` levels are in standard deviations of the input

    Examples
    --------
    >>> np.diff(uniform(2).levels).round(4)
    array([0.9957, 0.9957, 0.9957])
    """
    grid = np.arange(2**bits) - (2**bits - 1) / 2

    def slope(step: float) -> float:
        mass, moment = Quantizer(step * grid)._cells()
        return float(np.sum(grid * (step * grid * mass - moment)))

    return Quantizer(scipy.optimize.brentq(slope, 1 / 2**bits, 12 / 2**bits) * grid)


@cache
def lloyd_max(bits: int) -> Quantizer:
    """The Lloyd-Max quantizer has the least mean squared error of any with as many levels.

    Each level is the centroid ``E[x | x in its cell]``, for x from N(0, 1), and each threshold is
    halfway between two levels. The paper's Table I lists its β.

    Parameters
    ----------
    bits : the resolution, 1 or more

    Returns
    -------
    The quantizer, whose ``2**bits`` levels are in standard deviations of the input

    Examples
    --------
    >>> round(lloyd_max(3).beta, 4)
    0.0345
    """

    def whole(lower: Floats) -> Quantizer:
        return Quantizer(np.concatenate([lower, -lower[::-1]]))

    def off_centre(lower: Floats) -> Floats:
        mass, moment = whole(lower)._cells()
        return (moment / mass)[: len(lower)] - lower

    # With many levels their density goes as the cube root of the input's.
    guess = np.sqrt(3) * scipy.special.ndtri((np.arange(2 ** (bits - 1)) + 0.5) / 2**bits)
    return whole(scipy.optimize.root(off_centre, guess, tol=1e-12).x)


def quantizer(name: QuantizerName, bits: int) -> Quantizer:
    """Returns the ``uniform`` or the ``lloyd-max`` quantizer with that number of ``bits``."""
    return uniform(bits) if name == "uniform" else lloyd_max(bits)


@cache
def beta_table(name: QuantizerName) -> Floats:
    """Tabulates β by resolution, from 0 bits, where all is lost, to the most that can be built."""
    return np.array([1.0, *(quantizer(name, bits).beta for bits in range(1, MOST_BITS + 1))])


def paper_beta_table() -> Floats:
    """Tabulates β by resolution as the paper does: Table I, then ``(π√3 / 2) 4**-b`` from 6 bits.

    The table starts at 0 bits, where all is lost.
    """
    return np.concatenate([[1.0], TABLE_I, HIGH_RESOLUTION * 4.0 ** -np.arange(6, 32)])
