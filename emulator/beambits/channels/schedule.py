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
    """A scheduled block has the allocation in force, which is ``fresh`` if a period starts."""

    block: int
    channel: BlockChannel
    allocation: Allocation
    fresh: bool


def scheduled_batches(
    channels: Channels, most_values: int = 2**17, core: AllocateBits | None = None
) -> Iterator[list[Scheduled]]:
    """Yields the blocks with their allocations, in batches of one block or an even number.

    A batch holds as many blocks as have ``most_values`` values. If a ``core`` is given, that
    computes the bits in place of the reference.

    Slow switching knows each path's mean power over the drop. Otherwise the allocator sees the
    first block of the period.
    """
    scenario = channels.scenario
    grid = scenario.numerology
    users = scenario.users
    senders = users * (1 + scenario.interfering_cells)
    values = (grid.subcarriers if grid else 1) * max(scenario.chains, senders) * users
    choose = BitChooser(scenario.policy, channels.starts_afresh, core)
    blocks = enumerate(channels, channels.first)
    period = scenario.blocks_per_allocation
    batch_size = max(1, 2 * (most_values // (2 * values)))
    while batch := dict(itertools.islice(blocks, batch_size)):
        due = [index for index in batch if index % period == 0]
        if due:
            slow = scenario.switching == "slow"
            snr = np.array([batch[index].mean_snr if slow else batch[index].snr for index in due])
            observation = Observation(
                snr[..., :users], due, snr[..., users:].sum(axis=-1), scenario.occupancy
            )
            allocations = iter(choose(observation))
        scheduled = []
        for index, channel in batch.items():
            fresh = index % period == 0
            if fresh:
                allocation = next(allocations)
            scheduled.append(Scheduled(index, channel, allocation, fresh))
        yield scheduled


def scheduled_gains(channels: Channels) -> Floats:
    """Returns the allocator's gains for every block, as (blocks, chains)."""
    batches = scheduled_batches(channels)
    return np.array([each.allocation.gains for batch in batches for each in batch])
