"""What a search has found so far, from which an interrupted one resumes."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from beambits.base.errors import InputError
from beambits.base.messages import setting
from beambits.base.version import __version__
from beambits.files.containers import reading
from beambits.files.output import Appender
from beambits.studies.search.earlier_plans import FIRST_VERSION, as_first_written

VERSION = 1
FILE_NAME = "unfinished.jsonl"


class Journal:
    """``entries`` are the pairs of a key and its entry that an earlier run left.

    New ones go to the ``file``, if there is one.
    """

    def __init__(self, entries: Sequence[Any] = (), file: Appender | None = None) -> None:
        self.entries, self._file = entries, file

    def add(self, key: object, entry: Any) -> None:
        if self._file:
            self._file.write(json.dumps([key, entry]).encode() + b"\n")
            self._file.commit()


@contextmanager
def open_journal(folder: Path, plan: Any, *, force: bool) -> Iterator[Journal]:
    """The journal of the study that ``plan`` describes. It is deleted once that is finished."""
    path, first = folder / FILE_NAME, _first_line(__version__, plan)
    lines = path.read_bytes().split(b"\n")[:-1] if path.exists() else []
    if not lines or lines[0] not in (first, _first_line(FIRST_VERSION, as_first_written(plan))):
        if len(lines) > 1 and not force:
            raise InputError(
                f"{folder} holds a different study that is unfinished; choose another "
                f"{setting('out')}, or add {setting('force', True)}"
            )
        lines = [first]
        path.write_bytes(first + b"\n")
    with reading(path):
        entries = [(key, entry) for key, entry in map(json.loads, lines[1:])]
    with closing(Appender(path, resume_at=sum(len(line) + 1 for line in lines))) as file:
        yield Journal(entries, file)
    path.unlink()


def _first_line(version: str, plan: list[Any]) -> bytes:
    digest = hashlib.sha256(json.dumps([version, plan]).encode()).hexdigest()
    head = {"format": "beambits-search", "version": VERSION, "plan_sha256": digest}
    return json.dumps(head).encode()
