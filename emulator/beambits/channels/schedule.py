"""When a scenario allocates, and from what it knows of the channel."""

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
