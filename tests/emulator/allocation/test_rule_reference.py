"""How far a user's RTL may differ from their rule. The expected edges follow from the rules."""

import numpy as np
import pytest

from beambits import InputError, Scenario
from beambits.allocation.referee import Referee
from beambits.allocation.rule_reference import reference_for


def above_one(snr, budget_bits, max_bits):
    assert snr.shape[1:] == (1,)
    return np.where(snr[:, 0] >= 1, 2, 0)


def strongest_only(snr, budget_bits, max_bits):
    return np.where(np.arange(len(snr)) == snr.argmax(), 3, 0)


def reference(rule, tolerance_db=0.0):
    scenario = Scenario(allocator=rule, budget_bits=2, tolerance_db=tolerance_db)
    return reference_for(scenario.replace(allocator=scenario.rule.as_reference()).policy)


def permits(rule, tolerance_db, gains_db, bits):
    gains = (10 ** (np.array(gains_db) / 10)).astype(np.float32)
    return bool(reference(rule, tolerance_db).permits(gains, np.array(bits)))


def test_the_rule_sees_the_gains_that_the_rtl_does():
    gains = np.array([[np.nan, -5, np.inf, 1e-40, 1]], np.float32)
    assert reference(above_one).bits(gains).tolist() == [[0, 0, 0, 0, 2]]


@pytest.mark.parametrize(
    ("tolerance_db", "bits", "is_permitted"),
    [
        (0, [0, 2, 2], True),
        (0, [2, 2, 2], False),
        (0.09, [2, 2, 2], False),
        (0.11, [2, 2, 2], True),
        (0.11, [2, 0, 2], False),
        (0.21, [2, 0, 2], True),
        (0.21, [2, 0, 0], False),
        (0.21, [3, 2, 2], False),
    ],
)
def test_a_chain_may_cross_a_threshold_only_within_the_tolerance(tolerance_db, bits, is_permitted):
    assert permits(above_one, tolerance_db, [-0.1, 0.2, 9], bits) == is_permitted


def test_two_chains_may_change_places_but_not_both_spend():
    assert permits(strongest_only, 0.06, [0, 0.1, -9], [3, 0, 0])
    assert not permits(strongest_only, 0.04, [0, 0.1, -9], [3, 0, 0])
    assert not permits(strongest_only, 0.06, [0, 0.1, -9], [3, 3, 0])  # 16 steps, of 12.


def test_a_rule_that_needs_more_than_the_gains_is_no_reference():
    with pytest.raises(InputError, match="asks for channel, and an allocator's RTL"):
        reference(lambda snr, budget_bits, max_bits, channel: snr[:, 0] * 0)


def test_an_answer_that_only_passes_the_budget_is_blamed_on_the_budget():
    gains = (10 ** (np.array([0, 0.1, -9]) / 10)).astype(np.float32)
    remark = reference(strongest_only, 0.06).remark(gains, np.array([3, 3, 0]))
    assert "pass the budget: they cost 16 steps" in remark


def latched(snr, budget_bits, max_bits, previous_bits):
    return np.maximum(previous_bits, above_one(snr, budget_bits, max_bits))


class Latched:
    def reset(self):
        self.bits = 0

    def __call__(self, snr, budget_bits, max_bits):
        self.bits = latched(snr, budget_bits, max_bits, self.bits)
        return self.bits


@pytest.mark.parametrize("rule", [latched, Latched, Latched()])
def test_a_rule_that_remembers_goes_on_from_a_borderline_answer(rule):
    referee = Referee(reference(rule, 0.1).policy)

    def is_permitted(gain, bits):
        return referee.judge(np.float32([gain]), np.array([bits])).is_permitted

    assert is_permitted(0.99, 0)
    assert is_permitted(0.5, 0)
    assert is_permitted(0.99, 2)
    assert is_permitted(0.5, 2)
    assert not is_permitted(0.5, 0)
    referee.reset()
    assert not is_permitted(0.5, 2)
