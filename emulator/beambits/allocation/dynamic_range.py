"""The ``dynamic-range`` allocator, which needs only each chain's input power.

A chain gets the fewest bits b, from 1 to the budget, at which ``β P ≤ 10**(−margin / 10)``. P is
its input power over the noise, and ``β = (π √3 / 2) 4**−b`` is the paper's quantization error. So
the quantization noise stays the margin below the thermal noise.
"""

import numpy as np

from beambits.allocation.policy import Policy
from beambits.base.arrays import Floats, Ints
from beambits.base.formats import MARGIN_THRESHOLD, RELEASE_INTERVALS, one_bit_power


def wanted_bits(power: Floats, one_bit: float, budget_bits: int) -> Ints:
    """Returns the bits for each ``power``, of which ``one_bit`` is the most that 1 bit takes.

    >>> wanted_bits(np.array([0.0, 2.0, 2.1, 8.0, 1e9]), 2.0, 5)
    array([1, 1, 2, 2, 5])
    """
    return 1 + np.searchsorted(one_bit * 4.0 ** np.arange(budget_bits - 1), power)


def released(wanted: Ints, held: Ints, waited: Ints, release_intervals: int) -> Ints:
    """Returns the (chains,) bits that follow those ``held``, and counts on in ``waited``.

    Bits rise at once. They fall after ``release_intervals`` more readings that all ask for fewer.
    """
    waits = (wanted < held) & (waited < release_intervals)
    waited[:] = (waited + 1) * waits
    return np.where(waits, held, wanted)


def power_of(word: int) -> float:
    """Returns the power that the register MARGIN_THRESHOLD holds, read as a normal float32."""
    exponent, mantissa = divmod(word, 2**23)
    return (1 + mantissa / 2**23) * 2.0 ** (exponent - 127)


class DynamicRangeRule:
    """The allocator as the reference for RTL. Its state is how long each chain has waited.

    A bench gives it the registers' values as the policy's inputs, in place of its settings.
    """

    remembers = True

    def new_state(self) -> list[Ints]:
        return [np.zeros(0, np.int64)]

    def reset(self, state: list[Ints]) -> None:
        state[:] = self.new_state()

    def for_gains(self, gains: Floats, policy: Policy, previous: Ints, state: list[Ints]) -> Ints:
        if (lacking := len(gains) - len(state[0])) > 0:
            state[0] = np.pad(state[0], (0, lacking))
        registers, budget = dict(policy.inputs), policy.budget_bits
        word = registers.get(MARGIN_THRESHOLD.name)
        one_bit = one_bit_power(policy.noise_margin_db) if word is None else power_of(word)
        release = registers.get(RELEASE_INTERVALS.name, policy.release_intervals)
        wanted = wanted_bits(gains, one_bit, budget)
        return released(wanted, np.minimum(previous, budget), state[0][: len(gains)], release)
