"""Temporary folders in which every tool can work.

Verilator's makefiles cannot take a space in a path, Icarus hands its temporary names to a shell,
Yosys and ZeroMQ take only UTF-8, and the path of a Unix socket is short. So a TMPDIR is passed over
unless its name is plain.
"""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from beambits.base.errors import DeviceError

_PLAIN = re.compile(rb"[A-Za-z0-9_./+-]+")
_FALLBACKS = ("/tmp", "/var/tmp")
_MOST_BYTES = 200
_MOST_SOCKET_BYTES = 70  # Of the 103 that macOS allows a socket, this leaves 33 for our own names.


def scratch_root(most_bytes: int = _MOST_BYTES) -> str:
    """The user's temporary folder if it will do, or else the system's."""
    for folder in (tempfile.gettempdir(), *_FALLBACKS):
        real = os.path.realpath(folder)  # What a tool sees when it asks where it is.
        name = os.fsencode(real)
        if (
            _PLAIN.fullmatch(name)
            and len(name) <= most_bytes
            and os.access(real, os.W_OK | os.X_OK)
        ):
            return real
    raise DeviceError(
        f"the tools cannot work in {tempfile.gettempdir()}, and {' and '.join(_FALLBACKS)} cannot "
        f"be written; set TMPDIR to a path of at most {most_bytes} ASCII letters, digits and _./+-"
    )


def scratch_environment() -> dict[str, str]:
    """Sends a tool's own temporary files to such a folder too."""
    return dict.fromkeys(("TMPDIR", "TMP", "TEMP"), scratch_root())


@contextmanager
def scratch_folder(purpose: str, *, most_bytes: int = _MOST_BYTES) -> Iterator[Path]:
    """A private folder, deleted afterwards."""
    root = scratch_root(most_bytes)
    with tempfile.TemporaryDirectory(prefix=f"beambits-{purpose}-", dir=root) as folder:
        yield Path(folder)


def socket_folder() -> AbstractContextManager[Path]:
    """A scratch folder whose path is short enough for a Unix socket named in up to 8 bytes."""
    return scratch_folder("socket", most_bytes=_MOST_SOCKET_BYTES)
