"""A channel's gains as an array with named axes, and their delays."""

import copy
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beambits.base.arrays import Array, Complexes, Floats, dimensions
from beambits.base.errors import InputError, warn
from beambits.base.limits import MOST_ANTENNAS, MOST_VALUES, within_limit
from beambits.base.messages import setting
from beambits.files.axes import advice_if_real, name_axes
from beambits.files.ray_columns import known_headings
from beambits.files.reading import Reading, shown
from beambits.files.stored import Stored, numbers

_AXES = ("block", "subcarrier", "antenna", "user", "path")
_READ_WHOLE = 2**22  # Only the wanted users are read from an array of more values.

Panel = tuple[int, ...]
"""The lengths of the antenna array's own axes."""


class ChannelArrays(NamedTuple):
    """A channel as Python gives it. With ``columns``, ``gains`` is a table of rays."""

    gains: Array
    delays: Array | None = None
    columns: str | None = None

    @classmethod
    def of(cls, given: Any, axes: str | None) -> "ChannelArrays":
        """Returns the channel from gains, or from a pair of gains and delays.

        Two arrays of one shape and kind are taken as one array with two rows.
        """
        if headings := _headings(given):
            columns = [_column(given[heading], heading) for heading in headings]
            if len({column.shape for column in columns}) > 1:
                raise InputError("the channel's columns differ in length; give a row for each ray")
            return cls(np.column_stack(columns), None, ",".join(headings))
        if isinstance(given, tuple | list) and len(given) == 2:
            first, second = (numbers(each, "the channel") for each in given)
            has_complex_paths = first.dtype.kind == "c" and "path" in str(axes).lower()
            if second.dtype.kind != "c" and (first.shape != second.shape or has_complex_paths):
                return cls(first, second)
        return cls(numbers(given, "the channel"))


def _headings(given: Any) -> list[str]:
    """Returns the column names of a data frame, a dictionary or records, if they are of rays."""
    names = getattr(getattr(given, "dtype", None), "names", None) or getattr(given, "columns", ())
    headings = list(given if isinstance(given, Mapping) else names)
    is_text = all(isinstance(heading, str) for heading in headings)
    return headings if is_text and known_headings(headings) > 1 else []


def _column(values: Any, heading: str) -> Array:
    """Returns a column as numbers.

    Users that have names are numbered in the order of their appearance.
    """
    column = np.asarray(values)
    if column.dtype.kind in "OUS" and heading.lower().startswith("user"):
        order = {label: at for at, label in enumerate(dict.fromkeys(column.tolist()))}
        column = np.array([order[label] for label in column.tolist()])
    return numbers(column, f"the column {heading!r}").ravel()


class AmbiguousDelays(InputError):
    """The error for delays that fit their gains in several ways, or not as the user said."""


class ChannelArray:
    """A channel array holds amplitude gains, which are read for some users at a time.

    Axes of one name are merged.

    ``subcarriers`` is 0 if there is no such axis.
    """

    def __init__(
        self, stored: Stored, axes: str | None, path: Path | None, panel: Panel | None
    ) -> None:
        self._name = name = str(path or "the array")
        if not (stored.in_pieces and stored.size > _READ_WHOLE):
            stored = stored.in_memory()
        named = name_axes(stored, axes or _default_axes(stored, name, panel), _AXES, name)
        if "antenna" not in named.names:
            raise InputError(f"{setting('axes', axes)} has no antenna axis; name one")
        self._named = named
        self._delays: Stored | None = None
        self.steps, subcarriers, self.antennas, self.users, self.paths = map(named.length, _AXES)
        self.subcarriers = subcarriers if "subcarrier" in named.names else 0
        within_limit(
            f"the antenna count of {name}", self.antennas, MOST_ANTENNAS, f"check {setting('axes')}"
        )
        self.reading = Reading(
            file=shown(path) if path else None,
            variable=stored.name or None,
            shape=list(stored.shape),
            axes=named.understood,
            subcarriers=self.subcarriers or None,
        )
        self.antenna_axes = named.lengths("antenna")
        if axes is None and self.users > self.antennas:
            self._warn(
                f"is read as {self.antennas} antennas × {self.users} users; if it is the other way "
                f"round, add {setting('axes', 'user,antenna')}"
            )
        elif self.antennas == 1 and self.paths > 1:
            self._warn(f"is read as having one antenna; if it has more, check {setting('axes')}")

    @classmethod
    def of(
        cls, arrays: ChannelArrays, axes: str | None, panel: Panel | None, delay_axes: str | None
    ) -> "ChannelArray":
        if arrays.delays is not None and not axes:
            raise InputError(
                "gains with delays need their axes named, as Scenario(axes='antenna,user,path')"
            )
        channel = cls(Stored.of(arrays.gains), axes, None, panel)
        if arrays.delays is not None:
            channel.add_delays(Stored.of(arrays.delays, "the second array"), delay_axes)
        return channel

    def keep_in_memory(self) -> bool:
        """Reads all users, so that they outlast the file. Returns False if they are too many."""
        if self._named.stored.size > MOST_VALUES:
            return False
        self._named = replace(self._named, stored=self._named.stored.in_memory())
        if self._delays:
            self._delays = self._delays.in_memory()
        return True

    def on_steps(self, first: int, count: int) -> "ChannelArray":
        """Returns a view of ``count`` time steps from ``first`` on, or of as many as there are."""
        view, axes = copy.copy(self), self._named.axes_called("block")
        view.steps = min(count, self.steps - first)
        shape = self._named.stored.shape
        places = np.unravel_index(first + np.arange(view.steps), [shape[at] for at in axes])

        def cut(stored: Stored) -> Stored:
            values = np.moveaxis(stored.load(), axes, range(len(axes)))[places]
            values = values.reshape(view.steps, *[1] * (len(axes) - 1), *values.shape[1:])
            return Stored.of(np.moveaxis(values, range(len(axes)), axes))

        view._named = replace(self._named, stored=cut(self._named.stored))
        view._delays = self._delays and cut(self._delays)
        return view

    def has_paths(self, user: int) -> bool:
        return bool(np.nan_to_num(self._read(self._named.stored, [user])).any())

    def read(self, users: Sequence[int]) -> Complexes:
        """Returns the gains of some users, as (steps, subcarriers, antennas, users, paths).

        A path that is all NaN is padding, and becomes 0.
        """
        gains = self._read(self._named.stored, users).astype(complex)
        if "path" in self._named.names:
            gains = np.where(np.isnan(gains).all(axis=2, keepdims=True), 0, gains)
        if np.isfinite(gains).all() and gains.any() and not gains.imag.any():
            self._warn(f"is wholly real; {advice_if_real(self._named)}")
        return gains

    def read_delays(self, users: Sequence[int]) -> Floats | None:
        """Returns the paths' delays in the shape that :meth:`read` gives, or None without any."""
        return self._read(self._delays, users).astype(float) if self._delays else None

    def add_delays(self, delays: Stored, axes: str | None) -> None:
        """Gives the paths their delays.

        The delays' axes are some of the gains' axes: as ``axes`` says, or else in the same order.
        """
        named = self._named
        shape = self._named.stored.shape
        if "path" not in named.names or self.subcarriers or delays.is_complex:
            raise InputError(
                f"{self._name}: delays must be real, and go with gains that have a path axis and "
                f"no subcarrier axis; check {setting('delays')} and {setting('axes')}"
            )
        lengths = [length for length in delays.shape if length > 1]
        longer = [axis for axis, length in enumerate(shape) if length > 1]
        if axes:
            stated = name_axes(delays, axes, _AXES, f"{delays.name} in {self._name}")
            names = [n for n, length in zip(stated.names, delays.shape, strict=True) if length > 1]
            orders = itertools.permutations(longer, len(lengths))
            fits = [each for each in orders if [named.names[axis] for axis in each] == names][:1]
        else:
            fits = list(itertools.combinations(longer, len(lengths)))
        fits = [each for each in fits if [shape[axis] for axis in each] == lengths]
        fits = [each for each in fits if set(named.axes_called("path")) & set(longer) <= set(each)]
        fits = [each for each in fits if set(named.axes_called("user")) & set(each)] or fits
        if len(fits) != 1:
            ways = dict.fromkeys(",".join(named.names[at] or "" for at in fit) for fit in fits)
            error = AmbiguousDelays if fits or axes else InputError
            raise error(
                f"{self._name}: the delays {delays} do not fit the gains ({dimensions(shape)}) in "
                "just one way; name their axes, as "
                + " or ".join(setting("delay_axes", way) for way in ways or ["user,path"])
            )
        values = delays.load().reshape(lengths).transpose(np.argsort(fits[0]))
        values = values.reshape([n if axis in fits[0] else 1 for axis, n in enumerate(shape)])
        self._delays = Stored.of(np.broadcast_to(values, shape))
        self.reading = replace(self.reading, delays=delays.name)

    def _read(self, stored: Stored, users: Sequence[int]) -> Array:
        size = stored.size // self.users * len(users)
        within_limit(f"the number of values in {self._name}", size, MOST_VALUES, "save fewer")
        named = self._named
        axes = self._named.axes_called("user")
        order = np.argsort([_AXES.index(name or "user") for name in named.names], kind="stable")

        def one(user: int) -> Array:
            index = [slice(None)] * len(named.names)
            places = np.unravel_index(user, [stored.shape[axis] for axis in axes])
            for axis, place in zip(axes, map(int, places), strict=True):
                index[axis] = slice(place, place + 1)
            values = stored.read(tuple(index)).transpose(order)
            return values.reshape(self.steps, -1, self.antennas, self.paths)

        return np.stack([one(user) for user in users], axis=3)

    def _warn(self, doubt: str) -> None:
        warn(f"{self._name} {doubt}")


def _longer(lengths: Iterable[int]) -> tuple[int, ...]:
    return tuple(length for length in lengths if length > 1)


def _default_axes(stored: Stored, name: str, panel: Panel | None) -> str:
    if panel and len(_longer(panel)) > 1 and stored.shape == _longer(panel):
        return ",".join(["antenna"] * len(stored.shape))  # One user, as the panel sees it.
    if stored.gathered == 1 and math.prod(stored.shape[1:]) == max(stored.shape[1:]):
        return "user,antenna"
    if not (stored.gathered or any(length > 1 for length in stored.shape[2:])) and stored.shape:
        return ",".join(["antenna", "user", *["block"] * len(stored.shape)][: len(stored.shape)])
    choices = "antenna, user, block, subcarrier, path"
    if not stored.is_complex:
        choices += ", iq"
    if stored.gathered:
        choices += "; the gathered axis comes first"
    raise InputError(
        f"{name} has shape {dimensions(stored.shape) or '()'}; say with {setting('axes')} which "
        f"axis is which, in order, from {choices}"
    )
