"""The writing of results, such that a failure loses none."""

import csv
import io
import json
import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from beambits.base.errors import InputError
from beambits.base.ledger import note_outputs, note_replaced
from beambits.base.messages import setting
from beambits.files.reading import shown


def check_folder(folder: Path, names: Iterable[str], *, force: bool) -> list[Path]:
    """Refuses, unless by ``force``, a folder that has any of ``names``. Returns those it has.

    Not even ``force`` replaces a file that the command reads.
    """
    earlier = [folder / name for name in names if os.path.lexists(folder / name)]
    note_outputs(earlier)
    if earlier and not force:
        raise InputError(
            f"{earlier[0]} exists already; choose another {setting('out')}, or add "
            f"{setting('force', True)}"
        )
    return earlier


def claim_folder(folder: Path, names: Iterable[str], *, force: bool) -> Path:
    """Makes ``folder`` ready for the files ``names``. Only ``force`` removes earlier ones."""
    earlier = check_folder(folder, names, force=force)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in earlier:
            path.unlink()
        note_replaced(earlier)
    except OSError as error:
        raise InputError(
            f"{folder} cannot be used: {error.strerror}; choose another {setting('out')}"
        ) from None
    return folder


def write_whole(path: Path, content: str | bytes) -> None:
    """Writes all of a file or none of it, so that a failure leaves any earlier one intact."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_bytes(shown(content).encode() if isinstance(content, str) else content)
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


class Appender:
    """A new file that grows a record at a time, and can forget a record that was cut off."""

    def __init__(self, path: Path, *, resume_at: int | None = None) -> None:
        self._path = path
        self._file = path.open("xb" if resume_at is None else "r+b", buffering=0)
        self._committed = resume_at or 0
        self._file.truncate(self._committed)
        self._file.seek(self._committed)

    def write(self, data: Any) -> None:
        """Appends bytes, or a contiguous array."""
        remaining = memoryview(data).cast("B")
        try:
            while remaining:
                remaining = remaining[self._file.write(remaining) :]
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._path)) from None

    def commit(self) -> None:
        self._committed = self._file.tell()

    def close(self) -> None:
        """Drops whatever followed the last :meth:`commit`."""
        with self._file:
            self._file.truncate(self._committed)


def to_json(value: Any, *, indent: int | None = None) -> str:
    """Returns strict JSON, in which arrays become lists, paths text, and NaN null."""
    return json.dumps(_plain(value), indent=indent, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def to_csv(rows: Iterable[Sequence[Any]]) -> str:
    """Returns CSV in which text that a spreadsheet would run as a formula stays text.

    >>> to_csv([["=1+1", -2.5, None]])
    "'=1+1,-2.5,\\n"
    """
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [
            f"'{cell}" if isinstance(cell, str) and cell[:1] in tuple("=+-@\t\r") else cell
            for cell in row
        ]
        for row in map(_plain, rows)
    )
    return text.getvalue()
