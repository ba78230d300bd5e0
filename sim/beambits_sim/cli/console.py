"""What commands print. Results go to standard output, and all else to standard error."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, is_dataclass
from typing import Any

import typer

_LOG_EVERY_S = 5.0


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextmanager
def progress_bar(what: str) -> Iterator[Callable[[int, int | None], None]]:
    """A bar on a terminal, and an occasional line anywhere else."""
    if not sys.stderr.isatty():
        shown = time.monotonic()

        def log(done: int, total: int | None) -> None:
            nonlocal shown
            if time.monotonic() - shown > _LOG_EVERY_S:
                say(f"{what}: {done / total:.0%}" if total else f"{what}: {done:,}")
                shown = time.monotonic()

        yield log
        return

    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Preparing (a first build takes about 30 s)", total=None)
        yield lambda done, total: bar.update(task, description=what, completed=done, total=total)


def table(rows: Iterable[Sequence[object]]) -> str:
    """Left-aligned columns. Floats get four significant digits."""
    cells = [[_cell(value) for value in row] for row in rows]
    widths = [
        max(len(row[at]) for row in cells if at < len(row) - 1)
        for at in range(max(map(len, cells)) - 1)
    ]
    return "\n".join(
        "  ".join(
            cell.ljust(width) for cell, width in zip(row, [*widths, 0], strict=False)
        ).rstrip()
        for row in cells
    )


def _cell(value: object) -> str:
    return "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)


def conclude(result: Any, text: Callable[[], str], *, as_json: bool, ok: bool = True) -> None:
    """Prints a result, as one JSON object or as text, and exits 1 unless it is ``ok``."""
    from beambits.files.output import to_json

    if as_json:
        whole = asdict(result) if is_dataclass(result) and not isinstance(result, type) else result
        sys.stdout.write(to_json(whole))
    else:
        print(text())
    if not ok:
        raise typer.Exit(1)
