"""Tables for people to read, as text and as HTML."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple

Row = Sequence[object]


class Table(NamedTuple):
    """Rows of cells, with a ``title`` above them and a ``note`` below.

    If it is ``headed``, its first row holds the headings.
    """

    rows: Sequence[Row]
    title: str = ""
    note: str = ""
    headed: bool = True

    def __str__(self) -> str:
        return "\n".join(filter(None, [self.title, table(self.rows), self.note]))


Summary = Sequence[Table | str]


def table(rows: Iterable[Row]) -> str:
    """Rows as text in left-aligned columns. Floats get four significant digits."""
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


def as_text(parts: Summary) -> str:
    return "\n\n".join(map(str, parts))


def as_html(parts: Summary) -> str:
    """A summary as HTML paragraphs and tables.

    >>> print(as_html(["a < b"]))
    <p>a &lt; b</p>
    """
    return "\n".join(_paragraph(part) if isinstance(part, str) else _html(part) for part in parts)


def _html(part: Table) -> str:
    def line(row: Row, tag: str) -> str:
        cells = (f'<{tag} style="text-align: left">{escape(_cell(each))}</{tag}>' for each in row)
        return f"<tr>{''.join(cells)}</tr>"

    lines = []
    for at, row in enumerate(part.rows):
        is_heading = part.headed and at == 0
        lines.append(line(row, "th" if is_heading else "td"))
    return f"{_paragraph(part.title)}<table>{''.join(lines)}</table>{_paragraph(part.note)}"


def _paragraph(text: str) -> str:
    if not text:
        return ""
    return f"<p>{'<br>'.join(map(escape, text.splitlines()))}</p>"


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.4g}"
    return str(value)
