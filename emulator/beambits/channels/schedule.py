"""When a scenario allocates, and from what it knows of the channel."""

import itertools
from collections.abc import Iterator

from beambits.allocation.hysteresis import Hysteresis
from beambits.base.arrays import Floats
from beambits.channels.block import BlockChannel
from beambits.channels.source import Channels


def scheduled_gains(channels: Channels) -> Iterator[tuple[BlockChannel, Floats | None]]:
    """Each block's channel, with the allocator's gains if the block starts a switching period.

    Slow switching knows each path's mean power over the drop. Otherwise the allocator sees the
    first block of the period.
    """
    scenario = channels.scenario
    policy, users, occupancy = scenario.policy, scenario.users, scenario.occupancy
    for index, channel in enumerate(channels, channels.first):
        if channels.starts_afresh(index):
            hysteresis = Hysteresis(scenario.hysteresis_db)
        if index % scenario.blocks_per_allocation:
            yield channel, None
        else:
            snr = channel.mean_snr if scenario.switching == "slow" else channel.snr
            gains = policy.gains(snr[:, :users], snr[:, users:].sum(axis=1), occupancy)
            yield channel, hysteresis.steady(gains)


def scheduled_batches(
    channels: Channels, most_values: int
) -> Iterator[list[tuple[BlockChannel, Floats | None]]]:
    """The same, in as many blocks at a time as have ``most_values``: one, or an even number."""
    scenario, grid = channels.scenario, channels.scenario.numerology
    values = (grid.subcarriers if grid else 1) * scenario.chains * scenario.users
    schedule = scheduled_gains(channels)
    while batch := list(itertools.islice(schedule, max(1, 2 * (most_values // (2 * values))))):
        yield batch
