"""The memory of a session: this process and the device that it started."""

import time
from contextlib import suppress

import psutil

_EVERY_S = 0.25


class MemoryWatch:
    """A progress callback that samples resident memory, in MB, now and then and at the end."""

    def __init__(self) -> None:
        self.samples_mb: list[float] = []
        self._due = 0.0

    def __call__(self, done: int, total: int | None) -> None:
        if time.monotonic() < self._due and done != total:
            return
        own = psutil.Process()
        resident = 0
        for process in (own, *own.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                resident += process.memory_info().rss
        self.samples_mb.append(resident / 1e6)
        self._due = time.monotonic() + _EVERY_S
