"""Samples that were printed or stored as a converter's raw words."""

from dataclasses import replace

import numpy as np

from beambits.base.arrays import Array
from beambits.base.errors import InputError
from beambits.base.messages import setting
from beambits.files.stored import Index, Stored

_FEWEST_BITS, _MOST_BITS = 2, 48
_NARROWEST_GUESS = 8  # Whole numbers of fewer bits are more likely counts.
_FEWEST_VALUES = 32
_NEAR_THE_ENDS = 0.75  # This share of the values near the ends shows wrapping; chance gives half.


def signed(values: Array, bits: int, name: str) -> Array:
    """Returns words of two's complement, ``bits`` wide, as the numbers that they stand for.

    >>> signed(np.array([133, 65416]), 16, "x")
    array([ 133., -120.])
    """
    if not _FEWEST_BITS <= bits <= _MOST_BITS:
        raise InputError(
            f"{setting('word_bits')} cannot be {bits}; choose {_FEWEST_BITS} to {_MOST_BITS}"
        )
    if np.iscomplexobj(values):
        return signed(values.real, bits, name) + 1j * signed(values.imag, bits, name)
    values = values.astype(float)
    is_wrong = (values != np.rint(values)) | (values >= 2**bits) | (values < -(2 ** (bits - 1)))
    if is_wrong.any():
        raise InputError(
            f"{name} holds {values[is_wrong][0]:g}, which is no word of {bits} bits; correct or "
            f"drop {setting('word_bits')}"
        )
    return np.where(values >= 2 ** (bits - 1), values - 2**bits, values)


def as_signed(stored: Stored, bits: int, name: str) -> Stored:
    """Returns the array with :func:`signed` applied to all that is read of it."""

    def read(index: Index) -> Array:
        return signed(stored.read(index), bits, name)

    return replace(stored, read=read)


def wrapped_bits(values: Array) -> int | None:
    """Returns the width of the words, if ``values`` look like two's complement read as unsigned.

    A signal around zero then lies at both ends of the words' range, and not in its middle.
    """
    values = (
        np.concatenate([values.real, values.imag], axis=None)
        if np.iscomplexobj(values)
        else values.ravel()
    )
    if len(values) < _FEWEST_VALUES or not np.isfinite(values).all() or values.min() < 0:
        return None
    bits = int(values.max()).bit_length()
    if not _NARROWEST_GUESS <= bits <= _MOST_BITS or (values != np.rint(values)).any():
        return None
    low, high = np.mean(values < 2**bits / 4), np.mean(values >= 3 * 2**bits / 4)
    wraps = np.mean(values >= 2**bits * 7 / 8) > np.mean(abs(values / 2**bits - 0.5) < 1 / 16)
    return bits if wraps and low + high > _NEAR_THE_ENDS and low > 0 else None
