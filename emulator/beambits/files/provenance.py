"""What a result rests on: every file of the user's that was read for it.

Python reports each file that is opened to an audit hook. Those count that are opened within
:func:`reading_inputs`, by a reader of channels or by a user's rule. A file that compiled code opens
by itself, as h5py does, is seen only if one of our readers opens it too.
"""

import functools
import hashlib
import importlib.util
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from beambits.base.errors import InputError, warn
from beambits.base.installed import is_users
from beambits.base.messages import setting
from beambits.base.sharing import JobInput, JobOutput

Digests = dict[str, str]
"""The SHA-256 hash of each file, by its absolute path."""

_OF_THE_SYSTEM = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/lib", "/usr/share/", "/lib")

_opened: ContextVar[dict[str, None] | None] = ContextVar("opened", default=None)
_counts: ContextVar[bool] = ContextVar("counts", default=False)


def _note(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and _counts.get() and (opened := _opened.get()) is not None:
        path, _, flags = arguments
        if isinstance(path, str | bytes | os.PathLike) and flags & os.O_ACCMODE == os.O_RDONLY:
            opened[os.path.abspath(os.fsdecode(path))] = None  # noqa: PTH100


@functools.cache
def _listen() -> None:
    sys.addaudithook(_note)


@contextmanager
def reading_inputs() -> Iterator[None]:
    """Marks code whose files count."""
    token = _counts.set(True)
    try:
        yield
    finally:
        _counts.reset(token)


@contextmanager
def files_read() -> Iterator[list[Path]]:
    """Gives a list that, once the block has ended, holds the files that counted, in their order."""
    _listen()
    files: list[Path] = []
    opened: dict[str, None] = {}
    token = _opened.set(opened)
    try:
        yield files
    finally:
        _opened.reset(token)
    for name in dict.fromkeys(map(_source_of, opened)):
        is_derived = "/__pycache__/" in name or name.startswith(_OF_THE_SYSTEM)
        if not is_derived and is_users(name) and Path(name).is_file():
            files.append(Path(name))


def _source_of(name: str) -> str:
    """A module's source file for its cached bytecode, and any other file as it is."""
    with suppress(ValueError):
        return importlib.util.source_from_cache(name) if name.endswith(".pyc") else name
    return name


def digest_of(path: Path) -> str:
    status = path.stat()
    return _digest(path, status.st_ino, status.st_size, status.st_ctime_ns)


@functools.lru_cache(maxsize=4096)
def _digest(path: Path, *state: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digests_of(files: list[Path]) -> Digests:
    return {str(file): digest_of(file) for file in files}


def with_digests(
    function: Callable[[JobInput], JobOutput], job: JobInput
) -> tuple[JobOutput, Digests]:
    """``function(job)``, and the files that it read, on whichever machine this runs."""
    with files_read() as files:
        output = function(job)
    return output, digests_of(files)


def check_unchanged(then: Mapping[str, str], now: Mapping[str, str], work: str) -> None:
    """Refuses to resume ``work`` unless the files that it rested on ``then`` are as they were.

    ``now`` are the files that have been read for it again so far. They may have moved.
    """
    changed = [name for name, digest in now.items() if digest not in then.values()]
    unchecked = []
    for name, digest in then.items():
        if digest in now.values():
            continue
        if not Path(name).is_file():
            unchecked.append(name)
        elif digest_of(Path(name)) != digest:
            changed.append(name)
    if changed:
        raise InputError(
            f"{changed[0]} has changed since {work} began; undo the change, choose another "
            f"{setting('out')}, or add {setting('force', True)}"
        )
    if unchecked:
        warn(
            f"{work} rests on {', '.join(unchecked[:3])}, which cannot be checked from here; if "
            f"that has changed, add {setting('force', True)}"
        )
