"""A scenario folder of DeepMIMO v4: for each quantity, a matrix of users × paths."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beambits.base.arrays import Floats, Ints, dimensions
from beambits.base.errors import InputError, warn
from beambits.base.messages import setting
from beambits.files.containers import empty_shape, open_array, reading
from beambits.files.rays import Rays, amplitude_of
from beambits.files.reading import Reading, shown
from beambits.files.text import parse_json, read_text
from beambits.files.variables import by_number

_PARAMS = "params.json"
_LINK = re.compile(r"power_(t\d+_tx\d+)_r(\d+)\.(mat|npz|npy)")
# The base station transmits in the trace, so its end of a ray is the departure.
_QUANTITIES = ("power", "phase", "aod_az", "aod_el", "delay")
_AODT = "Aerial Omniverse Digital Twin"
_SIONNA = "Sionna Ray Tracing"
_INSITE = "Remcom Wireless Insite"


class _Params(NamedTuple):
    """The contents of ``params.json``.

    ``sending`` are the sets that are base stations, and not users.
    """

    carrier_hz: float | None = None
    sending: frozenset[int] = frozenset()
    tracer: str = ""


def is_deepmimo(path: Path) -> bool:
    """Tells whether ``path`` means a DeepMIMO scenario. No other kind of channel is a folder."""
    return path.is_dir() or (path.name == _PARAMS and bool(_scenes(path.parent)))


def read_deepmimo(path: Path, base_station: int | None, phase_includes_delay: bool | None) -> Rays:
    """Returns the rays of one transmitter, counted from 0, to the users of all its receiver sets.

    If the scenario has a folder for each scene, those are its time steps.
    """
    folder = path if path.is_dir() else path.parent
    if not (scenes := _scenes(folder)):
        raise InputError(
            f"{path} is a folder, and holds no DeepMIMO v4 file such as "
            "power_t001_tx000_r000.mat; name the channel's file itself"
        )
    station = _station(path, _links(scenes[0]), base_station)
    params = _params(folder, scenes[0])
    found = [_scene(scene, station, params.sending) for scene in scenes]
    if len({users for users, *_ in found}) > 1:
        raise InputError(f"the scenes of {path} differ in their users; name one scene's folder")
    user = np.concatenate([user for _, user, _ in found])
    power_dbw, phase, azimuth, vertical, delay_s = np.hstack([columns for *_, columns in found])
    return Rays(
        steps=len(scenes),
        users=found[0][0],
        step=np.repeat(np.arange(len(scenes)), [len(user) for _, user, _ in found]),
        user=user,
        amplitude=amplitude_of(power_dbw),  # For 0 dBW sent.
        phase_rad=np.radians(phase),
        azimuth_rad=np.radians(azimuth),
        zenith_rad=np.radians(_zenith_deg(vertical, params.tracer, path)),
        delay_s=delay_s,
        phase_includes_delay=_includes_delay(params.tracer, phase_includes_delay),
        carrier_hz=params.carrier_hz,
        carrier_is_stated=bool(params.carrier_hz),
        reading=Reading(file=shown(path), axes=f"DeepMIMO rays of {station}"),
    )


def _scenes(folder: Path) -> list[Path]:
    """Returns the folder itself if it holds rays, or else its folders that do, in order."""
    if _links(folder):
        return [folder]
    with reading(folder):
        below = sorted(filter(Path.is_dir, folder.iterdir()), key=by_number)
    return [scene for scene in below if _links(scene)]


def _station(path: Path, links: list[tuple[str, ...]], base_station: int | None) -> str:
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
    return stations[base_station or 0]


def _scene(folder: Path, station: str, sending: frozenset[int]) -> tuple[int, Ints, Floats]:
    """Returns the number of users, each ray's user, and the (quantities, rays)."""
    own = {int(to): f"{station}_r{to}.{kind}" for at, to, kind in _links(folder) if at == station}
    if not own:
        raise InputError(f"{folder} has no rays of {station}; name one scene's folder")
    names = [name for to, name in own.items() if to not in sending] or list(own.values())
    sets = [_matrices(folder, name) for name in names]
    firsts = np.cumsum([0, *(matrices.shape[1] for matrices in sets)])
    present = [~np.isnan(matrices[0]) for matrices in sets]
    user = np.concatenate([at + np.nonzero(p)[0] for at, p in zip(firsts, present, strict=False)])
    columns = np.hstack([matrices[:, p] for matrices, p in zip(sets, present, strict=True)])
    if (broken := ~np.isfinite(columns[1:])).any():
        quantity, ray = np.argwhere(broken)[0]
        raise InputError(
            f"{folder}: a ray of user {user[ray]} has a power and no {_QUANTITIES[1 + quantity]}; "
            "convert or download the scenario again"
        )
    return int(firsts[-1]), user, columns


def _zenith_deg(vertical: Floats, tracer: str, path: Path) -> Floats:
    """Returns the angle from +z.

    DeepMIMO's converter for AODT stores the angle from the horizon.
    """
    zenith = 90 - vertical if tracer == _AODT else vertical
    if (is_outside := np.abs(zenith - 90) > 90.01).any():
        remedy = f'if it is from the horizon, set raytracer_name in {_PARAMS} to "{_AODT}"'
        if tracer == _AODT:
            remedy = f'if it is from the zenith, set raytracer_name in {_PARAMS} to "{_INSITE}"'
        raise InputError(f"{path} has an aod_el of {vertical[is_outside][0]:.4g}°; {remedy}")
    return zenith


def _includes_delay(tracer: str, stated: bool | None) -> bool:
    """Tells whether the phases hold the delays. Those that are converted from Sionna do not."""
    if stated is False and tracer == _INSITE:
        raise InputError(
            f"Wireless InSite's phases hold their delays; drop "
            f"{setting('phase_includes_delay', False)}"
        )
    return tracer != _SIONNA if stated is None else stated


def _links(folder: Path) -> list[tuple[str, ...]]:
    """Returns the transmitter, the receiver set and the kind of file, of each link."""
    with reading(folder):
        found = (_LINK.fullmatch(file.name) for file in sorted(folder.iterdir()))
        return [each.groups() for each in found if each]


def _params(folder: Path, first_scene: Path) -> _Params:
    path = next((at / _PARAMS for at in (folder, first_scene) if (at / _PARAMS).exists()), None)
    if path is None:
        warn(
            f"{folder / _PARAMS} is missing, so the carrier and the tracer are not known; put it "
            f"there, or set {setting('carrier_ghz')}"
        )
        return _Params()
    params: Any = parse_json(read_text(path), str(path))[0]
    with reading(path):
        sets = params.get("txrx_sets", {}).values()
        sending = frozenset(int(each["id"]) for each in sets if each.get("is_tx"))
        tracing = params["rt_params"]
        carrier_hz = float(tracing["frequency"])
        tracer = (tracing.get("raytracer_name") or "").strip()
    if not tracer:
        warn(f'{path} names no tracer, so it is read as from "{_INSITE}"; set its raytracer_name')
    elif tracer not in (_INSITE, _SIONNA, _AODT):
        warn(f'{path} names an unknown tracer, {tracer!r}, so it is read as from "{_INSITE}"')
    return _Params(carrier_hz, sending, tracer)


def _matrices(folder: Path, link: str) -> Floats:
    """Returns the matrices of one link, as (quantities, users, paths)."""
    if shape := empty_shape(folder / f"power_{link}"):  # No user of this set has a path.
        return np.zeros((len(_QUANTITIES), shape[0], 0))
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
