"""A real or complex matrix as delimited text, with whatever title, header and index it has."""

import re
from dataclasses import dataclass

import numpy as np

from beambits.base.arrays import Array
from beambits.base.errors import InputError, warn
from beambits.files.table import TextRow, is_complex, is_number, join_complex, parse_table

_INDEX_HEADING = re.compile(
    r"unnamed\W*\d*|(?:(?:index|idx|row|block|drop|time|timestamp|t|date|datetime|snapshot|frame"
    r"|slot|step|id|label|name|chain|beam|antenna|sample)(?![a-z])\D*)?",
    re.I,
)
_IN_PHASE = re.compile(r"(.*[\W\d_])?(i|re|real)(?![a-z])", re.I)
_QUADRATURE = re.compile(r"(.*[\W\d_])?(q|im|imag)(?![a-z])", re.I)
_NUMBERED = re.compile(r"(\D*)(\d{1,9})(\D*)")
_LIKE_A_VALUE = re.compile(r"\(?[+-]?[.,]?\d|#|(n/?a|null|none|-+)$", re.I)
_LIKE_COMPLEX = re.compile(r"[\d.]\*?[ij]\)?(?![\w-])|\( *[+-]?[\d.][\w.+-]* *, *[+-]?[\d.]", re.I)


@dataclass(frozen=True)
class TextMatrix:
    """A matrix that was read from text.

    ``words`` are the lines that hold no data, and ``skipped`` the headings of index columns.
    """

    values: Array
    words: list[str]
    skipped: list[str]


def holds_complex(text: str) -> bool:
    """Tells whether the text ends in complex numbers."""
    return bool(_LIKE_COMPLEX.search(text[-4000:]))


def parse_matrix(text: str, name: str) -> TextMatrix:
    if len(re.findall(r"^# name: ", text, flags=re.M)) > 1 or "\n# ndims: " in text:
        raise InputError(f"{name} is Octave's text of more than one matrix; save it with save -v7")
    table = parse_table(join_complex(text) if holds_complex(text) else text, name)
    content = [row for row in table.rows if not row.comment]
    first = next((row for row in content if _holds_data(row, content[-1])), None)
    if first is None:
        raise InputError(f"{name} has no rows of numbers; give one row of the matrix a line")
    rows = content[content.index(first) :]
    width = len(first.cells)
    above = [row.cells for row in table.rows if row.line < first.line]
    header = above[-1] if above and len(above[-1]) == width else []
    imaginary = any(is_complex(cell) for row in rows for cell in row.cells)
    if imaginary and not header and len(rows) > 1 and _counts(first.cells, least=1):
        header = rows.pop(0).cells  # As pandas heads the columns of an array.
    for row in rows:
        if len(row.cells) != width:
            raise InputError(
                f"{name}, line {row.line}: {len(row.cells)} values, but line {first.line} has "
                f"{width}; give every row as many"
            )

    kept = [at for at in range(width) if not (header and _INDEX_HEADING.fullmatch(header[at]))]
    kept = kept or list(range(width))
    values = (table.complex_numbers if imaginary else table.numbers)(rows, kept)
    if not header and len(rows) > 1 and _counts(first.cells):
        warn(f"{name}: line {first.line} is read as values; if it is a header, start it with #")
    # A header may be wider than the rows, if its last columns are empty.
    named_so = bool(above and len(above[-1]) > width and _INDEX_HEADING.fullmatch(above[-1][0]))
    if 0 in kept and width > 1 and (named_so or _steps_evenly(values[:, 0]) or _stands_out(header)):
        message = (
            f"{name}: the first column is read as values; if it numbers the rows or gives their "
            "time, head it index"
        )
        warn(message)
    if header and _runs_backwards([header[at] for at in kept]):
        warn(
            f"{name}: columns are read in their order, whatever their headings; if that is wrong, "
            "put I before Q and the lowest number first"
        )
    words = [" ".join(row.cells) for row in table.rows if row.comment or row.line < first.line]
    skipped = [header[at] or "index" for at in range(width) if at not in kept]
    return TextMatrix(values, words, skipped)


def _counts(cells: list[str], least: int = 3) -> bool:
    """Tells whether the cells are 0, 1, 2, … or 1, 2, 3, …"""
    return len(cells) >= least and any(
        cells == [str(n + start) for n in range(len(cells))] for start in (0, 1)
    )


def _steps_evenly(column: Array) -> bool:
    steps = np.diff(np.nan_to_num(column.real, posinf=0, neginf=0))
    return len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.01, atol=0)


def _stands_out(header: list[str]) -> bool:
    """Tells whether every heading but the first is the same word with a number."""
    stems = [re.sub(r"\d+", "0", heading) for heading in header]
    return len(stems) > 2 and len(set(stems[1:])) == 1 and stems[0] != stems[1]


def _runs_backwards(headings: list[str]) -> bool:
    """Tells whether Q comes before I, or the number in a heading is below that in the one before.

    Only headings that are alike but for their number are compared.
    """
    if len(headings) > 1 and _QUADRATURE.match(headings[0]) and _IN_PHASE.match(headings[1]):
        return True
    latest: dict[tuple[str, str], int] = {}
    for found in filter(None, map(_NUMBERED.fullmatch, headings)):
        stem, number = (found[1], found[3]), int(found[2])
        if number < latest.get(stem, 0):
            return True
        latest[stem] = number
    return False


def _holds_data(row: TextRow, last: TextRow) -> bool:
    """Tells a row of numbers, even a damaged one, from a title or a header."""
    values = [cell for cell in row.cells if _LIKE_A_VALUE.match(cell)]
    if row.numeric or not values:
        return row.numeric
    if not is_number(row.cells[0]) and _INDEX_HEADING.fullmatch(row.cells[0]):
        return not _counts(values, least=1)  # Numbered columns.
    return len(row.cells) == len(last.cells) or 2 * len(values) > len(row.cells)
