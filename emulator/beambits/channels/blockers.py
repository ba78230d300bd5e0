"""Drawn blockers: strong transmitters in the line of sight, which are not served."""

from dataclasses import replace

import numpy as np

from beambits.base.arrays import Ints
from beambits.base.seeds import RandomStream, generator
from beambits.channels.block import BlockChannel
from beambits.channels.multipath import Multipath, Paths
from beambits.scenario.settings import Scenario

_USUAL_DB = 30.0


def draw_blockers(scenario: Scenario, drop: int, beams: Ints | None = None) -> BlockChannel:
    """Draws the blockers of a drop, as a channel of their own on all beams, or on ``beams``.

    Each is one plane wave that does not fade, ``blocker_db`` over the noise at every antenna. Its
    azimuth is uniform over ±90°, and its elevation over ``elevation_spread_deg``.
    """
    rng = generator(scenario.seed, RandomStream.BLOCKERS, drop)
    count, array = scenario.blockers, scenario.antenna_array
    across, up = rng.uniform(-1, 1, (count, 2)).T
    azimuth, elevation = across * np.pi / 2, up * np.radians(scenario.elevation_spread_deg)
    level_db = _USUAL_DB if scenario.blocker_db is None else scenario.blocker_db
    paths = Paths.of_waves(
        count,
        np.arange(count),
        np.zeros(count),
        np.full((count, 1), 10 ** ((level_db - scenario.analog.loss_db) / 20), dtype=complex),
        array.lag_cycles(azimuth, np.pi / 2 - elevation),
        scenario.carrier_ghz * 1e9,
    )
    channel = Multipath(paths, scenario.analog, scenario).block()
    return channel if beams is None else channel.on(beams, count)


def with_blockers(channel: BlockChannel, blockers: BlockChannel) -> BlockChannel:
    """Returns ``channel`` with ``blockers`` as its last transmitters."""
    # Beams stay the fastest axis in memory.
    by_transmitter = [each.matrix.swapaxes(-1, -2) for each in (channel, blockers)]
    return replace(
        channel,
        matrix=np.concatenate(by_transmitter, axis=-2).swapaxes(-1, -2),
        snr=np.hstack([channel.snr, blockers.snr]),
        mean_snr=np.hstack([channel.mean_snr, blockers.snr]),
    )
