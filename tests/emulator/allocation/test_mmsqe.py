"""Algorithm 1, against the paper's printed loop and its relaxed problem."""

import math
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from beambits.allocation.mmsqe import algorithm1, ceilings_fit, real_bits
from beambits.frontend.power import adc_steps


def as_printed(variances, budget, cap):
    """Algorithm 1 line by line, in 28 digits."""

    def power(bits):
        return 2**bits if bits > 0 else 0

    variances = [Decimal(float(v)) for v in variances]
    roots = [v ** (Decimal(1) / 3) for v in variances]
    bits, tradeoff = [0] * len(roots), {}
    for i in (i for i, root in enumerate(roots) if root):
        real = budget + (len(roots) * roots[i] / sum(roots)).ln() / Decimal(2).ln()
        real = round(real, 20)
        bits[i], floor = min(cap, max(0, math.ceil(real))), Decimal(math.floor(real))
        if bits[i] and real != floor and floor < cap:
            error = (2 ** (-2 * floor) - 2 ** (-2 * real)) / (2**real - 2**floor) * variances[i]
            tradeoff[i] = float(f"{error:.12e}")
    while sum(map(power, bits)) > len(bits) * power(budget):
        chosen = min(tradeoff, key=tradeoff.get)
        bits[chosen] -= 1
        del tradeoff[chosen]
    return bits


@pytest.mark.parametrize("cap", [3, 7, 99])
def test_algorithm1_is_the_printed_loop(rng, cap):
    for turn in range(150):
        chains, budget = rng.integers(1, 20), int(rng.integers(1, 4))
        variances = 10 ** rng.normal(0, 2, chains) * (rng.random(chains) < 0.8)
        if turn % 3 == 0:
            variances = rng.choice([0, 1.25, 3.5], chains) * 8.0 ** rng.integers(-2, 3, chains)
        assert algorithm1(variances, budget, cap).tolist() == as_printed(variances, budget, cap)


@given(st.lists(st.floats(0, 2.0**100, width=32), min_size=1, max_size=40), st.integers(1, 7))
def test_algorithm1_keeps_the_budget_and_the_order(variances, budget):
    variances = np.array(variances)
    bits = algorithm1(variances, budget, 7)
    assert adc_steps(bits).sum() <= len(bits) * 2**budget
    assert (np.diff(bits[np.argsort(variances, kind="stable")]) >= 0).all()
    assert not bits[variances == 0].any()


def test_step_4_leaves_slack_unspent():
    variances = np.array([1e9, 1.0, 1.0, 1.0])  # One chain is capped, and the rest stay off.
    assert ceilings_fit(variances, 2, 2)
    assert algorithm1(variances, 2, 2).tolist() == [2, 0, 0, 0]


@pytest.mark.parametrize("noise", [1, 0], ids=["proposition 1", "proposition 3"])
def test_real_bits_solve_the_relaxed_problem(rng, noise):
    variances = noise + 10 ** rng.normal(0, 0.7, 6)
    found = optimize.minimize(
        lambda bits: np.log(variances @ 4.0**-bits),
        np.full(6, 3.0),
        constraints={"type": "ineq", "fun": lambda bits: 6 * 2**3 - np.sum(2**bits)},
        tol=1e-12,
    )
    np.testing.assert_allclose(real_bits(variances, 3), found.x, atol=1e-4)
