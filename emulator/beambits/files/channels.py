"""A user's channel in any form, as an array with named axes or as rays."""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from beambits.base.arrays import Array, Complexes, dimensions
from beambits.base.errors import InputError, InputWarning
from beambits.base.limits import MOST_ANTENNAS, MOST_VALUES, within_limit
from beambits.files.axes import advice_if_real, name_axes
from beambits.files.containers import is_container, open_array
from beambits.files.matrix_text import holds_complex, parse_matrix
from beambits.files.qd import parse_qd
from beambits.files.ray_table import is_ray_table, parse_ray_table
from beambits.files.rays import Rays
from beambits.files.reading import Reading, shown
from beambits.files.sigmf_reader import find_sigmf
from beambits.files.stored import Stored
from beambits.files.text import read_text

_AXES = ("block", "antenna", "user", "path")
_READ_WHOLE = 2**22  # Of a larger array, only the users that are wanted are read.


class ChannelArray:
    """Amplitude gains, of which some users at a time can be read. Axes of one name are merged."""

    def __init__(self, stored: Stored, axes: str | None, path: Path | None) -> None:
        self._name = name = str(path or "the array")
        if not (stored.in_pieces and stored.size > _READ_WHOLE):
            stored = stored.in_memory()
        self._named = named = name_axes(stored, axes or _default_axes(stored, name), _AXES, name)
        if "antenna" not in named.names:
            raise InputError(f"--axes {axes} has no antenna axis; name one")
        self.steps, self.antennas, self.users, _ = map(named.length, _AXES)
        within_limit(f"the antenna count of {name}", self.antennas, MOST_ANTENNAS, "check --axes")
        self.reading = Reading(
            file=shown(path) if path else None,
            variable=stored.name or None,
            shape=list(stored.shape),
            axes=named.understood,
        )
        if axes is None and self.users > self.antennas:
            self._warn(
                f"is read as {self.antennas} antennas × {self.users} users; if it is the other "
                "way round, add --axes user,antenna"
            )
        elif self.antennas == 1 and named.length("path") > 1:
            self._warn("is read as having one antenna; if it has more, check --axes")

    @classmethod
    def of(cls, array: Array, axes: str | None) -> "ChannelArray":
        if array.dtype.kind not in "iufc" or not array.size:
            raise InputError(
                f"the array holds {array.dtype} of shape {array.shape}; give complex gains"
            )
        return cls(Stored.of(array), axes, None)

    def has_paths(self, user: int) -> bool:
        return bool(np.nan_to_num(self._read_user(user)).any())

    def read(self, users: Sequence[int]) -> Complexes:
        """(steps, antennas, users), with paths summed. A path that is NaN throughout is padding."""
        size = self._named.stored.size // self.users * len(users)
        within_limit(f"the number of values in {self._name}", size, MOST_VALUES, "save fewer")
        gains = np.stack([self._read_user(user) for user in users], axis=2)
        if "path" in self._named.names:
            gains = np.where(np.isnan(gains).all(axis=1, keepdims=True), 0, gains)
        if np.isfinite(gains).all() and gains.any() and not gains.imag.any():
            self._warn(f"is wholly real; {advice_if_real(self._named)}")
        return gains.sum(axis=3)

    def _read_user(self, user: int) -> Complexes:
        """(steps, antennas, paths)."""
        named, axes = self._named, self._named.axes_called("user")
        within_limit(
            f"the number of values for each user in {self._name}",
            named.stored.size // self.users,
            MOST_VALUES,
            "save fewer",
        )
        places = np.unravel_index(user, [named.stored.shape[axis] for axis in axes])
        index = [slice(None)] * len(named.names)
        for axis, place in zip(axes, map(int, places), strict=True):
            index[axis] = slice(place, place + 1)
        order = np.argsort([_AXES.index(name or "user") for name in named.names], kind="stable")
        values = named.stored.read(tuple(index)).transpose(order)
        return values.astype(complex).reshape(self.steps, self.antennas, -1)

    def _warn(self, doubt: str) -> None:
        warnings.warn(f"{self._name} {doubt}", InputWarning, stacklevel=3)


def _default_axes(stored: Stored, name: str) -> str:
    if stored.gathered == 1 and math.prod(stored.shape[1:]) == max(stored.shape[1:]):
        return "user,antenna"
    if not (stored.gathered or any(length > 1 for length in stored.shape[2:])) and stored.shape:
        return ",".join(["antenna", "user", *["block"] * len(stored.shape)][: len(stored.shape)])
    names = "antenna, user, block, path" + ("" if stored.is_complex else ", iq")
    raise InputError(
        f"{name} has shape {dimensions(stored.shape) or '()'}; say with --axes which axis is "
        f"which, in order, from {names}" + "; the gathered axis comes first" * bool(stored.gathered)
    )


@contextmanager
def open_channel(
    path: Path,
    *,
    variable: str | None = None,
    axes: str | None = None,
    columns: str | None = None,
    base_station: int = 0,
    phase_includes_delay: bool | None = None,
) -> Iterator[ChannelArray | Rays]:
    """Tells the format from the file's content."""
    if find_sigmf(path):
        raise InputError(f"{path} is a signal, not a channel; use beambits stream")
    if is_container(path):
        _refuse(path, "holds arrays", columns=columns)
        with open_array(path, variable) as stored:
            yield ChannelArray(stored, axes, path)
        return
    text = read_text(path)
    if re.search(r'\{\s*"\w+"\s*:', text[:1000]):
        _refuse(path, "lists rays", variable=variable, axes=axes, columns=columns)
        yield parse_qd(text, path, base_station, phase_includes_delay)
    elif columns or is_ray_table(text):
        _refuse(path, "lists rays", variable=variable, axes=axes)
        yield parse_ray_table(text, path, columns, phase_includes_delay)
    elif axes or holds_complex(text):
        _refuse(path, "is text", variable=variable)
        yield ChannelArray(Stored.of(parse_matrix(text, str(path)).values), axes, path)
    else:
        raise InputError(
            f"{path} is not a channel that beambits can tell by itself; if it lists rays, name "
            "its columns, as --columns user,gain_db,phase_deg,azimuth_deg; if it is a matrix, "
            "name its axes, as --axes antenna,user,iq where real and imaginary parts alternate"
        )


def _refuse(path: Path, kind: str, **settings: str | None) -> None:
    for name, value in settings.items():
        if value:
            raise InputError(f"{path} {kind}, so --{name} does not apply; drop it")
