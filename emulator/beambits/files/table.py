"""Delimited text as spreadsheets and scripts save it."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from beambits.arrays import Floats
from beambits.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d[\d.,' ]*|[.,]\d+)([eE][+-]?\d+)?|[+-]?(nan|inf|infinity)", re.I)
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([ ',.])\d{3}(?:\2\d{3})*)((?!\2)[.,]\d+)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # Thousands, or three decimals.


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]
    comment: bool

    @property
    def numeric(self) -> bool:
        return all(is_number(cell) for cell in self.cells)


@dataclass(frozen=True)
class Table:
    """The rows of a file that hold something, with cells trimmed."""

    name: str
    delimiter: str
    rows: list[Row]

    def numbers(self, rows: Sequence[Row], columns: Sequence[int]) -> Floats:
        """The given cells as a (rows, columns) array, with a decimal point or a decimal comma."""
        cells = [
            (row.line, _ungrouped(row.cells[column]) if column < len(row.cells) else "")
            for row in rows
            for column in columns
        ]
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
        return values.reshape(len(rows), len(columns))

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


def _ungrouped(cell: str) -> str:
    """Drops thousands separators where they cannot be anything else."""
    found = _GROUPED.fullmatch(cell)
    if not found or _EITHER.fullmatch(cell):
        return cell
    return found[1].replace(found[2], "") + (found[3] or "")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def parse_table(text: str, name: str) -> Table:
    """Splits at semicolons, tabs, bars, commas or spaces, whichever the last rows use."""
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t,;"') and not re.fullmatch(r'"?sep=."?', line, re.I)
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
            rows.append(Row(number, cells, _is_comment(line)))
    return Table(name, delimiter, rows)


def _is_comment(line: str) -> bool:
    return bool(re.match(r"\s*(%|#(?![A-Z/0]+[!?]|N/A))", line))  # But #DIV/0! is a bad cell.


def _delimiter(line: str) -> str:
    bare = re.sub(r'"[^"]*"', "x", line).strip(" ")
    if " " in bare and all(
        re.fullmatch(r"[^\t,;|]+|[+-]?\d+,\d[^\t,;|.]*", w) for w in bare.split(" ") if w
    ):
        return " "
    return next((mark for mark in ";\t|," if mark in bare), ",")
