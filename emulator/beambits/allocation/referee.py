"""The judge of an allocator's answers, in their order, for a rule that may remember."""

import copy
from collections import deque
from typing import NamedTuple

import numpy as np

from beambits.allocation.policy import Policy
from beambits.allocation.reference import usable_gains
from beambits.allocation.rule_reference import AnyReference, RuleReference, reference_for
from beambits.base.arrays import Floats, Ints
from beambits.base.formats import MOST_CHAINS

_MOST_HISTORY_VALUES = 2**23


class Exchange(NamedTuple):
    """A frame of float32 gains, and the bits that an allocator answered."""

    gains: Floats
    bits: Ints


class Ruling(NamedTuple):
    """A ruling has the bits that were ``expected``, and says whether the answer ``is_permitted``.

    ``reference`` is the one that held just before that frame, unless the rule's state is gone.
    """

    expected: Ints
    is_permitted: bool
    reference: AnyReference | None


class Referee:
    """A referee follows one allocator from its reset, and knows what it should answer next.

    It holds what the rule may remember: the allocator's last answer for each chain, and a copy of
    the user's object. Each call may bring another policy, as the registers change.

    Attributes
    ----------
    history : the frames that were judged since the reset, or the latest of very many
    forgotten : how many earlier ones the history lacks
    """

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._rule = rule = policy.allocator.reference
        self._state = rule.new_state() if rule else None
        self._previous: Ints = np.zeros(MOST_CHAINS, dtype=np.int64)
        self.history: deque[Exchange] = deque()
        self.forgotten = 0

    def reset(self) -> None:
        if self._rule and self._state is not None:
            self._rule.reset(self._state)
        self._previous[:] = 0
        self.history.clear()
        self.forgotten = 0

    def reference(self, policy: Policy | None = None) -> AnyReference:
        """Returns the reference for the next frame. To ask it changes nothing."""
        policy = policy or self._policy
        if not self._rule:
            return reference_for(policy)
        return RuleReference(self._rule, policy, self._previous, self._state)

    def previous_bits(self, chains: int) -> Ints:
        return self._previous[:chains].copy()

    def predict(self, gains: Floats, policy: Policy | None = None) -> Ints:
        """Returns the bits for the next (chains,) ``gains``, and takes them as answered."""
        bits = self._advance(gains, policy or self._policy)
        self._previous[: len(bits)] = bits
        return bits

    def judge(self, gains: Floats, bits: Ints, policy: Policy | None = None) -> Ruling:
        """Rules on the allocator's ``bits`` for the next ``gains``, and then goes on from those."""
        policy, chains = policy or self._policy, len(gains)
        # A copy of the user's object at every frame may be slow, and only trials need one.
        before = copy.deepcopy(self._state) if policy.tolerance_db else None
        expected = self._advance(gains, policy)
        ruling = Ruling(expected, np.array_equal(bits, expected), None)
        if not ruling.is_permitted and (before is not None or self._state is None):
            reference = reference_for(policy)
            if self._rule:
                reference = RuleReference(self._rule, policy, self.previous_bits(chains), before)
            ruling = Ruling(expected, bool(reference.permits(gains, bits)), reference)
            if ruling.is_permitted and isinstance(reference, RuleReference) and before is not None:
                agreeing = reference.state_after(gains, bits)
                self._state = self._state if agreeing is None else agreeing
        self._previous[:chains] = bits
        self._remember(Exchange(gains, bits))
        return ruling

    def _advance(self, gains: Floats, policy: Policy) -> Ints:
        if not self._rule:
            return reference_for(policy).bits(gains)
        previous = self._previous[: len(gains)]
        return self._rule.for_gains(usable_gains(gains), policy, previous, self._state)

    def _remember(self, exchange: Exchange) -> None:
        self.history.append(exchange)
        if len(self.history) * len(exchange.gains) > _MOST_HISTORY_VALUES:
            self.history.popleft()
            self.forgotten += 1
