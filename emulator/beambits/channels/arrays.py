"""A channel that is given as an array of gains, with or without their delays."""

from collections.abc import Iterator

import numpy as np

from beambits.base.arrays import Complexes, Floats
from beambits.base.errors import InputError, warn
from beambits.base.messages import setting
from beambits.channels.multipath import Paths
from beambits.files.channel_array import ChannelArray
from beambits.files.ray_columns import SECONDS
from beambits.frontend.order import OWN_ORDER, places, warn_of_order
from beambits.scenario.settings import Scenario

_LONGEST_DELAY_S = 1e-2


def gains_and_delays(
    source: ChannelArray, users: list[int], scenario: Scenario, name: str
) -> tuple[Complexes, Floats | None]:
    """Reads the gains of ``users`` from ``source``, and their delays in seconds if it has any.

    Both are (steps, subcarriers, antennas, users, paths), with the antennas in the array's own
    order. A path that misses an antenna has no gain there. Messages call the source ``name``.
    """
    gains = source.read(users)
    delays = source.read_delays(users)
    if delays is None and scenario.delay_unit:
        raise InputError(
            f"{name} has no delays; name them with {setting('delays')}, or drop "
            f"{setting('delay_unit')}"
        )
    if delays is not None:
        is_silent = (gains == 0) | np.isnan(gains)
        in_seconds = scenario.delay_unit in (None, "s")
        is_padding = ((delays == -1) & (is_silent | in_seconds)) | (np.isnan(delays) & is_silent)
        gains = np.where(is_padding, 0, gains)
        delays = np.where(gains == 0, 0, delays) * SECONDS[scenario.delay_unit or "s"]
        delays = _plausible(delays, source, scenario, name)
    array = scenario.antenna_array
    order = scenario.data_order(source.antenna_axes, name)
    if not scenario.antenna_order:
        snapshots = np.moveaxis(gains[:: max(1, len(gains) // 16)].sum(axis=-1), 2, -1)
        warn_of_order(array, order, snapshots.reshape(-1, array.size), name)
    if order == OWN_ORDER:
        return gains, delays
    own = places(array, order)
    return gains[:, :, own], None if delays is None else delays[:, :, own]


def as_paths(gains: Complexes, delay_s: Floats) -> Iterator[Paths]:
    """Yields each step's paths, from gains and delays of (steps, antennas, users, paths).

    A path with no gain is padding, and is left out.
    """
    for gain, delay in zip(gains.transpose(0, 2, 3, 1), delay_s.transpose(0, 2, 3, 1), strict=True):
        present = gain.any(axis=-1)
        reaches = gain[present] != 0
        own = delay[present]
        mean = own.sum(axis=1) / reaches.sum(axis=1)
        yield Paths(
            transmitters=len(gain),
            user=np.nonzero(present)[0],
            delay_s=mean,
            gains=gain[present],
            skew_s=(own - mean[:, None]) * reaches,
        )


def _plausible(
    delays: Floats, source: ChannelArray, scenario: Scenario, name: str
) -> Floats | None:
    """Returns ``delays`` if they are plausible as seconds, and otherwise raises InputError.

    A narrowband run needs no delays. Unless they were asked for, it warns of ones that are too long
    and gets None.
    """
    longest = np.abs(delays).max()
    if longest < _LONGEST_DELAY_S:
        return delays
    if not np.isfinite(longest):
        raise InputError(f"{name} has a path whose delay is NaN or infinite; correct it")
    longest /= SECONDS[scenario.delay_unit or "s"]
    problem = (
        f"{name} has delays of up to {longest:.3g} in {source.reading.delays}, which are not in "
        f"{scenario.delay_unit or 'seconds'}; give their unit, as "
        f"{setting('delay_unit', 'ns' if longest > 10 else 'us')}"
    )
    if scenario.numerology or scenario.delays:
        raise InputError(problem)
    warn(problem)
    return None
