"""The one time base of a link with bursts or a control interval: its samples, with no gaps."""

import math
from functools import cached_property

import numpy as np

from beambits.base.arrays import Ints
from beambits.scenario.lengths import PREFIX_CYCLE
from beambits.scenario.settings import Scenario


class Timeline:
    """A timeline says when each block and each of its parts begins, in samples from the first.

    A block's parts are its bursts of pilots, if it has any, and then its data. A sounding of the
    link's ``beams`` has several bursts. Each part is cut into control intervals.
    """

    def __init__(self, scenario: Scenario, beams: int) -> None:
        self._lengths = scenario.lengths
        self._interval = scenario.interval_samples
        self._period = scenario.blocks_per_allocation
        self._sweeps = (
            len(scenario.analog.sweep(scenario.chains, beams)) if scenario.pilot_length else 0
        )
        prefixes = PREFIX_CYCLE if scenario.numerology else 1
        self._cycle = math.lcm(prefixes, self._period if self._sweeps > 1 else 1)

    def parts(self, block: int) -> list[int]:
        """Returns the lengths of a block's parts."""
        data = self._lengths.data_samples(block)
        bursts = self._sweeps if block % self._period == 0 else min(1, self._sweeps)
        return [self._lengths.block_samples(block) - data] * bursts + [data]

    def start(self, block: int) -> int:
        cycles, within = divmod(block, self._cycle)
        return cycles * int(self._starts[-1]) + int(self._starts[within])

    def boundaries(self, length: int) -> Ints:
        """Returns the boundaries of a part's control intervals, from 0 to its ``length``.

        A rest of less than half an interval joins the one before it.
        """
        return np.append(self._interval * np.arange(self._intervals(length)), length)

    def next_boundary(self, time: int) -> int:
        """Returns the first boundary of a control interval at or after ``time``."""
        within = time % int(self._starts[-1])
        block = int(self._starts.searchsorted(within, "right")) - 1
        into = within - int(self._starts[block])
        for length in self.parts(block):
            if into < length:
                break
            into -= length
        passed = -(-into // self._interval)
        return (
            time - into + (passed * self._interval if passed < self._intervals(length) else length)
        )

    def _intervals(self, length: int) -> int:
        return max(1, (2 * length + self._interval) // (2 * self._interval))

    @cached_property
    def _starts(self) -> Ints:
        """The starts of the blocks after which all lengths repeat, and the end of the last."""
        return np.cumsum([0, *(sum(self.parts(block)) for block in range(self._cycle))])
