"""A user's channel, from any form to (blocks, antennas, users) of amplitude gains."""

import math
import re
import warnings
from pathlib import Path

import numpy as np

from beambits.arrays import Array, Complexes, dimensions
from beambits.channels.array import steering
from beambits.errors import InputError, InputWarning
from beambits.files.axes import name_axes
from beambits.files.containers import is_container, open_array
from beambits.files.rays import Rays, parse_qd, parse_ray_table
from beambits.files.sigmf_reader import find_sigmf
from beambits.files.text import read_text
from beambits.limits import MOST_ANTENNAS, MOST_USERS, MOST_VALUES, within_limit
from beambits.scenario import Scenario

_AXES = ("block", "antenna", "user", "path")
_RAYS_AT_ONCE = 256


def read_channel(path: Path, scenario: Scenario) -> tuple[Scenario, Complexes]:
    """The channel in a file, and the scenario with the carrier that the file implies."""
    if find_sigmf(path):
        raise InputError(f"{path} is a signal, not a channel; use beambits stream")
    if is_container(path):
        with open_array(path, scenario.variable) as stored:
            _layout(stored.shape, scenario, str(path))  # Refuses what it can before reading.
            return scenario, arrange_channel(stored.load(), scenario, str(path))

    if scenario.variable or scenario.axes:
        raise InputError(
            f"{path} lists rays, and has no variables or axes; drop --variable and --axes"
        )
    text = read_text(path)
    if re.search(r'\{\s*"\w+"\s*:', text[:1000]):
        rays = parse_qd(text, path, scenario.base_station)
    else:
        rays = parse_ray_table(text, str(path))
    scenario = _with_carrier(scenario, rays, path)
    return scenario, _sum_rays(rays, scenario, str(path))


def arrange_channel(array: Array, scenario: Scenario, name: str) -> Complexes:
    """Orders the axes, merges those of one name, sums paths, and keeps the first users."""
    if array.dtype.kind not in "iufc" or not array.size:
        raise InputError(f"{name} holds {array.dtype} of shape {array.shape}; give complex gains")
    order, sizes, users = _layout(array.shape, scenario, name)
    if scenario.axes is None and users > sizes[1]:
        message = (
            f"{name} is read as {sizes[1]} antennas × {sizes[2]} users; "
            "if it is the other way round, add --axes user,antenna"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    kept = array.transpose(order).reshape(sizes)[:, :, :users]
    return np.ascontiguousarray(kept, dtype=complex).sum(axis=3)


def _layout(
    shape: tuple[int, ...], scenario: Scenario, name: str
) -> tuple[list[int], list[int], int]:
    """How to transpose to the order of ``_AXES``, the sizes then, and the users to keep."""
    if scenario.axes is None and any(length > 1 for length in shape[2:]):
        raise InputError(
            f"{name} has shape {dimensions(shape)}; "
            "say which axis is which, such as --axes antenna,user,block"
        )
    if scenario.axes is None:
        names: list[str | None] = ["antenna", "user", *[None] * len(shape)]
    else:
        names = name_axes(scenario.axes, shape, _AXES, name)
        if "antenna" not in names:
            raise InputError(f"--axes {scenario.axes} has no antenna axis; name one")
    groups = [[at for at in range(len(shape)) if (names[at] or "block") == axis] for axis in _AXES]
    sizes = [math.prod(shape[at] for at in group) for group in groups]
    within_limit(f"the antenna count of {name}", sizes[1], MOST_ANTENNAS, "check --axes")
    return [at for group in groups for at in group], sizes, _users(sizes[2], scenario, name)


def _users(held: int, scenario: Scenario, name: str) -> int:
    if "users" not in scenario.model_fields_set:
        within_limit(f"the user count of {name}", held, MOST_USERS, "add --users, or check --axes")
        return held
    if scenario.users > held:
        raise InputError(f"{name} has {held} users, not {scenario.users}; lower --users or drop it")
    return scenario.users


def _with_carrier(scenario: Scenario, rays: Rays, path: Path) -> Scenario:
    given = "carrier_ghz" in scenario.model_fields_set
    if rays.carrier_hz and not given:
        return scenario.replace(carrier_ghz=rays.carrier_hz / 1e9)
    if rays.carrier_hz and not math.isclose(rays.carrier_hz, scenario.carrier_ghz * 1e9):
        message = (
            f"{path} was traced at {rays.carrier_hz / 1e9:g} GHz, not {scenario.carrier_ghz:g}"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    elif not given and rays.delay_s.any():
        message = f"{path} does not give its carrier, so 28 GHz is taken; set --carrier-ghz"
        warnings.warn(message, InputWarning, stacklevel=2)
    return scenario


def _sum_rays(rays: Rays, scenario: Scenario, name: str) -> Complexes:
    """``h[n] = Σ a · exp(j(φ − 2π f_c τ)) · exp(−j 2π n ϑ)``, for an array along y at λ/2."""
    users = _users(rays.users, scenario, name)
    size = rays.steps * scenario.antennas * users
    within_limit(f"steps × antennas × users of {name}", size, MOST_VALUES, "lower --users")
    matrix = np.zeros((rays.steps, users, scenario.antennas), dtype=complex)
    kept = np.flatnonzero(rays.user < users)
    with np.errstate(invalid="ignore"):  # The caller reports what is not finite.
        turn = rays.phase_rad - 2 * np.pi * scenario.carrier_ghz * 1e9 * rays.delay_s
        gains = rays.amplitude * np.exp(1j * turn)
        angles = np.sin(rays.zenith_rad) * np.sin(rays.azimuth_rad) / 2
        for start in range(0, len(kept), _RAYS_AT_ONCE):
            some = kept[start : start + _RAYS_AT_ONCE]
            responses = steering(scenario.antennas, angles[some]) * gains[some]
            np.add.at(matrix, (rays.step[some], rays.user[some]), responses.T)
    return np.ascontiguousarray(matrix.swapaxes(1, 2))
