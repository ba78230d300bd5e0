"""The observation from which a receiver with a known channel chooses beams or bits."""

from collections.abc import Mapping

import numpy as np

from beambits.allocation.policy import Observation
from beambits.channels.block import BlockChannel
from beambits.scenario.settings import Scenario


def observe(
    scenario: Scenario, due: Mapping[int, BlockChannel], *, with_channels: bool
) -> Observation:
    """Returns the observation of the blocks that are ``due``, which are keyed by their indices.

    Slow switching knows each path's mean power over the drop. Otherwise the receiver sees the first
    block of the period.
    """
    users, is_slow = scenario.users, scenario.switching == "slow"
    snr = np.array([channel.mean_snr if is_slow else channel.snr for channel in due.values()])
    return Observation(
        snr[..., :users],
        list(due),
        snr[..., users:].sum(axis=-1),
        scenario.occupancy,
        is_mean=is_slow,
        beams=[channel.beams for channel in due.values()],
        channels=[channel.as_known(users) for channel in due.values()] if with_channels else None,
    )
