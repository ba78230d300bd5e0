"""WAV recordings, in which each antenna has two channels: I and then Q.

A recorder writes the lengths into the header last, so those of one that was killed are wrong. The
header is therefore read here, and the samples are taken to run on unless whole chunks follow them.
"""

import struct
from dataclasses import replace
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from beambits.base.arrays import Array
from beambits.base.errors import InputError, warn
from beambits.base.limits import MOST_SIGNAL_BYTES
from beambits.files.containers import reading
from beambits.files.sample_types import SampleType
from beambits.files.signals import Signal, stored_signal
from beambits.files.stored import Index, Stored
from beambits.files.text import read_bytes

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_SIZES = {_PCM: (1, 2, 3, 4, 8), _FLOAT: (4, 8)}  # The bytes of one value.
_IN_DS64 = 0xFFFFFFFF  # RF64's mark for a length that its ds64 chunk has.
_TAGS = (b"TAG", b"ID3")  # Some programs append one outside any chunk.


class _Layout(NamedTuple):
    """A layout gives the place and the type of a file's samples. ``order`` is ``<`` or ``>``."""

    order: str
    is_float: bool
    channels: int
    rate_hz: int
    value_bytes: int
    start: int
    stated_bytes: int


def is_wav(path: Path) -> bool:
    start = read_bytes(path, MOST_SIGNAL_BYTES, 12)
    return start[:4] in (b"RIFF", b"RIFX", b"RF64") and start[8:] == b"WAVE"


def wav_signal(path: Path, axes: str | None) -> Signal:
    """Returns a WAV file's signal. With ``axes`` of ``sample,antenna``, each channel is real."""
    with reading(path), path.open("rb") as file:
        layout = _layout(file, path)
        frames = _data_bytes(file, layout, path) // (layout.channels * layout.value_bytes)
    if not frames:
        raise InputError(f"{path} holds no samples; record it again")
    shape, size = (frames, layout.channels), layout.value_bytes
    letter = "f" if layout.is_float else "u" if size == 1 else "i"
    kind = SampleType(np.dtype(f"{layout.order}{letter}{size + (size == 3)}"), is_complex=False)

    def read(index: Index) -> Array:
        with reading(path):  # A map for each read, so that what has been read does not stay.
            part = np.memmap(path, np.uint8, "r", layout.start, (*shape, size))[index]
        if size == 3:  # A zero becomes the lowest byte of four.
            part = np.pad(part, [(0, 0), (0, 0), (1, 0) if layout.order == "<" else (0, 1)])
        return kind.decode(part.tobytes()).reshape(part.shape[:2])

    usual = "sample,antenna" if layout.channels % 2 else "sample,antenna,iq"
    if layout.channels == 2:
        usual = "sample,iq"
    signal = stored_signal(Stored("", shape, read, False, True), axes or usual, path)
    return replace(signal, rate_hz=float(layout.rate_hz) or None)


def _layout(file: IO[bytes], path: Path) -> _Layout:
    """Reads the chunks up to the samples."""
    order = ">" if file.read(12).startswith(b"RIFX") else "<"
    chunks: dict[bytes, bytes] = {}
    while (head := struct.unpack(f"{order}4sI", file.read(8)))[0] != b"data":
        end = file.tell() + head[1] + head[1] % 2
        chunks[head[0]] = file.read(min(head[1], 64))
        file.seek(end)
    stated = head[1]
    if stated == _IN_DS64 and b"ds64" in chunks:
        (stated,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
    form = chunks.get(b"fmt ", b"")
    code, channels, rate_hz, _, frame_bytes = struct.unpack_from(f"{order}HHIIH", form)
    if code == _EXTENSIBLE:
        (code,) = struct.unpack_from(f"{order}I", form, 24)
    size, rest = divmod(frame_bytes, channels)
    if rest or size not in _SIZES.get(code, ()):
        raise InputError(f"{path} holds neither PCM nor floats; save it as one of those")
    return _Layout(order, code == _FLOAT, channels, rate_hz, size, file.tell(), stated)


def _data_bytes(file: IO[bytes], layout: _Layout, path: Path) -> int:
    """Returns how many bytes of samples there really are, and warns if the header differs."""
    size, stated = path.stat().st_size, layout.stated_bytes
    held = size - layout.start
    if stated > held:
        warn(f"{path} is shorter than its header says, and is read as far as it goes")
        return held
    if _only_chunks_follow(file, layout.start + stated + stated % 2, size, layout.order):
        return stated
    warn(
        f"the header of {path} counts {stated:,} bytes of samples, and {held:,} follow it, as when "
        "a recorder is killed; all are read"
    )
    return held


def _only_chunks_follow(file: IO[bytes], at: int, size: int, order: str) -> bool:
    """Tells whether the bytes from ``at`` on are chunks, which have a name and a length."""
    while size - at >= 8:
        file.seek(at)
        name, length = struct.unpack(f"{order}4sI", file.read(8))
        if name.startswith(_TAGS):
            return True
        if not all(32 <= byte < 127 for byte in name) or at + 8 + length > size:
            return False
        at += 8 + length + length % 2
    return True
