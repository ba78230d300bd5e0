"""How long work reports on itself."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LOG_EVERY_S = 5.0

Progress = Callable[[int, int | None], None]
"""Told how much is done, and of how much if that is known."""


def no_progress(done: int, total: int | None) -> None:
    pass


@contextmanager
def progress_bar(what: str, *, in_python: bool = False) -> Iterator[Progress]:
    """A bar on a terminal or in a notebook. A command that has neither writes a line at times."""
    if not (in_python or sys.stderr.isatty()):
        shown = time.monotonic()

        def log(done: int, total: int | None) -> None:
            nonlocal shown
            if time.monotonic() - shown > _LOG_EVERY_S:
                part = f"{done / total:.0%}" if total else f"{done:,}"
                print(f"{what}: {part}", file=sys.stderr, flush=True)
                shown = time.monotonic()

        yield log
        return

    from rich.console import Console
    from rich.progress import Progress as Bar

    with Bar(console=Console(stderr=True), transient=not in_python, redirect_stdout=False) as bar:
        task = bar.add_task("Preparing (a first build takes about 30 s)", total=None)
        yield lambda done, total: bar.update(task, description=what, completed=done, total=total)
