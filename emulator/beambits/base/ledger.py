"""The files that a command reads and those that it will replace, which must be others.

Every reader notes its file here, and every writer its names. Whichever comes second is refused if
it meets the same file, by any path or link.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from beambits.base.errors import InputError
from beambits.base.messages import setting


@dataclass
class _Ledger:
    read: dict[Path, None] = field(default_factory=dict)
    to_replace: set[Path] = field(default_factory=set)
    listeners: list[list[Path]] = field(default_factory=list)


_ledger: ContextVar[_Ledger | None] = ContextVar("ledger", default=None)


@contextmanager
def one_command() -> Iterator[_Ledger]:
    """Keeps a ledger for the length of a command. One command within another shares it."""
    token = _ledger.set(ledger := _ledger.get() or _Ledger())
    try:
        yield ledger
    finally:
        _ledger.reset(token)


@contextmanager
def files_read() -> Iterator[list[Path]]:
    """Gives a list that gathers the files which are noted within the block, each once."""
    files: list[Path] = []
    with one_command() as ledger:
        ledger.listeners.append(files)
        try:
            yield files
        finally:
            ledger.listeners.pop()


def note_input(path: Path) -> None:
    """Notes a file that is read, or refuses it if the command is to replace it."""
    if ledger := _ledger.get():
        path = path.absolute()
        _refuse_same(ledger.to_replace, [path])
        ledger.read[path] = None
        for files in ledger.listeners:
            files += [path] * (path not in files)


def note_outputs(paths: Iterable[Path]) -> None:
    """Notes files that are to be replaced, or refuses them if the command has read one."""
    if ledger := _ledger.get():
        existing = set(filter(Path.exists, paths))
        _refuse_same(existing, ledger.read)
        ledger.to_replace |= existing


def note_replaced(paths: Iterable[Path]) -> None:
    """Notes that those files are now the command's own, which it may read back."""
    if ledger := _ledger.get():
        ledger.to_replace -= set(paths)


def _refuse_same(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    for output in filter(Path.exists, outputs):
        for source in filter(output.samefile, filter(Path.exists, inputs)):
            raise InputError(
                f"{output} would be written over, and it is the input {source}; choose another "
                f"{setting('out')}"
            )
