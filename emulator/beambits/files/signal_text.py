"""A signal as a table of text, such as a logic analyser's export: which columns, in which radix."""

import fnmatch
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from beambits.base.arrays import Array, Floats
from beambits.base.errors import InputError, warn
from beambits.base.messages import setting
from beambits.files.matrix_text import holds_complex, parse_matrix
from beambits.files.table import TextRow, TextTable, is_number, parse_table
from beambits.files.words import signed

RADIXES = {"binary": 2, "octal": 8, "unsigned": 10, "signed": 10, "hex": 16}
"""The words by which a row under the headings may give each column's radix."""

_BUS = re.compile(r"\[(\d+):(\d+)\]\s*$")
_STROBE = re.compile(r"valid(\[0(:0)?\])?$", re.I)
_HEXADECIMAL = re.compile(r"(0x)?[0-9a-f]+", re.I)
_COLUMN_RANGE = re.compile(r"(\d+)(?:-(\d+))?")
_ENOUGH_ROWS = 32  # This many rows tell a flag or a counter from a signal.


@dataclass(frozen=True)
class _Columns:
    """A table's rows of values, and each column's heading and radix, if the table gives those."""

    table: TextTable
    rows: list[TextRow]
    headings: list[str]
    radixes: list[int]

    def bus_bits(self, column: int) -> int | None:
        """Returns the width that a column's heading gives, as in ``adc_i[15:0]``."""
        found = _BUS.search(self.headings[column])
        return abs(int(found[1]) - int(found[2])) + 1 if found else None

    def values(self, column: int) -> Floats:
        radix = self.radixes[column]
        if radix == 10:
            return self.table.numbers(self.rows, [column])[:, 0]
        values = np.empty(len(self.rows))
        for at, row in enumerate(self.rows):
            try:
                values[at] = int(row.cell(column), radix)
            except (ValueError, OverflowError):
                raise InputError(
                    f"{self.table.name}, line {row.line}: {row.cell(column)[:40]!r} is no number "
                    f"in radix {radix}; correct it, or {setting('radix')} or {setting('columns')}"
                ) from None
        return values


def signal_values(text: str, name: str, columns: str | None, radix: int | None) -> Array:
    """Returns the matrix of a signal's text.

    ``columns`` chooses some, by their numbers from 0 or by their headings. Without it, a table in
    which some headings are buses gives the buses of the commonest width. Rows in which a column
    named ``valid`` is 0 are then left out.
    """
    if radix not in (None, *RADIXES.values()):
        raise InputError(f"{setting('radix')} cannot be {radix}; choose 2, 8, 10 or 16")
    if holds_complex(text) and not radix:
        matrix = parse_matrix(text, name).values
        return matrix[:, _chosen(columns, [""] * matrix.shape[1], name)] if columns else matrix
    table = parse_table(text, name)
    found = _columns_of(table, radix)
    buses = list(filter(None, map(found.bus_bits, range(len(found.headings)))))
    if not (columns or buses or set(found.radixes) - {10} or any(map(_radixes_in, table.rows[:9]))):
        _refuse_hexadecimal(found)
        return _checked_for_counters(parse_matrix(text, name).values, name)
    for row in found.rows:
        if len(row.cells) != len(found.headings):
            raise InputError(
                f"{name}, line {row.line}: {len(row.cells)} values, but the last line has "
                f"{len(found.headings)}; give every row as many"
            )
    taken = _chosen(columns, found.headings, name) if columns else _usual_columns(found, buses)
    values = np.column_stack([_samples(found, column) for column in taken])
    values = values[_valid_rows(found, taken)]
    return values if columns else _checked_for_counters(values, name, taken)


def _columns_of(table: TextTable, radix: int | None) -> _Columns:
    """Returns a table's columns, whose values are in its last rows.

    Above them may be radixes, headings and a title.
    """
    content = [row for row in table.rows if not row.comment]
    if not content:
        raise InputError(f"{table.name} has no rows of numbers; give one sample a line")
    width = len(content[-1].cells)

    def has_values(row: TextRow) -> bool:
        numbers = sum(is_number(cell) or bool(_HEXADECIMAL.fullmatch(cell)) for cell in row.cells)
        return 2 * numbers > len(row.cells)

    first = next(filter(has_values, content), content[-1])
    above = [row for row in table.rows if row.line < first.line and len(row.cells) == width]
    stated = next(filter(None, map(_radixes_in, above)), None)
    headings = [row.cells for row in above if not _radixes_in(row)]
    radixes = stated or [radix or 10] * width
    if stated and radix:
        warn(f"{table.name} states each column's radix, so {setting('radix')} has no effect")
    rows = content[content.index(first) :]
    return _Columns(table, rows, headings[-1] if headings else [""] * width, radixes)


def _radixes_in(row: TextRow) -> list[int] | None:
    """Returns each column's radix from a row such as ``Radix - UNSIGNED,HEX``."""
    words = [re.sub(r"^radix\W*", "", cell.lower()) for cell in row.cells]
    return [RADIXES[word] for word in words] if set(words) <= RADIXES.keys() else None


def _refuse_hexadecimal(found: _Columns) -> None:
    cells = [cell for row in found.rows[-_ENOUGH_ROWS:] for cell in row.cells]
    if all(map(_HEXADECIMAL.fullmatch, cells)) and sum(not is_number(each) for each in cells) > 1:
        raise InputError(f"{found.table.name} looks hexadecimal; add {setting('radix', 16)}")


def _chosen(columns: str, headings: list[str], name: str) -> list[int]:
    """Returns the columns that a list such as ``3-10`` or ``adc*_i,7`` means, in its order."""
    taken: list[int] = []
    for item in map(str.strip, columns.split(",")):
        if span := _COLUMN_RANGE.fullmatch(item):
            first, last = int(span[1]), int(span[2] or span[1])
            own = list(range(first, last + 1)) if last < len(headings) else []
        else:
            pattern = item.lower().replace("[", "[[]")
            own = [
                at
                for at, heading in enumerate(map(str.lower, headings))
                if any(
                    fnmatch.fnmatchcase(each, pattern) for each in (heading, _BUS.sub("", heading))
                )
            ]
        if not own or set(own) & set(taken):
            listed = f": {', '.join(headings)}" if any(headings) else ""
            raise InputError(
                f"{name} has the columns 0 to {len(headings) - 1}{listed}; {item!r} in "
                f"{setting('columns')} names none of them, or one twice, so correct it"
            )
        taken += own
    return taken


def _usual_columns(found: _Columns, buses: list[int]) -> list[int]:
    every = range(len(found.headings))
    if not buses:
        return list(every)
    usual = Counter(buses).most_common(1)[0][0]
    taken = [at for at in every if found.bus_bits(at) == usual]
    if left := [found.headings[at] for at in every if at not in taken]:
        warn(
            f"{found.table.name}: its {len(taken)} buses of {usual} bits are read as samples, and "
            f"not {', '.join(left[:6])}; to choose others, add {setting('columns')}"
        )
    return taken


def _samples(found: _Columns, column: int) -> Floats:
    """Returns a column's samples.

    A bus that is not in decimal is two's complement, unless it stays around mid-scale.
    """
    values, bits = found.values(column), found.bus_bits(column)
    if not bits or bits < 2 or found.radixes[column] == 10:
        return values
    as_twos = signed(values, bits, found.table.name)
    return as_twos if np.std(as_twos) <= np.std(values) else values


def _valid_rows(found: _Columns, taken: list[int]) -> Array:
    """Tells for each row whether its strobe is high, if the table has just one."""
    name = found.table.name
    strobes = [at for at, each in enumerate(found.headings) if _STROBE.search(each)]
    levels = [found.values(at) != 0 for at in strobes if at not in taken]
    if all(each.all() for each in levels):
        return np.ones(len(found.rows), bool)
    if any((each != levels[0]).any() for each in levels) or not levels[0].any():
        raise InputError(
            f"the valid strobes of {name} differ, or are never high; export the samples' own alone"
        )
    low = np.count_nonzero(~levels[0])
    warn(f"{name}: the {low:,} rows in which {found.headings[strobes[0]]} is 0 are left out")
    return levels[0]


def _checked_for_counters(values: Array, name: str, places: list[int] | None = None) -> Array:
    """Returns ``values``, after a warning of any columns that are counters or flags."""
    if len(values) < max(_ENOUGH_ROWS, values.shape[1]) or np.iscomplexobj(values):
        return values
    steps = np.diff(values, axis=0)
    counts = np.mean(steps == 1, axis=0) > 0.8
    is_flag = np.isin(values, (0, 1)).all(axis=0) & values.any(axis=0)
    is_stranger = counts | is_flag
    if is_stranger.any() and not is_stranger.all():
        numbers = np.array(places or range(values.shape[1]))
        some = ", ".join(map(str, numbers[is_stranger][:6]))
        advice = setting("columns", ",".join(map(str, numbers[~is_stranger])))
        warn(f"{name}: counters or flags in the columns {some} are read as samples; add {advice}")
    return values
