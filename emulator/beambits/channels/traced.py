"""A ray tracer's rays, as paths at the scenario's array."""

import math
from collections.abc import Iterator

import numpy as np

from beambits.base.arrays import Complexes
from beambits.base.errors import InputError, warn
from beambits.base.limits import MOST_VALUES, within_limit
from beambits.base.messages import setting
from beambits.channels.multipath import Paths
from beambits.files.rays import Rays
from beambits.scenario.settings import Scenario


def traced_paths(rays: Rays, users: list[int], scenario: Scenario, name: str) -> Iterator[Paths]:
    """Yields each time step's paths: the rays of ``users``, who are numbered in that order."""
    array = scenario.antenna_array
    gains = _ray_gains(rays, scenario, name)
    if array.polarisations == 2:
        warn(f"{name} has no polarisations, so each ray is split equally between the two")
        gains = gains / np.sqrt(2)
    number = np.full(rays.users, -1)
    number[users] = range(len(users))
    kept = np.flatnonzero((number[rays.user] >= 0) & (rays.amplitude != 0))
    if scenario.numerology:  # Only then are all steps' rays held at once.
        size = len(kept) * array.size
        within_limit(
            f"rays × antennas of {name}", size, MOST_VALUES // 2, f"lower {setting('users')}"
        )
    kept = kept[np.argsort(rays.step[kept], kind="stable")]
    for some in np.split(kept, np.searchsorted(rays.step[kept], np.arange(1, rays.steps))):
        size = len(some) * array.size
        within_limit(
            f"rays × antennas in a step of {name}", size, MOST_VALUES, f"lower {setting('users')}"
        )
        yield Paths.of_waves(
            len(users),
            number[rays.user[some]],
            rays.delay_s[some],
            gains[some, None],
            array.lag_cycles(rays.azimuth_rad[some], rays.zenith_rad[some]),
            scenario.carrier_ghz * 1e9,
        )


def with_carrier(scenario: Scenario, stated_ghz: float | None, rays: Rays, name: str) -> Scenario:
    """Returns the scenario at the carrier of the trace, unless the user stated one."""
    given = stated_ghz is not None
    if rays.carrier_hz and not given:
        return scenario.replace(carrier_ghz=rays.carrier_hz / 1e9)
    traced_ghz = (rays.carrier_hz or 0) / 1e9
    if rays.carrier_is_stated and not math.isclose(traced_ghz, scenario.carrier_ghz):
        warn(f"{name} was traced at {traced_ghz:g} GHz, not {scenario.carrier_ghz:g}")
    elif not given and rays.delay_s.any() and not rays.phase_includes_delay:
        warn(f"{name} does not give its carrier, so 28 GHz is taken; set {setting('carrier_ghz')}")
    return scenario


def _ray_gains(rays: Rays, scenario: Scenario, name: str) -> Complexes:
    """Returns each ray's gain ``a · exp(j(φ − 2π f_c τ))``, unless φ holds the delay already."""
    amplitude = rays.amplitude
    phase = rays.phase_rad
    if scenario.traced_power_dbm is not None:
        if not rays.in_dbm:
            raise InputError(
                f"{name} gives gains, not dBm; drop {setting('traced_power_dbm')}, or head them "
                "power_dbm"
            )
        amplitude = amplitude / 10 ** (scenario.traced_power_dbm / 20)
    elif rays.in_dbm and scenario.snr_db is None:
        raise InputError(
            f"{name} gives received power, which is a gain only beside the tracer's transmit "
            f"power; give that with {setting('traced_power_dbm')}"
        )
    if rays.phase_includes_delay is None and rays.delay_s.any():
        warn(
            f"{name}: each ray is turned by its delay as well as by its phase; if the phase holds "
            "the delay already, as in Wireless InSite, add "
            f"{setting('phase_includes_delay', True)}, or else confirm with "
            f"{setting('phase_includes_delay', False)}"
        )
    if not rays.phase_includes_delay:
        phase = phase - 2 * np.pi * scenario.carrier_ghz * 1e9 * rays.delay_s
    return amplitude * np.exp(1j * phase)
