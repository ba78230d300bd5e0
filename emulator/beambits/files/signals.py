"""A user's antenna samples, read in pieces."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beambits.arrays import Array, dimensions
from beambits.errors import InputError, InputWarning
from beambits.files.axes import name_axes
from beambits.files.containers import open_array
from beambits.files.stored import Stored

_CLEARLY_LONGER = 4


@dataclass(frozen=True)
class Signal:
    """``read(count)`` gives the next (samples, antennas), fewer than ``count`` only at the end."""

    name: str
    antennas: int
    read: Callable[[int], Array]
    samples: int | None = None
    rate_hz: float | None = None


@contextmanager
def open_array_signal(path: Path, variable: str | None, axes: str | None) -> Iterator[Signal]:
    with open_array(path, variable) as stored:
        if not stored.in_pieces:
            stored = stored.in_memory()
        yield _from_stored(stored, axes, str(path))


def array_signal(array: Array, axes: str | None) -> Signal:
    if array.dtype.kind not in "iufc" or not array.size:
        raise InputError(
            f"the array holds {array.dtype} of shape {array.shape}; give complex samples"
        )
    return _from_stored(Stored.of(array), axes, "the array")


def _from_stored(stored: Stored, axes: str | None, name: str) -> Signal:
    names = name_axes(
        axes or _axes_by_shape(stored, name), stored.shape, ("antenna", "sample"), name
    )
    if names.count("sample") != 1 or names.count("antenna") > 1:
        raise InputError(
            f"--axes {axes} does not fit a signal; give antenna,sample or sample,antenna"
        )
    time = names.index("sample")
    length, position = stored.shape[time], 0

    def read(count: int) -> Array:
        nonlocal position
        span = slice(position, min(position + count, length))
        position = span.stop
        index = tuple(span if axis == time else slice(None) for axis in range(len(names)))
        return np.moveaxis(stored.read(index), time, 0).reshape(-1, stored.size // length)

    return Signal(name, stored.size // length, read, length)


def _axes_by_shape(stored: Stored, name: str) -> str:
    shape = dimensions(stored.shape)
    lengths = [length for length in stored.shape if length > 1]
    if len(lengths) == 1:
        return "sample"
    if len(lengths) != 2 or max(lengths) < _CLEARLY_LONGER * min(lengths):
        raise InputError(f"{name} has shape {shape}; add --axes antenna,sample or sample,antenna")
    axes = "antenna,sample" if lengths[0] < lengths[1] else "sample,antenna"
    message = f"{name} is {shape}, so it is read as --axes {axes}; add that to confirm"
    warnings.warn(message, InputWarning, stacklevel=2)
    return axes
