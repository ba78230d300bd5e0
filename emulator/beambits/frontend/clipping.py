"""The gain and distortion of a quantizer whose Gaussian input is too strong or too weak."""

from functools import cache

import numpy as np
import scipy

from beambits.base.arrays import Floats, Ints
from beambits.base.formats import MOST_BITS
from beambits.frontend.quantizer import QuantizerName, quantizer

_STEP_DB, _MOST_DB = 0.05, 60.0  # Of the errors that are tabulated.
_ERRORS_DB = np.arange(-round(_MOST_DB / _STEP_DB), round(_MOST_DB / _STEP_DB) + 1) * _STEP_DB


def driven(name: QuantizerName, bits: Ints, error_db: Floats) -> tuple[Floats, Floats]:
    """Returns the gain and the distortion of ADCs whose inputs are ``error_db`` too strong.

    By Bussgang's theorem a quantizer's output is ``Q(x) = a x + q``, with q uncorrelated with the
    Gaussian input x. So ``a = E[x Q(x)] / E[x²]``, and ``E[q²] = E[Q(x)²] − a² E[x²]``. An input
    that is too strong clips, and one that is too weak uses few levels. With no error, the gain is
    the AQNM's ``α = 1 − β``, and the distortion is ``α β``.

    Parameters
    ----------
    bits, error_db : (..., chains)

    Returns
    -------
    gain : (..., chains), a; 0 for a chain that is off
    distortion : (..., chains), ``E[q²] / E[x²]``

    Examples
    --------
    At 1 bit only the output's size changes, so the gain falls as the input grows.

    >>> driven("uniform", np.array([1, 1, 0]), np.array([0.0, 20.0, 0.0]))[0].round(4)
    array([0.6366, 0.0637, 0.    ])
    """
    place = (np.clip(error_db, -_MOST_DB, _MOST_DB) + _MOST_DB) / _STEP_DB
    below = np.minimum(place.astype(np.intp), len(_ERRORS_DB) - 2)
    share, rows = place - below, np.maximum(bits, 1) - 1
    logarithms = _tables(name)
    values = np.exp(
        (1 - share) * logarithms[:, rows, below] + share * logarithms[:, rows, below + 1]
    )
    gain, distortion = np.where(bits > 0, values, 0)
    return gain, distortion


@cache
def _tables(name: QuantizerName) -> Floats:
    """Tabulates the logarithms of the gain and the distortion, as (2, bits from 1, errors)."""
    sigma = 10 ** (_ERRORS_DB[:, None] / 20)
    tables = np.empty((2, MOST_BITS, len(_ERRORS_DB)))
    for bits in range(1, MOST_BITS + 1):
        own = quantizer(name, bits)
        edges = np.concatenate([[-np.inf], own.thresholds, [np.inf]]) / sigma
        mass = np.diff(scipy.special.ndtr(edges))
        moment = -np.diff(np.exp(-(edges**2) / 2)) / np.sqrt(2 * np.pi)
        levels = own.levels / sigma
        gain = np.sum(levels * moment, axis=1)
        tables[:, bits - 1] = gain, np.sum(levels**2 * mass, axis=1) - gain**2
    return np.log(tables)
