"""A policy at work, from one allocation to the next."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from beambits.allocation.policy import Observation, Policy
from beambits.allocation.referee import Referee
from beambits.allocation.rule_reference import AnyReference, reference_for
from beambits.base.arrays import Floats, Ints

AllocateBits = Callable[[Floats], Ints]
"""Gives the bits for rows of gains."""


@dataclass(frozen=True)
class Allocation:
    """An allocation is the gains to send to the device, and the bits to expect in answer.

    Both are (chains,), or rows of that.

    If ``manual``, the expected bits are loaded as they are. A ``reference`` tells which other
    answers are borderline; without one, any other is a mismatch. An allocator that remembers is
    reset before an allocation that is ``afresh``. Its expected bits then assume that it has given
    those expected before.
    """

    gains: Floats
    expected: Ints
    manual: bool = False
    reference: AnyReference | None = None
    afresh: bool | Sequence[bool] = False

    def __iter__(self) -> Iterator["Allocation"]:
        afresh = [self.afresh] * len(self.gains) if isinstance(self.afresh, bool) else self.afresh
        for gains, bits, is_afresh in zip(self.gains, self.expected, afresh, strict=True):
            yield Allocation(gains, bits, self.manual, self.reference, is_afresh)


class BitChooser:
    """A bit chooser allocates under ``policy``, and hides changes below its hysteresis.

    It forgets the past at the blocks for which ``afresh`` is true. If a ``core`` is given, that
    computes the bits in place of the reference.
    """

    def __init__(
        self,
        policy: Policy,
        afresh: Callable[[int], bool] | None = None,
        core: AllocateBits | None = None,
    ) -> None:
        self._policy = policy
        self._afresh = afresh
        self._reference = reference_for(policy)
        self._core = self._reference.bits if core is None else core
        self._held: Floats | None = None
        self._bits: Ints | None = None
        self._answer, self._referee = policy.allocator.answer, None
        if policy.allocator.with_state:
            self._answer = policy.allocator.with_state()
        if policy.remembers:
            self._referee = Referee(policy)
        self._has_begun, self._has_core = False, core is not None

    def __call__(self, observation: Observation) -> Allocation:
        """Returns the allocation for an observation, with a row for each of its blocks."""
        policy = self._policy
        answer = self._answer
        if policy.allocator.in_core:
            gains = answer(observation, policy).astype(np.float32)
            gains = self._steady(gains[..., None], observation)[..., 0]
            if self._referee:
                return self._in_turn(self._referee, gains, observation.blocks)
            return Allocation(gains, self._core(gains), manual=False, reference=self._reference)
        snr = self._steady(observation.snr, observation)
        steady = replace(observation, snr=snr, previous_bits=self._bits, afresh=self._afresh)
        bits = answer(steady, policy)
        self.hold(bits[-1])
        return Allocation(steady.total.astype(np.float32), bits, manual=True)

    def hold(self, bits: Ints) -> None:
        """Notes that the (chains,) ``bits`` are now in force."""
        self._bits = bits

    def _in_turn(self, referee: Referee, gains: Floats, blocks: Sequence[int]) -> Allocation:
        """Returns the allocation for rows of gains, of an allocator that remembers."""
        expected, afresh = [], []
        for row, block in zip(gains, blocks, strict=True):
            afresh.append(not self._has_begun or bool(self._afresh and self._afresh(block)))
            self._has_begun = True
            if afresh[-1]:
                referee.reset()
            expected.append(self._core(row) if self._has_core else referee.predict(row))
        return Allocation(gains, np.array(expected), False, self._reference, afresh)

    def _steady(self, rows: Floats, observation: Observation) -> Floats:
        """Holds a chain's values, along the last axis, until their sum moves by the hysteresis."""
        factor = 10 ** (self._policy.hysteresis_db / 10)
        if factor == 1:
            return rows
        rows = rows.copy()
        for row, block in zip(rows, observation.blocks, strict=True):
            held = None if self._afresh and self._afresh(block) else self._held
            if held is not None and held.shape == row.shape:
                new, old = row.sum(axis=-1), held.sum(axis=-1)
                close = (new / factor <= old) & (old / factor <= new)
                row[close] = held[close]
            self._held = row
        return rows
