"""A user's channel in any form, as an array with named axes or as rays."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from beambits.base.errors import InputError
from beambits.files.channel_array import ChannelArray, Panel
from beambits.files.containers import is_container, open_array
from beambits.files.matrix_text import holds_complex, parse_matrix
from beambits.files.qd import parse_qd
from beambits.files.ray_table import is_ray_table, parse_ray_table
from beambits.files.rays import Rays
from beambits.files.sigmf_reader import find_sigmf
from beambits.files.stored import Stored
from beambits.files.text import read_text

_DELAY_NAMES = ("tau", "delay", "delays", "pathDelays", "path_delays")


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
    base_station: int = 0,
    phase_includes_delay: bool | None = None,
) -> Iterator[ChannelArray | Rays]:
    """Tells the format from the file's content."""
    if find_sigmf(path):
        raise InputError(f"{path} is a signal, not a channel; use beambits stream")
    if is_container(path):
        _refuse(path, "holds arrays", columns=columns)
        with open_array(path, variable) as stored:
            array = ChannelArray(stored, axes, path, panel)
            if delays:
                with open_array(path, delays, prefer_complex=False) as found:
                    array.add_delays(found, delay_axes)
            elif array.paths > 1 and not array.subcarriers:
                _look_for_delays(array, path, stored.name, delay_axes)
            yield array
        return
    _refuse(path, "is text", delays=delays)
    text = read_text(path)
    if re.search(r'\{\s*"\w+"\s*:', text[:1000]):
        _refuse(path, "lists rays", variable=variable, axes=axes, columns=columns)
        yield parse_qd(text, path, base_station, phase_includes_delay)
    elif columns or is_ray_table(text):
        _refuse(path, "lists rays", variable=variable, axes=axes)
        yield parse_ray_table(text, path, columns, phase_includes_delay)
    elif axes or holds_complex(text):
        _refuse(path, "is text", variable=variable)
        yield ChannelArray(Stored.of(parse_matrix(text, str(path)).values), axes, path, panel)
    else:
        raise InputError(
            f"{path} is not a channel that beambits can tell by itself; if it lists rays, name "
            "its columns, as --columns user,gain_db,phase_deg,azimuth_deg; if it is a matrix, "
            "name its axes, as --axes antenna,user,iq where real and imaginary parts alternate"
        )


def _look_for_delays(array: ChannelArray, path: Path, gains: str, axes: str | None) -> None:
    """Under the usual names, beside the gains. If none fits, the paths simply have no delays."""
    owner, last = re.findall(r"(.*\.|)[^.{(]*(.*)", gains.partition(",")[0])[0]
    for name in _DELAY_NAMES if gains else ():
        with suppress(InputError), open_array(path, owner + name + last) as found:
            array.add_delays(found, axes)
            return


def _refuse(path: Path, kind: str, **settings: str | None) -> None:
    for name, value in settings.items():
        if value:
            raise InputError(f"{path} {kind}, so --{name} does not apply; drop it")
