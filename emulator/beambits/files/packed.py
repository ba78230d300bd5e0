"""The packed stream, to and from codes. ``docs/closed-loop.md`` is the specification."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from beambits.base.arrays import Array, Ints
from beambits.base.errors import InputError
from beambits.base.formats import HEADER_SYNC, MOST_BITS, PACKED_VERSION, TRAILER_SYNC

_HEADER = struct.Struct("<8sBBHI")  # Sync, version, log₂ of a word's bytes, chains, block.
_TRAILER = struct.Struct("<7sBII")  # Sync, version and damage, samples, block.
_WORD_SHIFTS = range(1, 14)
_ALIGNED = 4  # This many samples always fill whole bytes.


@dataclass(frozen=True)
class Packet:
    """A packet holds one block.

    ``codes`` is (samples, chains, 2), and has no samples if it is ``damaged``.
    """

    number: int
    bits: Ints
    scales: Ints
    codes: Ints
    damaged: bool = False


class Packer:
    """Writes one packet, a piece of its block at a time."""

    def __init__(self, number: int, bits: Ints, scales: Ints, word_bytes: int) -> None:
        self._number = number % 2**32
        self._word_bytes = word_bytes
        self._used = (np.arange(8) < bits.repeat(2)[:, None]).ravel()
        shift = word_bytes.bit_length() - 1
        header = _HEADER.pack(HEADER_SYNC, PACKED_VERSION, shift, len(bits), self._number)
        chains = np.stack([bits, scales], axis=1).astype(np.uint8).tobytes()
        self._unsent = self._padded(header) + self._padded(chains)
        self._rest: Array = np.zeros(0, np.uint8)  # Bits that do not fill a word yet.
        self._samples = 0

    def add(self, codes: Ints, *, last: bool) -> bytes:
        """Returns the words that (samples, chains, 2) ``codes`` complete."""
        every = np.unpackbits(
            np.asarray(codes, np.uint8).reshape(len(codes), -1), axis=1, bitorder="little"
        )
        stream = np.concatenate([self._rest, every.compress(self._used, axis=1).ravel()])
        whole = len(stream) if last else len(stream) - len(stream) % (8 * self._word_bytes)
        words = self._unsent + np.packbits(stream[:whole], bitorder="little").tobytes()
        self._unsent = b""
        self._rest = stream[whole:]
        self._samples = self._samples + len(codes)
        if not last:
            return words
        trailer = _TRAILER.pack(TRAILER_SYNC, PACKED_VERSION << 1, self._samples, self._number)
        if not self._used.any():
            words += b"\0"  # The codes take a word even if every chain is off.
        return self._padded(words) + self._padded(trailer)

    def _padded(self, data: bytes) -> bytes:
        return data + bytes(-len(data) % self._word_bytes)


def read_packets(data: bytes) -> Iterator[Packet]:
    """Yields every packet that ``data`` holds from header to trailer, wherever it starts."""
    start = data.find(HEADER_SYNC)
    while start >= 0:
        following = data.find(HEADER_SYNC, start + 1)
        if packet := _packet(data, start, following if following >= 0 else len(data)):
            yield packet
        start = following


def _packet(data: bytes, start: int, end: int) -> Packet | None:
    at = data.find(TRAILER_SYNC, start + _HEADER.size, end)
    if at < 0 or at + _TRAILER.size > end:
        return None
    _, version, shift, chains, number = _HEADER.unpack_from(data, start)
    _, flags, samples, same_number = _TRAILER.unpack_from(data, at)
    if (flags >> 1, same_number) != (version, number):
        return None
    if version > PACKED_VERSION:
        raise InputError(f"the packed stream has version {version}; upgrade beambits")
    if not (version and chains and shift in _WORD_SHIFTS):
        return None
    word = 1 << shift
    table = start + max(_HEADER.size, word)
    if flags & 1:
        nothing = np.zeros(chains, np.int64)
        return Packet(number, nothing, nothing, np.zeros((0, chains, 2), np.uint8), damaged=True)
    first = table + 2 * chains + -2 * chains % word
    if first > at:
        return None
    bits, scales = np.frombuffer(data, np.uint8, 2 * chains, table).reshape(-1, 2).T.astype(int)
    size = _code_bytes(bits, samples)
    if bits.max() > MOST_BITS or first + size + -size % word != at:
        return None
    return Packet(
        number, bits, scales, _unpacked(np.frombuffer(data, np.uint8, size, first), bits, samples)
    )


def _code_bytes(bits: Ints, samples: int) -> int:
    return max(1, -(-2 * int(bits.sum()) * samples // 8))


def _unpacked(data: Array, bits: Ints, samples: int) -> Ints:
    if not bits.any():
        return np.broadcast_to(np.uint8(0), (samples, len(bits), 2))
    widths = np.tile(bits.repeat(2), _ALIGNED)
    byte, bit = np.divmod(widths.cumsum() - widths, 8)
    length = int(bits.sum())
    groups = -(-samples // _ALIGNED)
    whole = np.pad(data, (0, groups * length + 2 - len(data)))
    # The two bytes that start at each byte, and one more column for chains at the end that are off.
    pairs = np.ndarray((groups, length + 1), "<u2", whole, strides=(length, 1))
    codes = pairs[:, byte] >> bit.astype(np.uint16)
    codes &= (2**widths - 1).astype(np.uint16)
    return codes.astype(np.uint8).reshape(-1, len(bits), 2)[:samples]
