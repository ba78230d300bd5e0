"""Samples whose type the user states: a file of nothing else, or integers that pack two parts."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from beambits.base.arrays import Array
from beambits.base.errors import InputError, warn
from beambits.base.limits import MOST_SIGNAL_BYTES
from beambits.base.messages import setting
from beambits.files.containers import reading
from beambits.files.sample_types import SampleType, sample_type
from beambits.files.stored import Index, Stored
from beambits.files.text import checked_size, read_bytes

_LOOKED_AT = 2**14  # Values.
_FAR_ABOVE = 1e9  # Times the usual size of a sample.


def stated_type(text: str) -> SampleType:
    if not (kind := sample_type(text)):
        raise InputError(
            f"{setting('sample_type')} cannot be {text!r}; give fc32, fc64, sc16, sc8, or a SigMF "
            "datatype such as cu8 or ci16_be"
        )
    return kind


def raw_samples(
    path: Path, kind: SampleType, antennas: int, header_bytes: int = 0, *, in_turn: bool
) -> Stored:
    """The samples of a file that holds nothing else after its header.

    They are (samples, antennas) if the antennas take turns, and else (antennas, samples).
    """
    size = checked_size(path, MOST_SIGNAL_BYTES)
    if header_bytes >= size > 0:
        raise InputError(f"{path} has only {size:,} bytes; lower {setting('skip_bytes')}")
    start = read_bytes(path, MOST_SIGNAL_BYTES, header_bytes + _LOOKED_AT)[header_bytes:]
    if foreign := _foreign_bytes(start, kind):
        raise InputError(
            f"{path} begins with bytes that are not samples, such as a header; give its length, "
            f"which seems to be {setting('skip_bytes', header_bytes + foreign)}"
        )
    length, rest = divmod(size - header_bytes, kind.size * antennas)
    if rest:
        problem = f"{path} does not hold whole samples of {kind.size} bytes × {antennas} antennas"
        if not (length and in_turn):
            raise InputError(f"{problem}; check {setting('sample_type')} and {setting('antennas')}")
        warn(f"{problem}, so its last {rest} bytes are left out; check {setting('sample_type')}")
    if kind.part != "<f4" and _looks_like_floats(start):
        warn(f"{path} looks like 32-bit floats; if it is, give {setting('sample_type', 'fc32')}")
    shape = (length, antennas) if in_turn else (antennas, length)

    def read(index: Index) -> Array:
        with reading(path):  # A map for each read, so that what has been read does not stay.
            part = np.memmap(path, f"V{kind.size}", "r", header_bytes, shape)[index]
            return kind.decode(part.tobytes()).reshape(part.shape)

    return Stored("", shape, read, kind.is_complex, in_pieces=True)


def unpacked(stored: Stored, kind: SampleType, name: str) -> Stored:
    """Complex samples from integers that each hold a whole sample, with I in the low half."""
    held = stored.dtype
    if held.kind not in "iu" or held.itemsize != kind.size or not kind.is_complex:
        raise InputError(
            f"{name} holds {held}, which is not a packed sample of {kind.size} bytes; drop "
            f"{setting('sample_type')}, and name an axis of real and imaginary parts iq in "
            f"{setting('axes')}"
        )

    def read(index: Index) -> Array:
        words = stored.read(index)
        return kind.decode(words.astype(held.newbyteorder("<")).tobytes()).reshape(words.shape)

    return replace(stored, read=read, is_complex=True)


def looks_packed(stored: Stored) -> bool:
    """Whether the two halves of its 32-bit integers are signals of one strength."""
    if stored.dtype.kind not in "iu" or stored.dtype.itemsize != 4:
        return False
    longest = int(np.argmax(stored.shape))
    index = (slice(_LOOKED_AT if at == longest else 2) for at in range(len(stored.shape)))
    halves = np.ascontiguousarray(stored.read(tuple(index)), "<u4").view("<i2").reshape(-1, 2)
    low, high = halves.std(axis=0)
    return bool(high > 1 and high / 1.4 < low < 1.4 * high)


def _looks_like_floats(start: bytes) -> bool:
    """Whether the first bytes of a file look like 32-bit floats.

    Other bytes, read as floats, are scattered over every exponent or lie at its ends.
    """
    with np.errstate(invalid="ignore"):
        sizes = np.abs(np.frombuffer(start, "<f4", len(start) // 4))
        sizes = sizes[sizes != 0]
        return len(sizes) > 64 and bool(((sizes > 1e-12) & (sizes < 1e6)).all())


def _foreign_bytes(start: bytes, kind: SampleType) -> int:
    """How many of a file's first bytes are not floats like those that follow.

    A header's integers and text, read as floats, lie many decades from any signal. The zeros that
    pad it count with it.
    """
    part = np.dtype(kind.part)
    if part.kind != "f":
        return 0
    with np.errstate(invalid="ignore"):
        sizes = np.abs(np.frombuffer(start, part, len(start) // part.itemsize)).astype(float)
    later = sizes[len(sizes) // 2 :]
    later = later[later != 0]
    if len(later) < 64 or not np.isfinite(later).all():
        return 0
    usual = np.median(later)
    is_foreign = (sizes > usual * _FAR_ABOVE) & np.isfinite(sizes)
    is_foreign |= (sizes > 0) & (sizes < np.finfo(part).smallest_normal)
    if not is_foreign.any() or is_foreign[len(sizes) // 2 :].any():
        return 0
    last = np.flatnonzero(is_foreign)[-1]
    first_sample = last + 1 + np.flatnonzero(sizes[last + 1 :])[0]
    return int(first_sample * part.itemsize)
