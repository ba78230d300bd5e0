"""Tables with a ray a row, under a header or with their columns named by the user."""

import difflib
import re
from collections import Counter
from itertools import compress, zip_longest
from pathlib import Path

import numpy as np

from beambits.base.arrays import Floats, Ints
from beambits.base.errors import InputError, warn
from beambits.base.messages import setting
from beambits.files.ray_columns import SECONDS, Column, check_values, known_headings, parse_headings
from beambits.files.rays import Rays, amplitude_of
from beambits.files.reading import Reading, shown
from beambits.files.table import TextRow, TextTable, is_number, parse_table

_HEADER_WITHIN = 50  # A header must lie within this many rows of the top.
_PADDING = ("", "nan", "na", "<na>")
_ZERO = re.compile(r"[+-]?(0+[.,]?0*|[.,]0+)(e[+-]?\d+)?", re.I)
_FAR_BELOW = 10 ** (-30 / 20)
_SHORTEST_TRACE_S = 5e-5  # Times that span less than this look like delays.
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|summe|mean|average|avg|median|all)\b")


def is_ray_table(text: str) -> bool:
    """Tells whether a row near the top is a header of two or more known columns."""
    top = parse_table("\n".join(text.split("\n", 4 * _HEADER_WITHIN)[:-1]) or text, "the table")
    return any(known_headings(row.cells) > 1 for row in top.rows[:_HEADER_WITHIN])


def parse_ray_table(
    table: TextTable, path: Path, names: str | None = None, phase_includes_delay: bool | None = None
) -> Rays:
    """Returns the rays in a table.

    ``names`` are headings with commas between them, to use in place of any that the file has.
    """
    headings, where, body = _named(table, names) if names else _headed(table)
    columns = parse_headings(headings, where)
    measured = [column for column in columns.values() if column.name not in ("user", "time")]
    level = next(columns[name] for name in ("gain", "loss", "power") if name in columns)
    zeros = _zero_padding(table, body, measured, level, columns.get("user"))
    if "user" in columns:
        at = columns["user"].position
        rows = [
            row
            for row in body
            if not (row.comment or _is_padding(row, [*measured, columns["user"]]))
            and not (row.line in zeros and _ZERO.fullmatch(row.cell(at)))
        ]
        user = _users_by_label(table, rows, at)
    else:
        rows, user = _users_by_marker(table, body, len(headings), must_split=not names)
    if not rows:
        raise InputError(f"{path} has no rays; add a row for each ray")

    time: Floats = np.zeros(len(rows))
    if "time" in columns:
        time = _values(table, rows, [columns["time"]])["time"]
    times, step = np.unique(time, return_inverse=True)
    if "time" in columns:
        _check_times(path, columns, times, len({*zip(step, user, strict=True)}), len({*user}))

    is_ray = np.array([not (_is_padding(row, measured) or row.line in zeros) for row in rows])
    rays = [row for row, kept in zip(rows, is_ray, strict=True) if kept]
    least = len(headings) if names else max(column.position for column in columns.values()) + 1
    for row in rays:
        if not least <= len(row.cells) <= len(headings):
            raise InputError(
                f"{path}, line {row.line}: {len(row.cells)} cells under {len(headings)} "
                "headings; fill every column, and separate with semicolons if numbers have commas"
            )
    values = _values(table, rays, measured)
    return Rays(
        steps=len(times),
        users=int(user.max()) + 1,
        step=step[is_ray],
        user=user[is_ray],
        amplitude=_amplitude(level, values[level.name]),
        phase_rad=values["phase"],
        azimuth_rad=values["azimuth"],
        zenith_rad=values.get("zenith", np.pi / 2 - values.get("elevation", np.zeros(len(rays)))),
        delay_s=values.get("delay", np.zeros(len(rays))),
        phase_includes_delay=phase_includes_delay,
        in_dbm=level.unit == "dbm",
        reading=Reading(file=shown(path), axes=",".join(map(str, columns.values()))),
    )


def _headed(table: TextTable) -> tuple[list[str], str, list[TextRow]]:
    """Returns the headings, where they are, and the rows below them."""
    header = max(table.rows[:_HEADER_WITHIN], key=lambda row: known_headings(row.cells))
    headings = header.cells
    body = [row for row in table.rows if row.line > header.line]
    first = next((row for row in body if not row.comment), None)
    if first and len(first.cells) > 1 and not any(map(is_number, first.cells)):  # A row of units.
        body.remove(first)
        headings = [" ".join(two) for two in zip_longest(headings, first.cells, fillvalue="")]
    return headings, f"{table.name}, line {header.line}", body


def _named(table: TextTable, names: str) -> tuple[list[str], str, list[TextRow]]:
    """Returns the headings that the user gave, the setting that gave them, and the rows of rays.

    What lies above the first row of numbers is a title or a header.
    """
    is_data = [
        not row.comment and (is_number(row.cells[0]) or sum(map(is_number, row.cells)) > 2)
        for row in table.rows
    ]
    first = is_data.index(True) if any(is_data) else len(is_data)
    return names.split(","), setting("columns"), table.rows[first:]


def _is_padding(row: TextRow, measured: list[Column]) -> bool:
    return all(row.cell(column.position).lower() in _PADDING for column in measured)


def _zero_padding(
    table: TextTable,
    body: list[TextRow],
    measured: list[Column],
    level: Column,
    user: Column | None,
) -> set[int]:
    """Returns the lines that are all zeros, if a ray of 0 dB is out of place among the others."""
    rows = [row for row in body if not row.comment and is_number(row.cell(level.position))]
    is_zero = [all(_ZERO.fullmatch(row.cell(each.position)) for each in measured) for row in rows]
    if level.unit == "linear" or not any(is_zero) or all(is_zero):
        return set()
    levels = _amplitude(level, table.numbers(rows, [level.position])[:, 0])
    if np.fmax.reduce(levels[~np.array(is_zero)]) < _FAR_BELOW:
        lines = [row.line for row in compress(rows, is_zero)]
        more = f", as are {len(lines) - 1} more" if len(lines) > 1 else ""
        warn(f"{table.name}, line {lines[0]} is all zeros and is taken as padding{more}")
        return set(lines)
    # A normalised table may begin each user with such a ray. Padding comes later.
    labels = [row.cell(user.position) if user else "" for row in rows]
    for at, row in enumerate(rows):
        if at and is_zero[at] and labels[at] in (labels[at - 1], "0", "0.0"):
            warn(
                f"{table.name}, line {row.line} is all zeros and is read as a ray of 0 dB; if it "
                "is padding, remove it or write NaN"
            )
            break
    return set()


def _check_times(
    path: Path, columns: dict[str, Column], times: Floats, filled: int, users: int
) -> None:
    """Warns if the column of times does not look like the times of blocks.

    ``filled`` is the number of pairs of a time and a user that have a ray.
    """
    doubts = []
    unit = columns["time"].unit
    span = np.ptp(times)
    if "delay" not in columns and (0 < span < _SHORTEST_TRACE_S or (unit == "ns" and span)):
        heading = f"delay_{unit if unit in SECONDS else 's'}"
        doubts.append(f"if that column is each ray's delay, head it {heading}")
    if 2 * filled <= len(times) * users:
        doubts.append("most users have no ray at most times, so give rays of one block one time")
    if doubts:
        warn(f"{path}: each of its {len(times)} times is read as a block; {'; else '.join(doubts)}")


def _values(table: TextTable, rows: list[TextRow], columns: list[Column]) -> dict[str, Floats]:
    """Returns each column's numbers, with angles in radians and times in seconds."""
    numbers = table.numbers(rows, [column.position for column in columns])
    for column, values in zip(columns, numbers.T, strict=True):
        if np.isnan(values).any():
            line = rows[np.isnan(values).argmax()].line
            raise InputError(
                f"{table.name}, line {line}: {column.name} is NaN; correct or remove the ray"
            )
        check_values(table.name, column, values)
    return {c.name: values * c.scale for c, values in zip(columns, numbers.T, strict=True)}


def _amplitude(column: Column, values: Floats) -> Floats:
    if column.unit == "linear":
        return values
    return amplitude_of(-values if column.name == "loss" else values)


def _users_by_marker(
    table: TextTable, body: list[TextRow], width: int, *, must_split: bool
) -> tuple[list[TextRow], Ints]:
    """Returns the rows of rays and the user of each, in a table that has no column for users.

    A short line of text such as ``<ue>`` begins the next user.
    """
    markers = {
        row.line
        for row in body
        if not row.comment and len(row.cells) < width - 1 and not is_number(row.cells[0])
    } or {row.line for row in body if row.comment}
    rows = [row for row in body if not row.comment and row.line not in markers]
    user = np.searchsorted(sorted(markers), [row.line for row in rows])
    if rows and user[-1] == user[0]:
        problem = f"{table.name} has no column for user, and no line of text between users"
        if must_split:
            raise InputError(
                f"{problem}; add either, or name the columns with {setting('columns')}"
            )
        warn(f"{problem}, so it is read as one user")
    return rows, user - user[:1]


def _users_by_label(table: TextTable, rows: list[TextRow], column: int) -> Ints:
    """Returns the user of each row.

    Users are in numerical order or, if named, in order of appearance.
    """
    labels = [row.cell(column).lower() for row in rows]
    numbered = 2 * sum(map(is_number, labels)) >= len(labels)
    for row, label in zip(rows, labels, strict=True):
        where = f"{table.name}, line {row.line}"
        if label in _PADDING:
            raise InputError(f"{where}: no user; fill it in")
        if _SUMMARY.match(label):
            raise InputError(f"{where}: {row.cell(column)!r} is not a user; remove the row")
        if is_number(label) != numbered:
            raise InputError(
                f"{where}: user {row.cell(column)!r} stands among "
                f"{'numbers' if numbered else 'names'}; correct it, or remove the row"
            )
    if numbered:
        return np.unique(table.numbers(rows, [column])[:, 0], return_inverse=True)[1]
    rays = Counter(labels)
    _check_spelling(table.name, rays)
    order = {label: at for at, label in enumerate(rays)}
    return np.array([order[label] for label in labels])


def _check_spelling(file: str, rays: Counter[str]) -> None:
    """Warns of two names that differ by a slip, rather than by a number or a last letter."""
    by_number: dict[str, list[str]] = {}
    for name in rays:
        by_number.setdefault(" ".join(re.findall(r"\d+|(?<![a-z])[a-z]$", name)), []).append(name)
    for names in by_number.values():
        for at, name in enumerate(names[:256]):
            if close := difflib.get_close_matches(name, names[:at], n=1, cutoff=0.65):
                message = (
                    f"{file}: {name!r} and {close[0]!r} are read as two users, of {rays[name]} "
                    f"and {rays[close[0]]} rays; if they are one, spell them alike"
                )
                warn(message)
