"""A policy at work, from one allocation to the next."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from beambits.allocation.policy import Observation, Policy
from beambits.allocation.reference import Reference
from beambits.base.arrays import Floats, Ints

AllocateBits = Callable[[Floats], Ints]
"""Gives the bits for rows of gains."""


@dataclass(frozen=True)
class Allocation:
    """What to ask of the device, and the answer to expect: (chains,), or rows of that.

    If ``manual``, the expected bits are loaded as they are. A ``reference`` tells which other
    answers are borderline; without one, any other is a mismatch.
    """

    gains: Floats
    expected: Ints
    manual: bool = False
    reference: Reference | None = None

    def __iter__(self) -> Iterator["Allocation"]:
        rows = zip(self.gains, self.expected, strict=True)
        return (Allocation(gains, bits, self.manual, self.reference) for gains, bits in rows)


class BitChooser:
    """Allocates under ``policy``, and keeps changes below its hysteresis from the allocator.

    It forgets the past at the blocks that are ``afresh``. A ``core`` replaces the reference.
    """

    def __init__(
        self,
        policy: Policy,
        afresh: Callable[[int], bool] | None = None,
        core: AllocateBits | None = None,
    ) -> None:
        self._policy, self._afresh = policy, afresh
        self._reference = Reference(policy.budget_bits, policy.max_bits, policy.shed)
        self._core = core or self._reference.bits
        self._held: Floats | None = None

    def __call__(self, view: Observation) -> Allocation:
        policy, answer = self._policy, self._policy.allocator.answer
        if policy.allocator.in_core:
            gains = self._steady(answer(view, policy).astype(np.float32)[..., None], view)[..., 0]
            return Allocation(gains, self._core(gains), False, self._reference)
        view = replace(view, snr=self._steady(view.snr, view))
        return Allocation(view.total.astype(np.float32), answer(view, policy), True)

    def _steady(self, rows: Floats, observation: Observation) -> Floats:
        """A chain's values, along the last axis, are held until their sum moves by the margin."""
        if (factor := 10 ** (self._policy.hysteresis_db / 10)) == 1:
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
