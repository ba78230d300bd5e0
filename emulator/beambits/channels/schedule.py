"""When a scenario allocates, and from what it knows of the channel."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from beambits.allocation.chooser import AllocateBits, Allocation, BitChooser
from beambits.base.arrays import Floats
from beambits.channels.block import BlockChannel
from beambits.channels.observation import observe
from beambits.channels.source import Channels


class ScheduledBlock(NamedTuple):
    """A scheduled block has the allocation in force, which is asked for if it ``allocates``."""

    block: int
    channel: BlockChannel
    allocation: Allocation
    allocates: bool


def scheduled_batches(
    channels: Channels, most_values: int = 2**17, core: AllocateBits | None = None
) -> Iterator[list[ScheduledBlock]]:
    """Yields the blocks with their allocations, in batches of one block or an even number.

    A batch holds as many blocks as have ``most_values`` values. If a ``core`` is given, that
    computes the bits in place of the reference.
    """
    scenario = channels.scenario
    users = scenario.users
    values = scenario.lengths.subcarriers * max(scenario.chains, scenario.transmitters) * users
    choose = BitChooser(scenario.policy, channels.starts_afresh, core)
    blocks = enumerate(channels, channels.first)
    period = scenario.blocks_per_allocation
    needs_channel = scenario.allocation_method.needs_channel
    batch_size = max(1, 2 * (most_values // (2 * values)))
    while batch := dict(itertools.islice(blocks, batch_size)):
        due = [index for index in batch if index % period == 0]
        if due:
            known = {index: batch[index] for index in due}
            allocations = iter(choose(observe(scenario, known, with_channels=needs_channel)))
        scheduled = []
        for index, channel in batch.items():
            allocates = index % period == 0
            if allocates:
                allocation = next(allocations)
            scheduled.append(ScheduledBlock(index, channel, allocation, allocates))
        yield scheduled


def scheduled_gains(channels: Channels) -> Floats:
    """Returns the allocator's gains for every block, as (blocks, chains)."""
    batches = scheduled_batches(channels)
    return np.array([each.allocation.gains for batch in batches for each in batch])
