"""A user's rule as the reference for their own RTL, and how far the two may differ."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from beambits.allocation.policy import Policy, RuleOfGains
from beambits.allocation.reference import Reference, usable_gains
from beambits.base.arrays import Bools, Floats, Ints
from beambits.frontend.power import adc_steps

_RANDOM_TRIALS = 16
_USUAL_TOLERANCES_DB = (0.01, 0.03, 0.1, 0.3)


@dataclass(frozen=True)
class RuleReference:
    """The reference for a user's allocator RTL: their rule, on the very gains that the RTL gets.

    It is that of one moment: after the allocator's ``previous`` answers, with the rule's object in
    ``state``. By default that is just after a reset. To ask it changes neither.
    """

    rule: RuleOfGains
    policy: Policy
    previous: Ints | None = None
    state: Any = None

    def bits(self, gains: Floats) -> Ints:
        """Returns the (..., chains) resolutions for float32 ``gains`` of the same shape."""
        rows = usable_gains(gains).reshape(-1, gains.shape[-1])
        return np.array([self._answer(row)[0] for row in rows]).reshape(gains.shape)

    def permits(self, gains: Floats, bits: Ints) -> Bools:
        """Tells whether (chains,) ``bits`` are the rule's answer, within the policy's tolerance.

        The rule is tried on gains that are each moved up or down by ``tolerance_db``. Each chain's
        resolution must lie between the least and the most that a trial gives it. The ADCs may pass
        the budget only as far as some trial's do.
        """
        is_between, allowed_steps = self._bounds(gains, bits)
        return np.array(is_between and adc_steps(bits).sum() <= allowed_steps)

    def remark(self, gains: Floats, bits: Ints) -> str:
        """Returns what else there is to say of ``bits`` that are not permitted, if anything."""
        is_between, allowed_steps = self._bounds(gains, bits)
        if is_between:
            return (
                f"each chain is within the tolerance, but together they pass the budget: they cost "
                f"{adc_steps(bits).sum()} steps, and the budget and the rule's own answers allow "
                f"{allowed_steps}; round so that a tie keeps to the budget"
            )
        for tolerance_db in _USUAL_TOLERANCES_DB:
            if replace(self, policy=replace(self.policy, tolerance_db=tolerance_db)).permits(
                gains, bits
            ):
                return f"if your module rounds, --tolerance-db {tolerance_db:g} permits this answer"
        return ""

    def state_after(self, gains: Floats, bits: Ints) -> Any:
        """Returns the rule's object after a trial that gives exactly ``bits``, if one does."""
        trials = self._trials(gains, bits)
        return next((state for answer, state in trials if np.array_equal(answer, bits)), None)

    def _bounds(self, gains: Floats, bits: Ints) -> tuple[bool, int]:
        """Whether each chain's bits lie among the trials', and the most steps that are allowed."""
        is_reached = is_passed = np.zeros(len(bits), dtype=bool)
        allowed_steps = len(gains) << self.policy.budget_bits
        for trial, _ in self._trials(gains, bits):
            is_reached, is_passed = is_reached | (trial <= bits), is_passed | (trial >= bits)
            allowed_steps = max(allowed_steps, int(adc_steps(trial).sum()))
            if (is_reached & is_passed).all() and adc_steps(bits).sum() <= allowed_steps:
                break
        return bool((is_reached & is_passed).all()), allowed_steps

    def _trials(self, gains: Floats, bits: Ints) -> Iterator[tuple[Ints, Any]]:
        """Yields the rule's answer and state for the gains, and then for moved ones."""
        gains = usable_gains(gains)
        yield (exact := self._answer(gains))
        factor = 10 ** (self.policy.tolerance_db / 10)
        for directions in _directions(np.sign(bits - exact[0])) if factor > 1 else ():
            yield self._answer(gains * factor**directions)

    def _answer(self, gains: Floats) -> tuple[Ints, Any]:
        previous = np.zeros(len(gains), np.int64) if self.previous is None else self.previous
        state = self.rule.new_state() if self.state is None else copy.deepcopy(self.state)
        return self.rule.for_gains(gains, self.policy, previous[: len(gains)], state), state


def _directions(differences: Ints) -> Iterator[Ints]:
    """Yields which way to move each chain's gain, as ±1, with the likeliest trials first.

    ``differences`` say whether the RTL gave each chain more bits than the rule, or fewer. If a
    chain's bits rise with its own gain and fall with the others', its extremes are among these.
    """
    ones = np.ones_like(differences)
    yield ones
    yield -ones
    for others in (ones, -ones):
        yield np.where(differences, differences, others)
    for chain in np.flatnonzero(differences):
        yield np.where(np.arange(len(ones)) == chain, 1, -1) * differences[chain]
    # A gain at an edge can also move the bits of other chains, through the budget.
    rng = np.random.default_rng(0)
    yield from rng.choice([-1, 1], (_RANDOM_TRIALS, len(ones)))


AnyReference = Reference | RuleReference


def reference_for(policy: Policy) -> AnyReference:
    """Returns what the core's allocator is checked against under ``policy``."""
    if rule := policy.allocator.reference:
        return RuleReference(rule, policy)
    return Reference(policy.budget_bits, policy.max_bits, policy.shed)
