"""Samples whose type the user states: a file of nothing else, or integers that pack two parts."""

import math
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

_LOOKED_AT = 2**14  # The values at a file's start from which its type is checked.
_FAR_ABOVE = 1e9  # A value that exceeds the usual sample by this factor is no sample.


def stated_type(text: str) -> SampleType:
    if not (kind := sample_type(text)):
        raise InputError(
            f"{setting('sample_type')} cannot be {text!r}; give fc32, fc64, sc16, sc8, or a SigMF "
            "datatype such as cu8 or ci16_be"
        )
    return kind


def raw_axes(axes: str, kind: SampleType, antennas: int) -> tuple[str, list[int | None]]:
    """Returns the names of a raw file's axes, and their lengths. The file's size gives the None.

    An axis may state its length. Else that of ``antenna`` is ``antennas``, and that of ``iq`` is 2.

    >>> raw_axes("sample,antenna,sample=8,iq", sample_type("ri16"), 4)
    ('sample,antenna,sample,iq', [None, 4, 8, 2])
    """
    names, lengths = [], []
    for axis in axes.split(","):
        name, is_stated, length = (part.strip().lower() for part in axis.partition("="))
        if is_stated and not (length.isdecimal() and int(length)):
            raise InputError(f"{axis!r} in {setting('axes')} has no length; write it as sample=8")
        usual = {"antenna": antennas, "iq": 1 if kind.is_complex else 2}.get(name.removesuffix("s"))
        names.append(name)
        lengths.append(int(length) if is_stated else usual)
    if lengths.count(None) != 1:
        raise InputError(
            f"a raw file's size gives the length of one axis of samples, and {setting('axes')} "
            f"must give any other's; write it as {setting('axes', 'sample,antenna,sample=8')}"
        )
    if antennas > 1 and not any(name.startswith("antenna") for name in names):
        raise InputError(f"{setting('axes', axes)} has no axis for {antennas} antennas; name one")
    return ",".join(names), lengths


def raw_samples(
    path: Path, kind: SampleType, lengths: list[int | None], header_bytes: int = 0
) -> Stored:
    """Returns the samples of a file that holds nothing else after its header.

    ``lengths`` are those of their axes, with None for the one that takes the rest of the file.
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
    length, rest = divmod(
        size - header_bytes, kind.size * (others := math.prod(filter(None, lengths)))
    )
    if rest:
        each = " antennas" * (len(lengths) == 2)
        problem = f"{path} does not hold whole samples of {kind.size} bytes × {others}{each}"
        if not length or lengths[0] is not None:
            raise InputError(f"{problem}; check {setting('sample_type')} and {setting('antennas')}")
        warn(f"{problem}, so its last {rest} bytes are left out; check {setting('sample_type')}")
    if kind.part != "<f4" and _looks_like_floats(start):
        warn(f"{path} looks like 32-bit floats; if it is, give {setting('sample_type', 'fc32')}")
    shape = tuple(each or length for each in lengths)

    def read(index: Index) -> Array:
        with reading(path):  # A map for each read, so that what has been read does not stay.
            part = np.memmap(path, f"V{kind.size}", "r", header_bytes, shape)[index]
            return kind.decode(part.tobytes()).reshape(part.shape)

    return Stored("", shape, read, kind.is_complex, in_pieces=True)


def unpacked(stored: Stored, kind: SampleType, name: str) -> Stored:
    """Returns complex samples from integers that each hold one, with I in the low half."""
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
    """Tells whether the two halves of its 32-bit integers are signals of one strength."""
    if stored.dtype.kind not in "iu" or stored.dtype.itemsize != 4:
        return False
    longest = int(np.argmax(stored.shape))
    index = (slice(_LOOKED_AT if at == longest else 2) for at in range(len(stored.shape)))
    halves = np.ascontiguousarray(stored.read(tuple(index)), "<u4").view("<i2").reshape(-1, 2)
    low, high = halves.std(axis=0)
    return bool(high > 1 and high / 1.4 < low < 1.4 * high)


def _looks_like_floats(start: bytes) -> bool:
    """Tells whether the first bytes of a file look like 32-bit floats.

    Other bytes, read as floats, are scattered over every exponent or lie at its ends.
    """
    with np.errstate(invalid="ignore"):
        sizes = np.abs(np.frombuffer(start, "<f4", len(start) // 4))
        sizes = sizes[sizes != 0]
        return len(sizes) > 64 and bool(((sizes > 1e-12) & (sizes < 1e6)).all())


def _foreign_bytes(start: bytes, kind: SampleType) -> int:
    """Counts the first bytes of a file that are not floats like those that follow.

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
