"""What a search has found so far, from which an interrupted one resumes."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from beambits import __version__
from beambits.base.errors import InputError
from beambits.base.messages import setting
from beambits.files.containers import reading
from beambits.files.output import Appender

VERSION = 1
FILE_NAME = "unfinished.jsonl"


class Journal:
    """Entries by key. With no ``file`` they are only held in memory."""

    def __init__(self, entries: dict[str, Any] | None = None, file: Appender | None = None) -> None:
        self._entries, self._file = entries or {}, file

    def get(self, key: object) -> Any:
        return self._entries.get(json.dumps(key))

    def add(self, key: object, entry: Any) -> None:
        if self._file:
            self._file.write(json.dumps([key, entry]).encode() + b"\n")
            self._file.commit()


@contextmanager
def open_journal(folder: Path, plan: Any, *, force: bool) -> Iterator[Journal]:
    """That of the study which ``plan`` describes. It is deleted if the study comes to its end."""
    path, digest = folder / FILE_NAME, hashlib.sha256(json.dumps([__version__, plan]).encode())
    head = {"format": "beambits-search", "version": VERSION, "plan_sha256": digest.hexdigest()}
    lines = path.read_bytes().split(b"\n")[:-1] if path.exists() else []
    if lines[:1] != [first := json.dumps(head).encode()]:
        if len(lines) > 1 and not force:
            raise InputError(
                f"{folder} holds a different study that is unfinished; choose another "
                f"{setting('out')}, or add {setting('force', True)}"
            )
        lines = [first]
        path.write_bytes(first + b"\n")
    with reading(path):
        entries = {json.dumps(key): entry for key, entry in map(json.loads, lines[1:])}
    with closing(Appender(path, resume_at=sum(len(line) + 1 for line in lines))) as file:
        yield Journal(entries, file)
    path.unlink()
