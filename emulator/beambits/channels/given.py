"""A user's own channel: which users are taken, and how it meets the scenario's link budget."""

import itertools
import math
import re
import warnings
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from beambits.base.arrays import Array, Complexes, Floats, abs2
from beambits.base.errors import InputError, InputWarning
from beambits.base.limits import MOST_USERS, MOST_VALUES, within_limit
from beambits.base.seeds import Stream, generator
from beambits.channels.cell import transmit_snr_db
from beambits.files.channels import ChannelArray, open_channel
from beambits.files.rays import Rays
from beambits.files.reading import Reading, range_db
from beambits.frontend.beams import steering
from beambits.scenario.settings import Scenario

_PLAUSIBLE_SNR_DB = (-30, 70)  # Of the strongest user, over the whole array.
_USABLE_SNR_DB = (-250, 250)  # Beyond these, float32 gains underflow or overflow.
_RAYS_AT_ONCE = 256
_FLAT = 0.1  # The most RMS delay spread, in samples, of a channel that counts as flat.


def read_channel(
    scenario: Scenario, array: Array | None = None
) -> tuple[Scenario, Complexes, Reading]:
    """The amplitude gains, (steps, antennas, users), in the scenario's file or in ``array``.

    The scenario comes back with the carrier that the file implies.
    """
    name = str(scenario.channel or "the array")
    opened = (
        open_channel(
            scenario.channel,
            variable=scenario.variable,
            axes=scenario.axes,
            columns=scenario.columns,
            base_station=scenario.base_station,
            phase_includes_delay=scenario.phase_includes_delay,
        )
        if scenario.channel
        else nullcontext(ChannelArray.of(np.asarray(array), scenario.axes))
    )
    with opened as source:
        users = _pick_users(source, scenario, name)
        if isinstance(source, Rays):
            scenario = _with_carrier(scenario, source, name)
            matrix = _sum_rays(source, users, scenario, name)
        else:
            for key in ("phase_includes_delay", "traced_power_dbm"):
                if getattr(scenario, key) is not None:
                    raise InputError(f"{name} is an array, and {key} describes rays; drop it")
            matrix = source.read(users)
    steps, antennas, _ = matrix.shape
    reading = replace(
        source.reading,
        antennas=antennas,
        users=len(users),
        blocks=steps,
        users_in_file=source.users,
        picked_users=users,
    )
    return scenario, matrix, reading


def _pick_users(source: ChannelArray | Rays, scenario: Scenario, name: str) -> list[int]:
    """Positions in the file, from 0."""
    count = scenario.users if "users" in scenario.model_fields_set else None
    if scenario.pick_users == "random":
        order = generator(scenario.seed, Stream.USERS).permutation(source.users).tolist()
        users = sorted(itertools.islice(filter(source.has_paths, order), scenario.users))
        count, held = scenario.users, f"{name} has {len(users)} users with paths"
    elif scenario.pick_users:
        users = _listed_users(scenario.pick_users, source.users, name)
        held = f"--pick-users lists {len(users)} users"
    else:
        users, held = list(range(source.users)), f"{name} has {source.users} users"
    if count and count > len(users):
        raise InputError(f"{held}, not {count}; lower --users")
    remedy = "choose some with --users or --pick-users, or check --axes"
    within_limit(f"the user count of {name}", count or len(users), MOST_USERS, remedy)
    return users[:count]


def _listed_users(text: str, held: int, name: str) -> list[int]:
    users: list[int] = []
    for item in text.split(","):
        if not (found := re.fullmatch(r"\s*(\d+)\s*(?:[-:]\s*(\d+)\s*)?", item)):
            raise InputError(
                f"--pick-users cannot be {text!r}; write random, or a list such as 0,5,10-13"
            )
        first, last = int(found[1]), int(found[2] or found[1])
        if not first <= last < held:
            raise InputError(
                f"{name} has users 0 to {held - 1}, counted from 0, and not {item.strip()}; "
                "correct --pick-users"
            )
        users += range(first, last + 1)
    if len(set(users)) < len(users):
        raise InputError("--pick-users lists a user twice; list each once")
    return users


def _with_carrier(scenario: Scenario, rays: Rays, name: str) -> Scenario:
    given = "carrier_ghz" in scenario.model_fields_set
    if rays.carrier_hz and not given:
        return scenario.replace(carrier_ghz=rays.carrier_hz / 1e9)
    traced_ghz = (rays.carrier_hz or 0) / 1e9
    if rays.carrier_is_stated and not math.isclose(traced_ghz, scenario.carrier_ghz):
        _warn(f"{name} was traced at {traced_ghz:g} GHz, not {scenario.carrier_ghz:g}")
    elif not given and rays.delay_s.any() and not rays.phase_includes_delay:
        _warn(f"{name} does not give its carrier, so 28 GHz is taken; set --carrier-ghz")
    return scenario


def _ray_gains(rays: Rays, scenario: Scenario, name: str) -> Complexes:
    """``a · exp(j(φ − 2π f_c τ))``, unless φ holds the second term already."""
    amplitude, phase = rays.amplitude, rays.phase_rad
    if scenario.traced_power_dbm is not None:
        if not rays.in_dbm:
            raise InputError(
                f"{name} gives gains, not dBm; drop --traced-power-dbm, or head them power_dbm"
            )
        amplitude = amplitude / 10 ** (scenario.traced_power_dbm / 20)
    elif rays.in_dbm and scenario.snr_db is None:
        raise InputError(
            f"{name} gives received power, which is a gain only beside the tracer's transmit "
            "power; give that with --traced-power-dbm"
        )
    if rays.phase_includes_delay is None and rays.delay_s.any():
        _warn(
            f"{name}: each ray is turned by its delay as well as by its phase; if the phase "
            "holds the delay already, as in Wireless InSite and DeepMIMO, add "
            "--phase-includes-delay, or else confirm with --no-phase-includes-delay"
        )
    if not rays.phase_includes_delay:
        phase = phase - 2 * np.pi * scenario.carrier_ghz * 1e9 * rays.delay_s
    return amplitude * np.exp(1j * phase)


def _sum_rays(rays: Rays, users: list[int], scenario: Scenario, name: str) -> Complexes:
    """``h[n] = Σ gain · exp(−j 2π n ϑ)``, for an array along −y at half a wavelength."""
    size = rays.steps * scenario.antennas * len(users)
    within_limit(f"steps × antennas × users of {name}", size, MOST_VALUES, "lower --users")
    column = np.full(rays.users, -1)
    column[users] = range(len(users))
    kept = np.flatnonzero(column[rays.user] >= 0)
    matrix = np.zeros((rays.steps, len(users), scenario.antennas), dtype=complex)
    with np.errstate(invalid="ignore", over="ignore"):  # The caller reports what is not finite.
        gains = _ray_gains(rays, scenario, name)
        angles = np.sin(rays.zenith_rad) * np.sin(rays.azimuth_rad) / 2
        for start in range(0, len(kept), _RAYS_AT_ONCE):
            some = kept[start : start + _RAYS_AT_ONCE]
            responses = steering(scenario.antennas, angles[some]) * gains[some]
            np.add.at(matrix, (rays.step[some], column[rays.user[some]]), responses.T)
        link = rays.step[kept] * len(users) + column[rays.user[kept]]
        spread_s = _widest_delay_spread(link, abs2(gains[kept]), rays.delay_s[kept])
    if spread_s * scenario.bandwidth_hz > _FLAT:
        _warn(
            f"{name} is not flat over {scenario.bandwidth_hz / 1e6:g} MHz: its delay spread "
            f"reaches {spread_s * 1e9:.3g} ns, and this run sees it at the carrier alone"
        )
    return np.ascontiguousarray(matrix.swapaxes(1, 2))


def _widest_delay_spread(link: Array, power: Floats, delay_s: Floats) -> float:
    """The largest RMS delay spread of any link, for rays numbered by their ``link``."""
    share = power / np.maximum(np.bincount(link, power), np.finfo(float).tiny)[link]
    mean = np.bincount(link, share * delay_s)[link]
    return float(np.sqrt(np.bincount(link, share * (delay_s - mean) ** 2).max(initial=0)))


def over_noise(
    matrix: Complexes, scenario: Scenario, reading: Reading
) -> tuple[Complexes, Reading]:
    """Scales amplitude gains by the link budget, or to ``snr_db`` for the users that have paths."""
    name = reading.file or "the channel array"
    if not np.isfinite(matrix).all():
        step, antenna, user = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(
            f"{name} has NaN or infinity at antenna {antenna}, user {user}, block {step}; "
            "replace it, with 0 if there is no path"
        )
    peak = np.abs(matrix).max()
    if peak == 0:
        raise InputError(
            f"{name} is zero throughout; choose another --variable, or --pick-users random"
        )
    matrix = matrix / peak
    power = abs2(matrix)
    of_users, living = power.mean(axis=(0, 1)), matrix.any(axis=(0, 1))
    if scenario.snr_db is None:
        gain_db = transmit_snr_db(scenario) + 20 * np.log10(peak)
    else:
        gain_db = scenario.snr_db - 10 * np.log10(of_users[living].mean())

    strongest_db = gain_db + 10 * np.log10(power.sum(axis=1).max())
    advice = (
        f"{name} gives its strongest user an SNR of {strongest_db:.0f} dB, which is implausible; "
        "if the channel is normalised, set the SNR per antenna with --snr-db"
    )
    if not _USABLE_SNR_DB[0] < strongest_db < _USABLE_SNR_DB[1]:
        raise InputError(advice)
    if not _PLAUSIBLE_SNR_DB[0] < strongest_db < _PLAUSIBLE_SNR_DB[1]:
        _warn(advice)
    dead = np.flatnonzero(~living).tolist()
    if dead:
        _warn(
            f"{name}: {len(dead)} of the {len(living)} users taken have no path, and get no rate; "
            "--pick-users random takes only users that have one"
        )
    snr_range_db = range_db(of_users * 10 ** (gain_db / 10))
    reading = replace(reading, users_without_path=dead, snr_range_db=snr_range_db)
    return matrix * 10 ** (gain_db / 20), reading


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)
