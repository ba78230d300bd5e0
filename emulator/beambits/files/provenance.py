"""The hashes of the files that a sweep or a study reads, and whether those have changed."""

import functools
import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from beambits.base.errors import InputError, warn
from beambits.base.ledger import files_read
from beambits.base.messages import setting

Digests = dict[str, str]
"""The SHA-256 hash of each file, by its absolute path."""


def digest_of(path: Path) -> str:
    status = path.stat()
    return _digest(path, status.st_ino, status.st_size, status.st_ctime_ns)


@functools.lru_cache(maxsize=4096)
def _digest(path: Path, *state: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digests_of(files: list[Path]) -> Digests:
    return {str(file): digest_of(file) for file in files}


@contextmanager
def reading_again(then: Digests, work: str) -> Iterator[None]:
    """Refuses the files that are read within it, unless they are as ``work`` first read them."""

    def check(files: list[Path]) -> None:
        for file in files:
            if not file.is_file() or digest_of(file) != then.get(str(file)):
                raise InputError(
                    f"{file} has changed while {work} ran; put the earlier one back and run again "
                    f"to resume, or start again with {setting('force', True)}"
                )

    with files_read() as files:
        try:
            yield
        finally:  # A file that is being saved may well fail to be read.
            check(files)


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
