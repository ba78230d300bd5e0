"""A user's antenna samples, read in pieces."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from beambits.base.arrays import Array, dimensions
from beambits.base.errors import InputError, warn
from beambits.base.messages import setting
from beambits.files.axes import advice_if_real, name_axes
from beambits.files.raw import looks_packed
from beambits.files.reading import Reading, shown
from beambits.files.stored import Stored
from beambits.files.words import wrapped_bits

_CLEARLY_LONGER = 4
_LOOKED_AT = 4096  # The values along an array's longest axis that are checked.


@dataclass(frozen=True)
class Signal:
    """The samples of several antennas, which are read in order.

    ``read(count)`` gives the next (samples, antennas), fewer than ``count`` only at the end.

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
    antenna_axes: tuple[int, ...] = ()


def stored_signal(stored: Stored, axes: str | None, path: Path | None) -> Signal:
    """Returns an array as a signal.

    Several axes of samples follow each other in time, the last fastest.
    """
    name = str(path or "the array")
    named = name_axes(stored, axes or _axes_by_shape(stored, name), ("antenna", "sample"), name)
    if not (times := named.axes_called("sample")):
        raise InputError(
            f"{setting('axes', axes)} does not fit a signal; give antenna,sample or sample,antenna"
        )
    if looks_packed(stored):
        warn(
            f"{name} looks like packed samples; if so, add {setting('sample_type', 'sc16')}, with "
            "no iq axis"
        )
    elif not named.stored.is_complex:
        warn(f"{name} is read as real samples; {advice_if_real(named)}")
    *outer, inner = [at for at in times if named.stored.shape[at] > 1] or times[:1]
    shape = named.stored.shape
    antennas = named.length("antenna")
    length = named.length("sample")
    position = 0

    def read(count: int) -> Array:
        nonlocal position
        end = min(position + count, length)
        parts = []
        while position < end:
            turn, first = divmod(position, shape[inner])
            taken = min(end - position, shape[inner] - first)
            index = [slice(None)] * len(shape)
            index[inner] = slice(first, first + taken)
            for axis in reversed(outer):
                turn, place = divmod(turn, shape[axis])
                turns = 1
                if axis == outer[-1] and taken == shape[inner]:  # Whole turns are read together.
                    turns = min((end - position) // taken, shape[axis] - place)
                index[axis] = slice(place, place + turns)
                taken *= turns
            values = named.stored.read(tuple(index))
            parts.append(
                np.moveaxis(values, [*outer, inner], range(len(outer) + 1)).reshape(taken, -1)
            )
            position += taken
        return parts[0] if len(parts) == 1 else np.vstack([np.empty((0, antennas)), *parts])

    if not looks_packed(stored) and (bits := wrapped_bits(_first_values(stored))):
        warn(
            f"{name} jumps between 0 and 2^{bits}, as two's complement does that is read as "
            f"unsigned; if it is, add {setting('word_bits', bits)}"
        )
    elif not stored.is_complex and stored.dtype.kind == "u" and not looks_packed(stored):
        warn(f"{name} is unsigned; if its zero lies at mid-scale, subtract that first")
    reading = Reading(
        file=shown(path) if path else None,
        variable=stored.name or None,
        shape=list(stored.shape),
        axes=named.understood,
    )
    return Signal(
        name, antennas, read, length, reading=reading, antenna_axes=named.lengths("antenna")
    )


def _first_values(stored: Stored) -> Array:
    longest = int(np.argmax(stored.shape))
    return stored.read(
        tuple(slice(_LOOKED_AT if at == longest else 4) for at in range(len(stored.shape)))
    )


def _likely_axes(stored: Stored, lengths: list[int]) -> str:
    """Returns a guess at the axes of an array that has more than two, to offer in a message.

    Captures keep their antennas beside the longest axis, and frames before both.
    """
    is_real = not stored.is_complex and not looks_packed(stored)
    has_iq = is_real and lengths[-1] == 2
    names = ["sample"] * len(lengths)
    if has_iq:
        names[-1] = "iq"
    longest = int(np.argmax(lengths))
    if longest + 1 < len(names) and names[longest + 1] == "sample":
        names[longest + 1] = "antenna"
    else:
        names[longest - 1] = "antenna"
    if is_real and not has_iq and lengths[longest] % 2 == 0:
        names.insert(longest + 1, "iq")
    return ",".join(names)


def _axes_by_shape(stored: Stored, name: str) -> str:
    shape = dimensions(stored.shape)
    lengths = [length for length in stored.shape if length > 1]
    if len(lengths) == 1:
        return "sample"
    longest = max(lengths, default=1)
    names = ["sample" if length == longest else "antenna" for length in lengths]
    if len(lengths) == 3 and 2 in lengths and not stored.is_complex:
        names[max(at for at, length in enumerate(lengths) if length == 2)] = "iq"
        advice = setting("axes", ",".join(names))
        raise InputError(f"{name} has shape {shape}; name its axes, as {advice}")
    if len(lengths) > 2:
        raise InputError(
            f"{name} has shape {shape}; name each axis antenna or sample, such as "
            f"{setting('axes', _likely_axes(stored, lengths))}"
        )
    if len(lengths) != 2 or longest < _CLEARLY_LONGER * min(lengths):
        raise InputError(
            f"{name} has shape {shape}; add {setting('axes', 'antenna,sample')} or sample,antenna"
        )
    axes = ",".join(names)
    if stored.is_complex:  # A real one gets other advice, which names these axes.
        warn(f"{name} is {shape}, so it is read as {setting('axes', axes)}; add that to confirm")
    return axes
