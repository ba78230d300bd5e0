"""Progress reports from work that takes long."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LOG_EVERY_S = 5.0

Progress = Callable[[int, int | None], None]
"""A function that is told how much is done, and the total if that is known."""


def no_progress(done: int, total: int | None) -> None:
    pass


@contextmanager
def progress_bar(what: str, *, in_python: bool = False) -> Iterator[Progress]:
    """A bar on a terminal or in a notebook. A command that has neither writes a line at times."""
    if not (in_python or sys.stderr.isatty()):
        shown = None  # The wait for a first build does not count.

        def log(done: int, total: int | None) -> None:
            nonlocal shown
            if shown is None:
                shown = time.monotonic()
            elif time.monotonic() - shown > _LOG_EVERY_S:
                part = f"{done / total:.0%}" if total else f"{done:,}"
                print(f"{what}: {part}", file=sys.stderr, flush=True)
                shown = time.monotonic()

        yield log
        return

    from tqdm import tqdm  # Its plain bar needs no widgets in a notebook.

    look = "{l_bar}{bar}| {elapsed}, {remaining} left"
    first = "Preparing (a first build takes about 15 s)"
    # A smoothed rate would forget the time of the reports that show no advance.
    with tqdm(desc=first, bar_format="{desc}", leave=in_python, smoothing=0) as bar:

        def draw(done: int, total: int | None) -> None:
            if bar.desc == first:  # The build's time would count in the time that is left.
                bar.reset()
            bar.desc, bar.total = what, total
            bar.bar_format = look if total else "{desc}: {n:,} in {elapsed}"
            bar.update(done - bar.n)

        yield draw
