"""Builds, kept by the content that went into them."""

import fcntl
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock
import platformdirs

from beambits.base.errors import DeviceError
from beambits_sim.toolchain.processes import wait_until
from beambits_sim.toolchain.scratch import scratch_folder

BUILD_LIMIT_S = 1800.0


def cache_folder() -> Path:
    return Path(
        os.environ.get("BEAMBITS_CACHE") or platformdirs.user_cache_dir("beambits")
    ).absolute()


def place_in_cache(name: str, key: list[object]) -> Path:
    """Returns the path that the file for ``key`` has, once it has been made."""
    digest = hashlib.sha256(repr(key).encode()).hexdigest()[:24]
    return cache_folder() / f"{digest}-{name}"


def cached(name: str, key: list[object], build: Callable[[Path], Path]) -> Path:
    """The file that ``build`` makes in an empty folder, made once for each ``key``.

    The file enters the cache by a rename, so an interrupted build leaves nothing there. A lock
    lets a second process wait for the first.
    """
    path = place_in_cache(name, key)
    if path.exists():
        return path
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _check_locks(path.parent)
        with _locked(f"{path}.lock"):
            if not path.exists():
                with scratch_folder("build") as folder:
                    _put(build(folder), path)
    except OSError as error:
        raise DeviceError(
            f"the build cache {path.parent} cannot be filled: {error.strerror or error}; "
            "free some space, or set BEAMBITS_CACHE to a folder that can be written"
        ) from None
    return path


@contextmanager
def _locked(name: str) -> Iterator[None]:
    lock = filelock.FileLock(name)

    def is_taken() -> bool:
        with suppress(filelock.Timeout):
            lock.acquire(timeout=0)
        return lock.is_locked

    if not wait_until(is_taken, "The build", 2 * BUILD_LIMIT_S):
        raise DeviceError(f"another process has held {name} for too long; stop it")
    try:
        yield
    finally:
        lock.release()


def _put(built: Path, path: Path) -> None:
    part = Path(f"{path}.part")
    try:
        shutil.copy(built, part)
        part.replace(path)
    finally:
        part.unlink(missing_ok=True)


def _check_locks(folder: Path) -> None:
    """Refuses a folder whose files cannot be locked. filelock would wait for such a lock."""
    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            raise DeviceError(
                f"the build cache {folder} is on a file system with no locks ({error.strerror}); "
                "set BEAMBITS_CACHE to a folder on a local disk"
            ) from None


def cached_text(name: str, key: list[object], make: Callable[[], str]) -> str:
    """The text that ``make`` returns, made once for each ``key``."""

    def build(folder: Path) -> Path:
        (folder / "text").write_text(make(), "utf-8")
        return folder / "text"

    return cached(name, key, build).read_text("utf-8")


def digest_of(*paths: Path) -> str:
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in paths)).hexdigest()
