"""A scenario folder of DeepMIMO v4: for each quantity, a matrix of users × paths."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from beambits.base.arrays import Floats, dimensions
from beambits.base.errors import InputError, warn
from beambits.base.messages import setting
from beambits.files.containers import open_array, reading
from beambits.files.rays import Rays, amplitude_of
from beambits.files.reading import Reading, shown
from beambits.files.text import parse_json, read_text

_PARAMS = "params.json"
_LINK = re.compile(r"power_(t\d+_tx\d+)_r(\d+)\.(mat|npz|npy)")
# The base station transmits in the trace, so its end of a ray is the departure.
_QUANTITIES = ("power", "phase", "aod_az", "aod_el", "delay")


def is_deepmimo(path: Path) -> bool:
    """Whether ``path`` means a DeepMIMO scenario. No other kind of channel is a folder."""
    return path.is_dir() or (path.name == _PARAMS and bool(_links(path.parent)))


def read_deepmimo(path: Path, base_station: int | None, phase_includes_delay: bool | None) -> Rays:
    """The rays of one transmitter, counted from 0, to the users of all its receiver sets."""
    folder = path if path.is_dir() else path.parent
    if not (links := _links(folder)):
        raise InputError(
            f"{path} is a folder, and holds no DeepMIMO v4 file such as "
            "power_t001_tx000_r000.mat; name the channel's file itself"
        )
    if phase_includes_delay is False:
        raise InputError(
            f"DeepMIMO's phases hold their delays; drop {setting('phase_includes_delay', False)}"
        )
    stations = list(dict.fromkeys(station for station, *_ in links))
    if (base_station or 0) >= len(stations):
        raise InputError(
            f"{path} has no transmitter {base_station}; set base_station from 0 to "
            f"{len(stations) - 1}"
        )
    if base_station is None and len(stations) > 1:
        warn(
            f"{path} has {len(stations)} transmitters; choose one, as {setting('base_station', 0)}"
        )
    carrier_hz, sending = _params(folder / _PARAMS)
    station = stations[base_station or 0]
    own = {int(to): f"{station}_r{to}.{kind}" for at, to, kind in links if at == station}
    names = [name for to, name in own.items() if to not in sending] or list(own.values())
    sets = [_matrices(folder, name) for name in names]
    firsts = np.cumsum([0, *(matrices.shape[1] for matrices in sets)])
    present = [~np.isnan(matrices[0]) for matrices in sets]
    user = np.concatenate([at + np.nonzero(p)[0] for at, p in zip(firsts, present, strict=False)])
    columns = np.hstack([matrices[:, p] for matrices, p in zip(sets, present, strict=True)])
    if (broken := ~np.isfinite(columns[1:])).any():
        quantity, ray = np.argwhere(broken)[0]
        raise InputError(
            f"{path}: a ray of user {user[ray]} has a power and no {_QUANTITIES[1 + quantity]}; "
            "convert or download the scenario again"
        )
    power_dbw, phase, azimuth, zenith, delay_s = columns
    return Rays(
        steps=1,
        users=int(firsts[-1]),
        step=np.zeros(len(user), int),
        user=user,
        amplitude=amplitude_of(power_dbw),  # For 0 dBW sent.
        phase_rad=np.radians(phase),
        azimuth_rad=np.radians(azimuth),
        zenith_rad=np.radians(zenith),
        delay_s=delay_s,
        phase_includes_delay=True,
        carrier_hz=carrier_hz,
        carrier_is_stated=bool(carrier_hz),
        reading=Reading(file=shown(path), axes=f"DeepMIMO rays of {station}"),
    )


def _links(folder: Path) -> list[tuple[str, ...]]:
    """The transmitter, the receiver set and the kind of file, of each link."""
    with reading(folder):
        found = (_LINK.fullmatch(file.name) for file in sorted(folder.iterdir()))
        return [each.groups() for each in found if each]


def _params(path: Path) -> tuple[float | None, set[int]]:
    """The carrier, and the sets that transmit: those are base stations, and not users."""
    if not path.exists():
        warn(
            f"{path} is missing, so the carrier is not known; put it there, or set "
            f"{setting('carrier_ghz')}"
        )
        return None, set()
    params: Any = parse_json(read_text(path), str(path))[0]
    with reading(path):
        sets = params.get("txrx_sets", {}).values()
        sending = {int(each["id"]) for each in sets if each.get("is_tx")}
        return float(params["rt_params"]["frequency"]), sending


def _matrices(folder: Path, link: str) -> Floats:
    """The matrices of one link, as (quantities, users, paths)."""
    found: list[Floats] = []
    for quantity in _QUANTITIES:
        file = folder / f"{quantity}_{link}"
        with open_array(file, None, prefer_complex=False) as held:
            if held.is_complex or len(held.shape) != 2 or (found and held.shape != found[0].shape):
                raise InputError(
                    f"{file} is {dimensions(held.shape)}, and not real users × paths like the "
                    "power; keep one antenna at each end in the trace, and convert it again"
                )
            found.append(held.load())
    return np.array(found, float)
