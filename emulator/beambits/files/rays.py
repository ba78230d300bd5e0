"""Ray lists: NIST Q-D output, and CSV tables."""

import difflib
import re
import warnings
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from beambits.arrays import Floats, Ints
from beambits.errors import InputError, InputWarning
from beambits.files.table import Row, Table, is_number, parse_table
from beambits.files.text import parse_json, read_text


@dataclass(frozen=True)
class Rays:
    """Rays into the base station, an entry each. ``step`` and ``user`` count from 0."""

    steps: int
    users: int
    step: Ints
    user: Ints
    amplitude: Floats
    phase_rad: Floats
    azimuth_rad: Floats
    zenith_rad: Floats
    delay_s: Floats
    carrier_hz: float | None = None


_QD_KEYS = ("Gain", "Phase", "AOAAZ", "AOAEL", "Delay")


def parse_qd(text: str, path: Path, base_station: int) -> Rays:
    """The links of ``qdOutput.json`` into one node, users in order of ``TX``."""
    values = parse_json(text, str(path))
    links = values[0] if isinstance(values[0], list) else values
    settings = _qd_settings(path)
    try:
        links = [{key.upper(): value for key, value in link.items()} for link in links]
        inbound = [link for link in links if int(link["RX"]) == base_station]
        first_arrays = [
            link for link in inbound if not any(int(link.get(k, 0)) for k in ("PAA_TX", "PAA_RX"))
        ]
        users = [
            _qd_link(link, int(settings.get("numberOfTimeDivisions", 1)))
            for link in sorted(first_arrays, key=lambda link: int(link["TX"]))
        ]
        carrier_hz = float(settings["carrierFrequency"]) if "carrierFrequency" in settings else None
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError) as error:
        cause = f"no {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path} is not NIST Q-D output ({cause}); give qdOutput.json as it was written"
        ) from None
    if not users:
        nodes = sorted({int(link["RX"]) for link in links})
        raise InputError(
            f"{path} has no link into node {base_station}; set base_station to one of {nodes}"
        )
    if len(first_arrays) < len(inbound):
        warnings.warn(f"{path}: only array 0 of each node is used", InputWarning, stacklevel=2)
    steps = max(1, *map(len, users))
    if any(0 < len(user) < steps for user in users):
        raise InputError(f"{path} has links with different numbers of time steps; trace it again")

    cells = [
        (step, user, rays) for user, link in enumerate(users) for step, rays in enumerate(link)
    ]
    counts = [rays.shape[1] for _, _, rays in cells]
    gain_db, phase, azimuth, zenith, delay = np.hstack([np.empty((5, 0)), *(c[2] for c in cells)])
    return Rays(
        steps,
        len(users),
        np.repeat([cell[0] for cell in cells], counts).astype(int),
        np.repeat([cell[1] for cell in cells], counts).astype(int),
        _from_db(gain_db),
        phase,
        np.radians(azimuth),
        np.radians(zenith),
        delay,
        carrier_hz,
    )


def _qd_link(link: dict[str, Any], steps: int) -> list[Floats]:
    """For each time step, a (5, rays) array. MATLAB writes a list of one as a bare value."""

    def by_step(value: Any) -> list[Any]:
        if not isinstance(value, list):
            return [value]
        nested = any(isinstance(item, list) for item in value) or len(value) in (0, steps)
        return value if nested else [value]

    columns = [by_step(link[key.upper()]) for key in _QD_KEYS]
    return [np.array(rays, dtype=float).reshape(5, -1) for rays in zip(*columns, strict=True)]


def _qd_settings(path: Path) -> dict[str, str]:
    """``paraCfgCurrent.txt``, beside the file or where the ray tracer leaves it."""
    folders = path.resolve().parents[:4]
    places = [folders[0], *(folder / "Input" for folder in folders)]
    for file in (place / "paraCfgCurrent.txt" for place in places):
        if file.is_file():
            return dict(re.findall(r"^(\w+)\s+(\S+)", read_text(file), flags=re.M))
    return {}


_ANGLE = {"deg": np.pi / 180, "degrees": np.pi / 180, "rad": 1.0, "radians": 1.0}
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_UNITS: dict[str, dict[str, float]] = {  # The empty unit is that of a Q-D file.
    "user": {"": 1, "id": 1, "index": 1},
    "gain": {"": 1, "db": 1, "linear": 1},
    "phase": {"": 1.0, **_ANGLE},
    "azimuth": {"": _ANGLE["deg"], **_ANGLE},
    "zenith": {"": _ANGLE["deg"], **_ANGLE},
    "delay": {"": 1.0, **_SECONDS},
    "time": {"": 1, "step": 1, "index": 1, **_SECONDS},
}
_REQUIRED = ("user", "gain", "phase", "azimuth")


def parse_ray_table(text: str, name: str) -> Rays:
    """A table with a ray a row, under a header that names its columns and maybe their units."""
    table = parse_table(text, name)
    header = max(table.rows[:50], key=lambda row: len(_known_columns(row)), default=None)
    if header is None or not _known_columns(header):
        raise InputError(
            f"{name} is not a channel that beambits reads; give .npy, .npz, .mat, NIST Q-D output, "
            "or a CSV table of rays with the header user,gain,phase,azimuth"
        )
    rows = [row for row in table.rows if row.line > header.line and not row.comment]
    if rows and not any(map(is_number, rows[0].cells)):  # A row of units.
        headings = zip_longest(header.cells, rows.pop(0).cells, fillvalue="")
        header = replace(header, cells=[" ".join(heading).strip() for heading in headings])
    columns = _columns(name, header)
    if not rows:
        raise InputError(f"{name} has a header and no rays; add a row for each ray")
    for row in rows:
        if not max(at for at, _ in columns.values()) < len(row.cells) <= len(header.cells):
            raise InputError(
                f"{name}, line {row.line}: {len(row.cells)} cells under {len(header.cells)} "
                "headings; fill every column, and separate with semicolons if numbers have commas"
            )

    measured = [column for column in columns if column != "user"]
    numbers = table.numbers(rows, [columns[column][0] for column in measured])
    values = dict(zip(measured, numbers.T, strict=True))
    for column, column_values in values.items():
        if np.isnan(column_values).any():
            line = rows[np.isnan(column_values).argmax()].line
            raise InputError(f"{name}, line {line}: {column} is NaN; correct or remove the ray")
    _check_units(name, {column: values[column] for column in measured if not columns[column][1]})
    values = {column: values[column] * _UNITS[column][columns[column][1]] for column in measured}

    user = _user_numbers(table, rows, columns["user"][0])
    times, step = np.unique(values.get("time", np.zeros(len(rows))), return_inverse=True)
    if 2 * len(set(zip(step, user, strict=True))) <= len(times) * (user.max() + 1):
        message = f"{name}: most users have no ray at most times; give rays of one block one time"
        warnings.warn(message, InputWarning, stacklevel=2)
    return Rays(
        len(times),
        int(user.max()) + 1,
        step,
        user,
        values["gain"] if columns["gain"][1] == "linear" else _from_db(values["gain"]),
        values["phase"],
        values["azimuth"],
        values.get("zenith", np.full(len(rows), np.pi / 2)),
        values.get("delay", np.zeros(len(rows))),
    )


def _heading(cell: str) -> tuple[str, str]:
    """``Gain (dB)`` and ``gain_db`` both give ``("gain", "db")``."""
    words = re.findall(r"[a-z0-9]+", re.sub("[µμ]", "u", cell.lower()).replace("°", " deg"))
    whole = "".join(words)
    column = next((column for column in _UNITS if whole.startswith(column)), whole)
    return column, whole.removeprefix(column)


def _known_columns(row: Row) -> set[str]:
    return {_heading(cell)[0] for cell in row.cells} & _UNITS.keys()


def _columns(name: str, header: Row) -> dict[str, tuple[int, str]]:
    """The position and the unit of each known column."""
    columns: dict[str, tuple[int, str]] = {}
    for at, cell in enumerate(header.cells):
        column, unit = _heading(cell)
        where = f"{name}, line {header.line}"
        if column in _UNITS:
            if column in columns:
                raise InputError(f"{where}: two columns give the {column}; remove one")
            if unit not in _UNITS[column]:
                allowed = ", ".join(f"{column}_{known}".rstrip("_") for known in _UNITS[column])
                raise InputError(f"{where}: {cell!r} has an unknown unit; write one of {allowed}")
            columns[column] = at, unit
        elif column.startswith("elevation"):
            raise InputError(
                f"{where}: {cell!r} is ambiguous; give zenith, with 90° at the horizon"
            )
        elif close := difflib.get_close_matches(column, _UNITS, n=1, cutoff=0.75):
            raise InputError(f"{where}: unknown column {cell!r}; did you mean {close[0]!r}?")
        elif cell:
            warnings.warn(f"{name}: column {cell!r} is not used", InputWarning, stacklevel=2)
    if missing := [column for column in _REQUIRED if column not in columns]:
        raise InputError(f"{name} has no column for {', '.join(missing)}; add it to the header")
    return columns


def _check_units(name: str, unlabelled: dict[str, Floats]) -> None:
    """Speaks up when a column with no unit does not look as if it had the usual one."""
    doubts = {
        "gain": (lambda x: ((x > 0) & (x <= 1)).all(), "dB", "gain_db or gain_linear"),
        "phase": (lambda x: (np.abs(x) > 4 * np.pi).any(), "radians", "phase_rad or phase_deg"),
        "azimuth": (lambda x: 0 < np.abs(x).max() < 6.3, "degrees", "azimuth_deg or azimuth_rad"),
        "zenith": (lambda x: 0 < np.abs(x).max() < 3.2, "degrees", "zenith_deg or zenith_rad"),
        "delay": (lambda x: (x > 1e-2).any(), "seconds", "delay_s, delay_us or delay_ns"),
    }
    for column, (suspect, unit, headings) in doubts.items():
        if column in unlabelled and suspect(unlabelled[column]):
            message = (
                f"{name}: {column} is read as {unit}, but does not look it; head it {headings}"
            )
            warnings.warn(message, InputWarning, stacklevel=2)


def _user_numbers(table: Table, rows: list[Row], column: int) -> Ints:
    """Users in numerical order or, if they have names, in order of appearance."""
    labels = [row.cells[column].lower() for row in rows]
    if all(map(is_number, labels)):
        return np.unique(table.numbers(rows, [column])[:, 0], return_inverse=True)[1]
    if "" in labels:
        raise InputError(f"{table.name}, line {rows[labels.index('')].line}: no user; fill it in")
    order = {label: at for at, label in enumerate(dict.fromkeys(labels))}
    return np.array([order[label] for label in labels])


def _from_db(gain_db: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return 10 ** (gain_db / 20)
