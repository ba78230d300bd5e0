"""The control of gains and bits by a receiver that knows only what its detectors have read.

    reading ─▶ the allocator's clocks ─▶ the control delay ─▶ the next boundary: new gains and bits

Times are in samples. The controller is given no channel and no scenario.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from beambits.allocation.chooser import Allocation, BitChooser
from beambits.allocation.policy import Observation, Policy
from beambits.base.arrays import Floats, Ints

TimedAllocator = Callable[[Allocation, int], tuple[Ints, int]]
"""Has the core make an allocation, in the block of that number. Returns its bits and its clocks."""


@dataclass(frozen=True)
class Latency:
    """The latency is the time between a reading's end and its effect.

    Attributes
    ----------
    samples_per_clock, delay : the length of the core's clock, and the control delay
    next_boundary : gives the first boundary of a control interval at or after a time
    """

    samples_per_clock: float
    delay: float
    next_boundary: Callable[[int], int]


class AnsweredFrame(NamedTuple):
    """A frame of gains that the core's allocator was given, and its answer after ``clocks``."""

    allocation: Allocation
    bits: Ints
    clocks: int


class _Change(NamedTuple):
    """A ``reading`` of some beams that ended at ``read_at``, and takes effect at ``due``."""

    due: int
    read_at: int
    beams: Ints
    reading: Floats
    bits: Ints | None


@dataclass
class ControlLog:
    """A controller's log holds the core's ``frames``, and each reading's time to its effect."""

    frames: list[AnsweredFrame] = field(default_factory=list)
    reactions: list[int] = field(default_factory=list)


class LateController:
    """A controller turns readings into each chain's gain and bits, as late as that takes.

    A gain is kept for each beam, so a chain that turns to another beam takes the gain last set for
    that one. Gains are given as *settings*: the input power over the noise that they suit.

    Parameters
    ----------
    allocate : the core, if the policy's allocator is in it
    adapts : whether bits follow the readings. If not, gains wait for no allocator.
    """

    def __init__(
        self, policy: Policy, latency: Latency, allocate: TimedAllocator, *, adapts: bool
    ) -> None:
        self._policy, self._latency = policy, latency
        self._allocate, self._adapts = allocate, adapts
        self.log = ControlLog()

    def settle(self, beams: Ints, power: Floats) -> None:
        """Forgets the past, and sets the gains as if those beams had long had that ``power``."""
        self._chooser = BitChooser(self._policy, core=np.zeros_like)  # The core's bits come later.
        self._settings = dict(zip(beams.tolist(), power.tolist(), strict=True))
        self._read_at: dict[int, int] = {}
        self._changes: deque[_Change] = deque()
        self._swept: deque[_Change] = deque()
        self._free_at = 0
        self._beams: Ints | None = None
        self._setting: Floats = power
        self.bits: Ints | None = None

    def settle_bits(self, beams: Ints, power: Floats, block: int) -> None:
        """Sets the bits as if the chains had long had that (chains,) ``power``."""
        self.bits, _ = self._choose(beams, power, block)

    def in_force(self, beams: Ints, now: int) -> Floats:
        """Returns the (chains,) settings from ``now`` on, and brings ``bits`` up to then."""
        for changes in (self._changes, self._swept):
            while changes and changes[0].due <= now:
                self._apply(changes.popleft())
        if self._beams is None or not (beams is self._beams or np.array_equal(beams, self._beams)):
            self._turn_to(beams)
        return self._setting

    def read(self, beams: Ints, reading: Floats, now: int, block: int, *, sweeps: bool) -> None:
        """Takes the (chains,) ``reading`` that ends ``now``, unless the allocator is still busy.

        While a sounding ``sweeps`` the beams, bits are held, and only their gains follow.
        """
        bits, busy = None, 0.0
        if self._adapts and not sweeps:
            if now < self._free_at:
                return
            bits, clocks = self._choose(beams, reading, block)
            busy = clocks * self._latency.samples_per_clock
            self._free_at = now + round(busy)
        due = self._latency.next_boundary(now + round(busy + self._latency.delay))
        (self._swept if sweeps else self._changes).append(_Change(due, now, beams, reading, bits))
        if not sweeps:
            self.log.reactions.append(due - now)

    def _choose(self, beams: Ints, reading: Floats, block: int) -> tuple[Ints, int]:
        """Returns the bits for a reading, and their clocks. An allocator on the host takes none."""
        snr = np.maximum(reading - 1, 0)[None, :, None]
        observation = Observation(snr, [block], per_user=False, beams=[beams], power=reading[None])
        (allocation,) = self._chooser(observation)
        if allocation.manual:
            return allocation.expected, 0
        bits, clocks = self._allocate(allocation, block)
        self.log.frames.append(AnsweredFrame(allocation, bits, clocks))
        return bits, clocks

    def _apply(self, change: _Change) -> None:
        if change.bits is not None:
            self.bits = change.bits
        if change.beams is self._beams and not self._read_at:
            self._setting = change.reading
            return
        self._store()
        for beam, power in zip(change.beams.tolist(), change.reading.tolist(), strict=True):
            if change.read_at >= self._read_at.get(beam, 0):  # A sweep's may overtake a slow one.
                self._settings[beam], self._read_at[beam] = power, change.read_at
        if self._beams is not None:
            self._setting = np.array([self._settings[beam] for beam in self._beams.tolist()])

    def _turn_to(self, beams: Ints) -> None:
        """A chain keeps its gain if its new beam has never been read."""
        self._store()
        before = np.ones(len(beams)) if self._beams is None else self._setting
        pairs = zip(beams.tolist(), before.tolist(), strict=True)
        self._setting = np.array([self._settings.get(beam, own) for beam, own in pairs])
        self._beams = beams

    def _store(self) -> None:
        if self._beams is not None:
            self._settings.update(zip(self._beams.tolist(), self._setting.tolist(), strict=True))
