"""The header that GNU Radio's ZeroMQ blocks put before the samples when they pass tags."""

import struct
from collections.abc import Sequence

_HEADER = struct.Struct("<HBQQ")  # Magic, version, the offset of the first item, the tag count.
_MARK = _HEADER.pack(0x5FF0, 1, 0, 0)[:3]
_OFFSET = struct.Struct("<Q")

# By the type byte of a serialized PMT: the bytes that follow it, and the PMTs that follow it.
_FIXED = {0: 0, 1: 0, 3: 4, 4: 8, 5: 16, 6: 0, 11: 8, 13: 8}
_SYMBOL, _PAIRS, _SEQUENCES, _UNIFORM = 2, (7, 9), (8, 12), 10
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)

Tag = tuple[int, bytes]
"""The item that a tag is on, and its key, value and source, still serialized."""


def has_header(message: bytes) -> bool:
    return message.startswith(_MARK) and len(message) >= _HEADER.size


def split(message: bytes) -> tuple[int, list[Tag], bytes]:
    """The offset of the first item, the tags and the items. Raises ValueError if it is garbled."""
    try:
        _, _, first, count = _HEADER.unpack_from(message)
        tags = []
        at = _HEADER.size
        for _ in range(count):
            (offset,) = _OFFSET.unpack_from(message, at)
            start = at + _OFFSET.size
            at = _skip(message, start, 3)  # The key, the value and the source.
            tags.append((offset, message[start:at]))
    except (struct.error, IndexError, KeyError) as error:
        raise ValueError("a tag is garbled") from error
    return first, tags, message[at:]


def header(first: int, tags: Sequence[Tag]) -> bytes:
    body = b"".join(_OFFSET.pack(offset) + serialized for offset, serialized in tags)
    return _HEADER.pack(0x5FF0, 1, first, len(tags)) + body


def _skip(data: bytes, at: int, count: int) -> int:
    """Returns the end of the ``count`` serialized PMTs that begin ``at`` that offset."""
    while count:
        kind = data[at]
        at += 1
        count -= 1
        if kind == _SYMBOL:
            at += 2 + struct.unpack_from(">H", data, at)[0]
        elif kind in _PAIRS:
            count += 2
        elif kind in _SEQUENCES:
            count += struct.unpack_from(">I", data, at)[0]
            at += 4
        elif kind == _UNIFORM:
            element, length, padding = struct.unpack_from(">BIB", data, at)
            at += 6 + padding + length * _ELEMENT_BYTES[element & 0x7F]
        else:
            at += _FIXED[kind]
    return at
