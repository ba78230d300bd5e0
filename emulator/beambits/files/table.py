"""Delimited text as spreadsheets and scripts save it."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from beambits.base.arrays import Complexes, Floats, dimensions
from beambits.base.errors import InputError, warn
from beambits.base.messages import setting
from beambits.files.stored import Stored

_NUMBER = re.compile(r"[+-]?(\d[\d.,' ]*|[.,]\d+)([eE][+-]?\d+)?|[+-]?(nan|inf|infinity)", re.I)
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([ ',.])\d{3}(?:\2\d{3})*)((?!\2)[.,]\d+)?")
_PART = r"(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?|nan|inf"
_COMPLEX = re.compile(rf"\(?(?:([+-]?(?:{_PART}))(?=[+-]))?\+?([+-]?)({_PART})?\*?[ij]\)?", re.I)
_IN_BRACKETS = re.compile(r"\( *([+-]?[\w.+-]+) *, *([+-]?[\w.+-]+) *\)")  # Octave's and C++'s.
_SPACED_SIGN = re.compile(rf"(?<=[\d.]) +([+-]) +(?=(?:{_PART})[ij]\b)", re.I)
_NO_ROW = re.compile(r'"?sep=."?|```\w*', re.I)  # Excel's hint, and Markdown's fence.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # Thousands, or three decimals.


@dataclass(frozen=True)
class TextRow:
    line: int
    cells: list[str]
    comment: bool

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def numeric(self) -> bool:
        return all(is_number(cell) or is_complex(cell) for cell in self.cells)


@dataclass(frozen=True)
class TextTable:
    """The rows of a file that hold something, with cells trimmed."""

    name: str
    delimiter: str
    rows: list[TextRow]

    def numbers(self, rows: Sequence[TextRow], columns: Sequence[int]) -> Floats:
        """Returns the given cells as a (rows, columns) array, with decimal points or commas."""
        cells = [(row.line, row.cell(column)) for row in rows for column in columns]
        return self._parse(cells).reshape(len(rows), len(columns))

    def complex_numbers(self, rows: Sequence[TextRow], columns: Sequence[int]) -> Complexes:
        """Returns cells such as ``1-2i`` and ``(1-2j)``, as a complex (rows, columns) array."""
        cells = [
            (row.line, part)
            for row in rows
            for column in columns
            for part in _complex_parts(row.cell(column))
        ]
        return self._parse(cells).view(complex).reshape(len(rows), len(columns))

    def _parse(self, cells: list[tuple[int, str]]) -> Floats:
        cells = [(line, _ungrouped(cell)) for line, cell in cells]
        self._check_decimal_mark(cells)
        values = np.empty(len(cells))
        for index, (line, cell) in enumerate(cells):
            try:
                values[index] = float(cell.replace(",", ".") if is_number(cell) else "")
            except ValueError:
                raise InputError(
                    f"{self.name}, line {line}: {cell[:40]!r} is not a plain number; "
                    "correct it, leaving out any unit"
                ) from None
        return values

    def _check_decimal_mark(self, cells: Iterable[tuple[int, str]]) -> None:
        """Refuses a number such as 1,500 unless the rest of the file tells how to read it."""
        numbers = [(line, cell) for line, cell in cells if is_number(cell)]
        sure = {
            mark
            for _, cell in numbers
            if not _EITHER.fullmatch(cell)
            for mark in ".,"
            if mark in cell
        }
        unsure = [(line, cell) for line, cell in numbers if _EITHER.fullmatch(cell)]
        seen = sure | {cell[-4] for _, cell in unsure}
        # Semicolons are how a locale with decimal commas separates cells.
        plain = "," in sure or self.delimiter == ";" or seen == {"."}
        if unsure and (len(seen) > 1 or not plain):
            line, cell = unsure[0]
            raise InputError(
                f"{self.name}, line {line}: {cell!r} may have a decimal mark or a thousands "
                "separator; write every number with a decimal point and no separator"
            )
        if unsure and not sure and self.delimiter == ";" and seen == {"."}:
            line, cell = unsure[0]
            warn(
                f"{self.name}, line {line}: the point in {cell!r} is read as a decimal point; if "
                "it separates thousands, leave it out, and if not, separate the cells by commas"
            )


def _ungrouped(cell: str) -> str:
    """Drops thousands separators where they cannot be anything else."""
    found = _GROUPED.fullmatch(cell)
    if not found or _EITHER.fullmatch(cell):
        return cell
    return found[1].replace(found[2], "") + (found[3] or "")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_complex(cell: str) -> bool:
    """Tells whether the cell is a number with an imaginary part.

    A bare ``i`` is taken for a heading.
    """
    return cell.lower() not in ("i", "j") and bool(_COMPLEX.fullmatch(cell))


def _complex_parts(cell: str) -> tuple[str, str]:
    found = _COMPLEX.fullmatch(cell)
    return (found[1] or "0", found[2] + (found[3] or "1")) if found else (cell, "0")


def join_complex(text: str) -> str:
    """Rewrites complex numbers that hold a space or a comma, so that none is split in two.

    >>> join_complex("(1,-2) 3 + 4i")
    '1+-2i 3+4i'
    """
    return _SPACED_SIGN.sub(r"\1", _IN_BRACKETS.sub(r"\1+\2i", text))


def parse_table(text: str, name: str) -> TextTable:
    """Parses text as a table, split at whichever delimiter its last rows use.

    That may be a semicolon, a tab, a bar, a comma or a space.
    """
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t,;"') and not _NO_ROW.fullmatch(line)
    ]
    votes = Counter(_delimiter(line) for _, line in reversed(lines[-50:]) if not _is_comment(line))
    delimiter = votes.most_common(1)[0][0] if votes else ","
    rows = []
    for number, line in lines:
        content = line.lstrip(" #%") if _is_comment(line) else line
        try:
            cells = next(
                csv.reader([content.strip(" ")], delimiter=delimiter, skipinitialspace=True)
            )
        except csv.Error as error:
            raise InputError(f"{name}, line {number}: {error}; save it again as CSV") from None
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(TextRow(number, cells, _is_comment(line)))
    return TextTable(name, delimiter, rows)


def table_of(stored: Stored, name: str, columns: int) -> TextTable:
    """Returns a real matrix, whose ``columns`` may lie along either axis. Its rows count from 1."""
    lengths = [length for length in stored.shape if length > 1]
    if len(lengths) > 2 and lengths[-1] == columns and not stored.is_complex:
        axes = ",".join(["block", "user", "path"][1 - len(stored.shape) :])
        raise InputError(
            f"{name} has shape {dimensions(stored.shape)}; name all its axes but the last, such "
            f"as {setting('axes', axes)}"
        )
    if stored.is_complex or len(lengths) > 2 or columns not in lengths:
        raise InputError(
            f"{name} holds {'complex' if stored.is_complex else 'real'} numbers of shape "
            f"{dimensions(stored.shape)}, and {setting('columns')} names {columns}; name each "
            "column of a real matrix, with - for one to skip, or for gains drop "
            f"{setting('columns')}"
        )
    values = stored.load().reshape(-1, lengths[-1]).astype(float)
    rows = enumerate((values if lengths[-1] == columns else values.T).tolist(), 1)
    return TextTable(name, ",", [TextRow(line, list(map(repr, row)), False) for line, row in rows])


def _is_comment(line: str) -> bool:
    return bool(re.match(r"\s*(%|#(?![A-Z/0]+[!?]|N/A))", line))  # But #DIV/0! is a bad cell.


def _delimiter(line: str) -> str:
    bare = re.sub(r'"[^"]*"', "x", line).strip(" ")
    if " " in bare and all(
        re.fullmatch(r"[^\t,;|]+|[+-]?\d+,\d[^\t,;|.]*", w) for w in bare.split(" ") if w
    ):
        return " "
    return next((mark for mark in ";\t|," if mark in bare), ",")
