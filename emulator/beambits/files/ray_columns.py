"""The columns of a table of rays: their headings and units, and values that belie them."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beambits.base.arrays import Floats
from beambits.base.errors import InputError, warn
from beambits.base.messages import setting

_ANGLE = {"deg": np.pi / 180, "degrees": np.pi / 180, "rad": 1.0, "radians": 1.0}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_UNITS: dict[str, dict[str, float]] = {  # The first unit of each is the usual one.
    "user": {"id": 1, "index": 1},
    "gain": {"db": 1, "dbm": 1, "linear": 1},
    "loss": {"db": 1},
    "power": {"dbm": 1, "db": 1},
    "phase": {"rad": 1.0} | _ANGLE,
    "azimuth": _ANGLE,
    "zenith": _ANGLE,
    "elevation": _ANGLE,
    "delay": SECONDS,
    "time": {"step": 1, "index": 1} | SECONDS,
}
_PREFIX = re.compile(
    r"(path|ray|rx|received)(?=gain|loss|power)|(time|path|propagation|excess)(?=delay)"
)
_ARRIVAL = re.compile(r"^(timeofarrival|arrivaltime|toa)")
_GIVES_WAY_TO = {"loss": ("gain",), "power": ("gain", "loss"), "elevation": ("zenith",)}
_SKIPPED = ("", "skip")


@dataclass(frozen=True)
class Column:
    """One column of a table of rays. ``unit`` is empty if its heading gave none."""

    name: str
    position: int
    unit: str

    @property
    def taken_unit(self) -> str:
        return self.unit or next(iter(_UNITS[self.name]))

    @property
    def scale(self) -> float:
        """The factor that turns the column's values into radians or seconds."""
        return _UNITS[self.name][self.taken_unit]

    def __str__(self) -> str:
        return self.name if self.name in ("user", "time") else f"{self.name}_{self.taken_unit}"


def known_headings(cells: Sequence[str]) -> int:
    """Counts the cells that name a column."""
    return len({_heading(cell)[0] for cell in cells} & _UNITS.keys())


def parse_headings(cells: Sequence[str], where: str) -> dict[str, Column]:
    """Returns the columns that are used, by name. ``where`` begins each message."""
    headings = [_heading(cell) for cell in cells]
    present = {name for name, _ in headings}
    columns: dict[str, Column] = {}
    for at, (cell, (name, unit)) in enumerate(zip(cells, headings, strict=True)):
        if name in _SKIPPED:
            continue
        if name in _UNITS and not present.intersection(_GIVES_WAY_TO.get(name, ())):
            if name in columns:
                raise InputError(
                    f"{where}: two columns give the {name}; name the columns with "
                    f"{setting('columns')}, with - for the one that is not at the base station"
                )
            if unit not in _UNITS[name] and (unit or name == "power"):
                allowed = ", ".join(f"{name}_{known}" for known in _UNITS[name])
                raise InputError(f"{where}: {cell!r} has an unknown unit; write one of {allowed}")
            columns[name] = Column(name, at, unit)
        elif close := difflib.get_close_matches(name, _UNITS.keys() - present, n=1, cutoff=0.75):
            raise InputError(f"{where}: unknown column {cell!r}; did you mean {close[0]!r}?")
        else:
            warn(f"{where}: column {cell!r} is not used")
    missing = [name for name in ("phase", "azimuth") if name not in columns]
    if columns.keys().isdisjoint(("gain", "loss", "power")):
        missing.insert(0, "gain")
    if missing:
        raise InputError(
            f"{where}: no column for {', '.join(missing)}; add it to the header, or name the "
            f"columns with {setting('columns')}"
        )
    return columns


def _heading(cell: str) -> tuple[str, str]:
    """Returns the name and the unit in a heading.

    ``Path gain (dB)`` and ``gain_db`` both give ``("gain", "db")``.
    """
    words = re.findall(r"[a-z0-9]+", re.sub("[µμ]", "u", cell.lower()).replace("°", " deg"))
    whole = _ARRIVAL.sub("delay", _PREFIX.sub("", "".join(words)))
    name = next((name for name in _UNITS if whole.startswith(name)), whole)
    return name, whole.removeprefix(name)


def check_values(file: str, column: Column, values: Floats) -> None:
    """Refuses values that cannot be what their heading says, and warns of unlikely ones."""
    values = values[np.isfinite(values)]
    if not values.any():
        return
    start = f"{file}: {column.name} is read as"
    if reason := _impossible(column, values):
        raise InputError(f"{start} {reason}")
    if reason := _unlikely(column, values):
        warn(f"{start} {reason}")


def _impossible(column: Column, values: Floats) -> str | None:
    name = column.name
    unit = column.unit
    least = values.min()
    most = values.max()
    degrees = np.degrees(values * column.scale).round(1)
    if name == "gain" and not unit and np.abs(values).max() <= (1 if most > 0 else 0.01):
        return "dB, but looks linear; head it gain_linear for amplitudes, or gain_db"
    if name == "gain" and not unit and least >= 0:
        return "dB, but is positive; head it loss for a path loss, gain_linear, or gain_db"
    if name == "gain" and unit == "linear" and most < -1:
        return "linear, but looks like dB; head it gain_db"
    if name == "loss" and most <= 0:
        return "a loss in dB, but is negative; head it gain_db"
    if name == "zenith" and degrees.min() < 0:
        return "the angle from +z, but is negative; if it is from the horizon, head it elevation"
    if name == "zenith" and degrees.max() > 180:
        return "the angle from +z, but exceeds 180°; head it zenith_deg or zenith_rad"
    if name == "elevation" and np.abs(degrees).max() > 90:
        return "the angle from the horizon, but exceeds 90°; if it is from +z, head it zenith"
    return None


def _unlikely(column: Column, values: Floats) -> str | None:
    name = column.name
    unit = column.unit
    largest = np.abs(values).max()
    degrees = np.degrees(values * column.scale)
    if not unit and name == "phase" and largest > 4 * np.pi:
        return "radians, but does not look it; head it phase_rad or phase_deg"
    if not unit and largest < {"azimuth": 6.3, "zenith": 3.2, "elevation": 1.6}.get(name, 0):
        return f"degrees, but does not look it; head it {name}_deg or {name}_rad"
    if not unit and name == "delay" and largest > 1e-2:
        return "seconds, but does not look it; head it delay_s, delay_us or delay_ns"
    if name == "gain" and unit == "db" and values.min() > 30:
        return "a gain, but looks like a path loss; if it is one, head it loss"
    if name == "zenith" and degrees.max() < 45:
        return (
            "the angle from +z, so every ray is steep; if it is from the horizon, head it elevation"
        )
    if name == "elevation" and degrees.min() > 45:
        return "the angle from the horizon, so every ray is steep; if it is from +z, head it zenith"
    return None
