"""What commands print. Results go to standard output, and all else to standard error."""

import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, is_dataclass
from typing import Any

import typer


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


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
