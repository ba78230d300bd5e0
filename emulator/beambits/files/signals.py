"""A user's antenna samples, read in pieces."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from beambits.base.arrays import Array, dimensions
from beambits.base.errors import InputError, warn
from beambits.files.axes import advice_if_real, name_axes
from beambits.files.containers import is_container, open_array
from beambits.files.matrix_text import holds_complex, parse_matrix
from beambits.files.reading import Reading, shown
from beambits.files.stored import Stored
from beambits.files.text import looks_like_text, read_text

_CLEARLY_LONGER = 4


@dataclass(frozen=True)
class Signal:
    """``read(count)`` gives the next (samples, antennas), fewer than ``count`` only at the end.

    ``has(count)`` tells whether it would give them without waiting for their source.
    ``captures`` are SigMF's: the frequency and time of each run of samples, counted from 0.
    """

    name: str
    antennas: int
    read: Callable[[int], Array]
    samples: int | None = None
    rate_hz: float | None = None
    captures: Sequence[dict[str, Any]] = ()
    reading: Reading = field(default_factory=Reading)
    has: Callable[[int], bool] = lambda count: True


@contextmanager
def open_array_signal(path: Path, variable: str | None, axes: str | None) -> Iterator[Signal]:
    """From an array file, or from text that is complex or whose ``axes`` are given."""
    if is_container(path):
        with open_array(path, variable) as stored:
            yield _from_stored(stored if stored.in_pieces else stored.in_memory(), axes, path)
        return
    text = read_text(path) if looks_like_text(path) else ""
    if variable or not (text and (axes or holds_complex(text))):
        raise InputError(
            f"{path} is not a signal that beambits reads; give SigMF, .npy, .npz or .mat, or "
            "text of complex numbers, or of real ones with --axes such as sample,iq"
        )
    yield _from_stored(Stored.of(parse_matrix(text, str(path)).values), axes, path)


def array_signal(array: Array, axes: str | None) -> Signal:
    if array.dtype.kind not in "iufc" or not array.size:
        raise InputError(
            f"the array holds {array.dtype} of shape {array.shape}; give complex samples"
        )
    return _from_stored(Stored.of(array), axes, None)


def _from_stored(stored: Stored, axes: str | None, path: Path | None) -> Signal:
    name = str(path or "the array")
    named = name_axes(stored, axes or _axes_by_shape(stored, name), ("antenna", "sample"), name)
    if len(named.axes_called("sample")) != 1:
        raise InputError(
            f"--axes {axes} does not fit a signal; give antenna,sample or sample,antenna"
        )
    if not named.stored.is_complex:
        warn(f"{name} is read as real samples; {advice_if_real(named)}")
    (time,), antennas = named.axes_called("sample"), named.length("antenna")
    length, position = named.length("sample"), 0

    def read(count: int) -> Array:
        nonlocal position
        span = slice(position, min(position + count, length))
        position = span.stop
        index = tuple(span if axis == time else slice(None) for axis in range(len(named.names)))
        return np.moveaxis(named.stored.read(index), time, 0).reshape(-1, antennas)

    if not stored.is_complex and stored.read((slice(1),) * len(stored.shape)).dtype.kind == "u":
        warn(f"{name} is unsigned; if its zero lies at mid-scale, subtract that first")
    reading = Reading(
        file=shown(path) if path else None,
        variable=stored.name or None,
        shape=list(stored.shape),
        axes=named.understood,
    )
    return Signal(name, antennas, read, length, reading=reading)


def _axes_by_shape(stored: Stored, name: str) -> str:
    shape = dimensions(stored.shape)
    lengths = [length for length in stored.shape if length > 1]
    if len(lengths) == 1:
        return "sample"
    longest = max(lengths, default=1)
    names = ["sample" if length == longest else "antenna" for length in lengths]
    if len(lengths) == 3 and 2 in lengths and not stored.is_complex:
        names[max(at for at, length in enumerate(lengths) if length == 2)] = "iq"
        raise InputError(f"{name} has shape {shape}; name its axes, as --axes {','.join(names)}")
    if len(lengths) != 2 or longest < _CLEARLY_LONGER * min(lengths):
        raise InputError(f"{name} has shape {shape}; add --axes antenna,sample or sample,antenna")
    axes = ",".join(names)
    if stored.is_complex:  # A real one gets other advice, which names these axes.
        warn(f"{name} is {shape}, so it is read as --axes {axes}; add that to confirm")
    return axes
