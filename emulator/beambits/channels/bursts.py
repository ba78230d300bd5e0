"""Blockers that come and go at any sample, in bursts and gaps of exponential lengths."""

from dataclasses import dataclass

import numpy as np

from beambits.base.arrays import Bools, Floats, Ints, ratio
from beambits.base.seeds import RandomStream, generator
from beambits.scenario.settings import Scenario


@dataclass(frozen=True)
class Gates:
    """When each blocker sends within one block.

    Attributes
    ----------
    edges : (spans + 1,), the samples from the block's start at which any blocker comes or goes
    sends : (spans, blockers)
    parts : the lengths of the block's bursts of pilots, and then of its data
    """

    edges: Ints
    sends: Bools
    parts: list[int]

    @property
    def share(self) -> Floats:
        """The share of the data in which each blocker sends. It is 0 only if it never does."""
        lengths = np.diff(np.maximum(self.edges, sum(self.parts[:-1])))
        return np.maximum(lengths @ self.sends, self.sends.any(axis=0)) / self.parts[-1]

    def amplitudes_at(self, samples: Ints) -> Floats:
        """Returns each blocker's amplitude at those samples, over its mean one in the channel."""
        sends = self.sends[self.edges.searchsorted(samples, "right") - 1]
        return ratio(sends.astype(float), np.sqrt(self.share))

    def shares_between(self, samples: Ints) -> Floats:
        """Returns the (spans, blockers) share of the time that each sends, between ``samples``."""
        sent = np.cumsum([0 * self.sends[0], *(np.diff(self.edges)[:, None] * self.sends)], axis=0)
        until = np.column_stack([np.interp(samples, self.edges, each) for each in sent.T])
        return np.diff(until, axis=0) / np.diff(samples)[:, None]

    def over(self, part: int, start: int, length: int) -> Floats:
        """Returns the (length, blockers) amplitudes from the sample ``start`` of a part on."""
        first = sum(self.parts[:part]) + start
        return self.amplitudes_at(np.arange(first, first + length)).astype(np.float32)


class BurstProcess:
    """The bursts of one drop's blockers, from the sample ``start`` on. They depend on nothing else.

    Each blocker sends at the start with the chance ``blocker_duty``, and so at any later time.
    """

    def __init__(self, scenario: Scenario, drop: int, start: int) -> None:
        assert scenario.blocker_burst_s
        duty, burst = scenario.blocker_duty, scenario.blocker_burst_s * scenario.sample_rate_hz
        self._mean_lengths = {True: burst, False: burst * (1 - duty) / duty}
        self._rngs = [
            generator(scenario.seed, RandomStream.BURSTS, drop, blocker)
            for blocker in range(scenario.blockers)
        ]
        self._sends = [bool(rng.random() < duty) for rng in self._rngs]
        self._ends = [start + self._length(blocker) for blocker in range(scenario.blockers)]

    def gates(self, start: int, parts: list[int]) -> Gates:
        """Returns the gates of the next block, which begins at the sample ``start``."""
        stop, edges, sends = start + sum(parts), [start], [list(self._sends)]
        while (edge := round(min(self._ends))) < stop:
            blocker = self._ends.index(min(self._ends))
            self._sends[blocker] = not self._sends[blocker]
            self._ends[blocker] += self._length(blocker)
            if edge == edges[-1]:
                sends.pop()
            else:
                edges.append(edge)
            sends.append(list(self._sends))
        return Gates(np.array([*edges, stop]) - start, np.array(sends), parts)

    def _length(self, blocker: int) -> float:
        return self._rngs[blocker].exponential(self._mean_lengths[self._sends[blocker]])
