"""A user's channel in any form, as an array with named axes or as rays."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from beambits.base.arrays import dimensions
from beambits.base.errors import InputError
from beambits.base.messages import setting
from beambits.files.channel_array import AmbiguousDelays, ChannelArray, Panel
from beambits.files.containers import is_container, open_array
from beambits.files.deepmimo import is_deepmimo, read_deepmimo
from beambits.files.delays import look_for_delays, named_delays
from beambits.files.matrix_text import holds_complex, parse_matrix
from beambits.files.qd import parse_qd
from beambits.files.ray_table import is_ray_table, parse_ray_table
from beambits.files.rays import Rays
from beambits.files.sigmf_reader import find_sigmf
from beambits.files.stored import Stored
from beambits.files.table import parse_table, table_of
from beambits.files.text import read_text

_HEADINGS = {"block": "time", "user": "user"}


@contextmanager
def open_channel(
    path: Path,
    *,
    variable: str | None = None,
    axes: str | None = None,
    panel: Panel | None = None,
    delays: str | None = None,
    delay_axes: str | None = None,
    columns: str | None = None,
    base_station: int | None = None,
    phase_includes_delay: bool | None = None,
    needs_delays: bool = True,
) -> Iterator[ChannelArray | Rays]:
    """Opens a channel file, whose format is told from its content."""
    of_arrays = {"axes": axes, "delays": delays, "delay_axes": delay_axes}
    if find_sigmf(path):
        raise InputError(f"{path} is a signal, not a channel; use beambits stream")
    if is_deepmimo(path):
        _refuse(path, "lists rays", variable=variable, columns=columns, **of_arrays)
        yield read_deepmimo(path, base_station, phase_includes_delay)
        return
    if is_container(path):
        with open_array(path, variable, prefer_complex=not columns) as stored:
            if columns:
                _refuse(path, "is read as rays", delays=delays, delay_axes=delay_axes)
                yield rays_in(stored, path, columns, axes, phase_includes_delay)
                return
            array = ChannelArray(stored, axes, path, panel)
            if delays:
                array.add_delays(named_delays(path if stored.name else None, delays), delay_axes)
            elif array.paths > 1 and not array.subcarriers and stored.name:
                try:
                    look_for_delays(array, path, stored.name, delay_axes)
                except AmbiguousDelays:
                    if needs_delays:
                        raise
            yield array
        return
    text = read_text(path)
    if re.search(r'\{\s*"\w+"\s*:', text[:1000]):
        _refuse(path, "lists rays", variable=variable, columns=columns, **of_arrays)
        yield parse_qd(text, path, base_station or 0, phase_includes_delay)
    elif columns or is_ray_table(text):
        _refuse(path, "lists rays", variable=variable, **of_arrays)
        yield parse_ray_table(parse_table(text, str(path)), path, columns, phase_includes_delay)
    elif axes or holds_complex(text):
        _refuse(path, "is text", variable=variable)
        array = ChannelArray(Stored.of(parse_matrix(text, str(path)).values), axes, path, panel)
        if delays:
            array.add_delays(named_delays(None, delays), delay_axes)
        yield array
    else:
        raise InputError(
            f"{path} is not a channel that beambits can tell by itself; if it lists rays, name its "
            f"columns, as {setting('columns', 'user,gain_db,phase_deg,azimuth_deg')}; if it is a "
            f"matrix, name its axes, as {setting('axes', 'antenna,user,iq')} where real and "
            "imaginary parts alternate"
        )


def rays_in(
    stored: Stored, path: Path | None, columns: str, axes: str | None, includes_delay: bool | None
) -> Rays:
    """Returns an array as a table of rays.

    ``axes`` name all its axes but the last, if it is no matrix.
    """
    name = path or Path("the array")
    shape = [*stored.shape]
    if axes:
        stored, columns = _unstacked(stored, str(name), columns, axes)
    table = table_of(stored, str(name), columns.count(",") + 1)
    rays = parse_ray_table(table, name, columns, includes_delay)
    file = rays.reading.file if path else None
    variable = stored.name or None
    return replace(rays, reading=replace(rays.reading, file=file, variable=variable, shape=shape))


def _unstacked(stored: Stored, name: str, columns: str, axes: str) -> tuple[Stored, str]:
    """Returns an array of rays as a matrix, with first columns for its blocks and users, and the
    headings of that matrix."""
    names = [each.strip().lower().removesuffix("s") for each in axes.split(",")]
    *lengths, width = stored.shape
    is_known = len(set(names)) == len(names) and set(names) <= {"block", "user", "path"}
    if not (is_known and len(names) == len(lengths) and width == columns.count(",") + 1):
        raise InputError(
            f"{name} has shape {dimensions(stored.shape)}; let {setting('columns')} name the "
            f"{width} entries of its last axis, and name each other axis once, as "
            f"{setting('axes', 'block,user,path')}"
        )
    places = dict(zip(names, np.indices(lengths).reshape(len(lengths), -1), strict=True))
    added = {_HEADINGS[axis]: at for axis, at in places.items() if axis in _HEADINGS}
    matrix = np.column_stack([*added.values(), stored.load().reshape(-1, width)])
    return Stored.of(matrix, stored.name), ",".join([*added, columns])


def _refuse(path: Path, kind: str, **settings: str | None) -> None:
    for name, value in settings.items():
        if value:
            raise InputError(f"{path} {kind}, so {setting(name)} does not apply; drop it")
