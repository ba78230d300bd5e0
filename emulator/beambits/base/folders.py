"""One writer to a folder at a time."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from beambits.base.errors import InputError
from beambits.base.messages import setting


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    """Locks ``folder`` against other writers for the length of a ``with`` block.

    It makes the folder if need be, and removes it again if nothing was put there.

    The lock is the kernel's, on the folder itself. So it leaves no file, and ends with its holder.
    """
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file; give {setting('out')} a folder")
        made = [each for each in (folder, *folder.parents) if not each.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        handle = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(
            f"{folder} cannot be used: {error.strerror}; choose another {setting('out')}"
        ) from None
    try:
        _lock(handle, folder)
        try:
            yield
        finally:
            with suppress(OSError):
                for each in made:
                    each.rmdir()
    finally:
        os.close(handle)


def _lock(handle: int, folder: Path) -> None:
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(
            f"another command is writing to {folder}; wait for it, or choose another "
            f"{setting('out')}"
        ) from None
    except OSError:
        pass  # Some network file systems lock no folders.
