"""Names for array types, and small helpers for arrays."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]


def abs2(values: Array) -> Floats:
    """Squared magnitude, without the square root."""
    return values.real**2 + values.imag**2


def ratio(numerator: Array, denominator: Array) -> Array:
    """The quotient, or 0 where the denominator is 0, so that a chain that is off adds nothing."""
    if np.count_nonzero(denominator) == np.size(denominator):
        return np.asarray(numerator / denominator)
    empty = denominator == 0
    return np.where(empty, 0, numerator / np.where(empty, 1, denominator))


def dimensions(shape: tuple[int, ...]) -> str:
    """A shape as messages give it.

    >>> dimensions((64, 8))
    '64×8'
    """
    return "×".join(map(str, shape))
