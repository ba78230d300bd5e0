"""A user's rule as the reference for their own RTL, and how far the two may differ."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from beambits.allocation.policy import Policy
from beambits.allocation.reference import Reference, usable_gains
from beambits.base.arrays import Bools, Floats, Ints
from beambits.frontend.power import adc_steps

_RANDOM_TRIALS = 16
_USUAL_TOLERANCES_DB = (0.01, 0.03, 0.1, 0.3)


@dataclass(frozen=True)
class RuleReference:
    """The reference for a user's allocator RTL: their rule, on the very gains that the RTL gets."""

    rule: Callable[[Floats, Policy], Ints]
    policy: Policy

    def bits(self, gains: Floats) -> Ints:
        """Returns the (..., chains) resolutions for float32 ``gains`` of the same shape."""
        rows = usable_gains(gains).reshape(-1, gains.shape[-1])
        return np.array([self._answer(row) for row in rows]).reshape(gains.shape)

    def permits(self, gains: Floats, bits: Ints) -> Bools:
        """Tells whether (chains,) ``bits`` are the rule's answer, within the policy's tolerance.

        The rule is tried on gains that are each moved up or down by ``tolerance_db``. Each chain's
        resolution must lie between the least and the most that a trial gives it. The ADCs may pass
        the budget only as far as some trial's do.
        """
        gains = usable_gains(gains)
        expected = self._answer(gains)
        least, most = expected.copy(), expected.copy()
        allowed_steps = max(len(gains) << self.policy.budget_bits, adc_steps(expected).sum())
        factor = 10 ** (self.policy.tolerance_db / 10)
        for directions in _directions(np.sign(bits - expected)):
            is_between = ((least <= bits) & (bits <= most)).all()
            if factor == 1 or (is_between and adc_steps(bits).sum() <= allowed_steps):
                break
            trial = self._answer(gains * factor**directions)
            least, most = np.minimum(least, trial), np.maximum(most, trial)
            allowed_steps = max(allowed_steps, adc_steps(trial).sum())
        is_between = ((least <= bits) & (bits <= most)).all()
        return np.array(is_between and adc_steps(bits).sum() <= allowed_steps)

    def tolerance_for(self, gains: Floats, bits: Ints) -> float | None:
        """The least of some usual tolerances, in dB, that permits ``bits``, if one does."""
        for tolerance_db in _USUAL_TOLERANCES_DB:
            tolerant = replace(self, policy=replace(self.policy, tolerance_db=tolerance_db))
            if tolerant.permits(gains, bits):
                return tolerance_db
        return None

    def _answer(self, gains: Floats) -> Ints:
        return self.rule(gains, self.policy)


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
