"""Text as people save it. Every text file is decoded here and nowhere else."""

import codecs
import json
from pathlib import Path
from typing import Any

from beambits.base.errors import InputError
from beambits.base.ledger import note_input
from beambits.base.limits import MOST_SIGNAL_BYTES, MOST_TEXT_BYTES, within_limit

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# The characters that word processors put for a space and a minus, and the end-of-file mark of DOS.
_PLAIN = {0xA0: " ", 0x202F: " ", 0x2212: "-", 0x1A: None, 0xFEFF: None}


def checked_size(path: Path, limit: int) -> int:
    """Returns the size of a file that exists, is not empty and is within ``limit`` bytes."""
    if not path.exists():
        raise InputError(f"{path} does not exist; check the path")
    if not path.is_file():
        raise InputError(f"{path} is not a file; name the file itself")
    note_input(path)
    size = path.stat().st_size
    if not size:
        raise InputError(f"{path} is empty; save it again")
    within_limit(f"the size in bytes of {path}", size, limit, "split it")
    return size


def read_bytes(path: Path, limit: int, count: int = -1) -> bytes:
    """Returns the file's first ``count`` bytes, or all of them."""
    try:
        checked_size(path, limit)
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}; check the path") from None


def looks_like_text(path: Path) -> bool:
    """Tells whether the file begins as text does. A large binary file is not read to find out."""
    start = read_bytes(path, MOST_SIGNAL_BYTES, 256)
    return start.startswith(tuple(_MARKS)) or all(byte >= 32 or byte in b"\t\n\r" for byte in start)


def read_text(path: Path) -> str:
    return decode(read_bytes(path, MOST_TEXT_BYTES), str(path))


def decode(data: bytes, name: str) -> str:
    """Returns a file's bytes as text, with its line endings made plain.

    The file may be Unicode with or without a byte-order mark, or in a legacy code page.

    Which code page does not matter, since numbers and keywords are ASCII in all of them.
    """
    encoding = next((codec for mark, codec in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and data[:2].count(0) == 1:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(
                f"{name} is cut short or is not {encoding}; save it as UTF-8"
            ) from None
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{name} is neither text nor a format that beambits reads; save it again")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.translate(_PLAIN)


def parse_json(text: str, name: str) -> list[Any]:
    """Returns every JSON value in ``text``: one for plain JSON, one a line for JSON Lines."""
    decoder = json.JSONDecoder()
    values = []
    at = 0
    try:
        while (at := json.decoder.WHITESPACE.match(text, at).end()) < len(text):  # type: ignore[attr-defined]
            value, at = decoder.raw_decode(text, at)
            values.append(value)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is garbled or cut short: {error}; save it again") from None
    if not values:
        raise InputError(f"{name} is blank; save it again")
    return values
