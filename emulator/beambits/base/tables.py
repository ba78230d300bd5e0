"""Tables for people to read."""

from collections.abc import Iterable, Sequence

Row = tuple[object, ...]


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
