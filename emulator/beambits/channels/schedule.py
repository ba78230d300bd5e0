"""When a scenario allocates, and from what it knows of the channel."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from beambits.allocation.chooser import AllocateBits, Allocation, BitChooser
from beambits.allocation.policy import Observation
from beambits.base.arrays import Floats
from beambits.channels.block import BlockChannel
from beambits.channels.source import Channels


class Scheduled(NamedTuple):
    """A block and the allocation in force, which is ``fresh`` if a switching period starts."""

    block: int
    channel: BlockChannel
    allocation: Allocation
    fresh: bool


def scheduled_batches(
    channels: Channels, most_values: int = 2**17, core: AllocateBits | None = None
) -> Iterator[list[Scheduled]]:
    """As many blocks at a time as have ``most_values``: one, or an even number.

    Slow switching knows each path's mean power over the drop. Otherwise the allocator sees the
    first block of the period.
    """
    scenario, grid, users = channels.scenario, channels.scenario.numerology, channels.scenario.users
    senders = users * (1 + scenario.interfering_cells)
    values = (grid.subcarriers if grid else 1) * max(scenario.chains, senders) * users
    choose = BitChooser(scenario.policy, channels.starts_afresh, core)
    blocks, period = enumerate(channels, channels.first), scenario.blocks_per_allocation
    while batch := dict(itertools.islice(blocks, max(1, 2 * (most_values // (2 * values))))):
        if due := [index for index in batch if index % period == 0]:
            slow = scenario.switching == "slow"
            snr = np.array([batch[index].mean_snr if slow else batch[index].snr for index in due])
            observation = Observation(
                snr[..., :users], due, snr[..., users:].sum(axis=-1), scenario.occupancy
            )
            allocations = iter(choose(observation))
        scheduled = []
        for index, channel in batch.items():
            if fresh := index % period == 0:
                allocation = next(allocations)
            scheduled.append(Scheduled(index, channel, allocation, fresh))
        yield scheduled


def scheduled_gains(channels: Channels) -> Floats:
    """The allocator's gains, as (blocks, chains)."""
    batches = scheduled_batches(channels)
    return np.array([each.allocation.gains for batch in batches for each in batch])
