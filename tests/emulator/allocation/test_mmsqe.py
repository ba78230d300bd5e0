import itertools
import math
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from beambits import Scenario, predict
from beambits.allocation.chooser import BitChooser
from beambits.allocation.energy import shed_chains
from beambits.allocation.mixed import mixed_bits
from beambits.allocation.mmsqe import algorithm1, ceilings_fit, real_bits
from beambits.allocation.optimal import optimal_bits
from beambits.allocation.policy import Allocator, Observation
from beambits.allocation.reference import Reference
from beambits.allocation.table import ALLOCATORS
from beambits.frontend.power import adc_steps
from beambits.frontend.quantizer import beta_table
from beambits.scenario.declared import SETTINGS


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


@pytest.mark.parametrize(("budget", "fine"), [(1, 0), (2, 2), (4, 14), (7, 128), (9, 128)])
def test_mixed_adcs_go_to_the_strongest_chains(budget, fine):
    assert mixed_bits(np.arange(128.0), budget).tolist() == [1] * (128 - fine) + [7] * fine


def test_optimal_equals_brute_force(rng):
    beta = beta_table("uniform")[:5]
    every = np.array(list(itertools.product(range(5), repeat=5)))
    for budget in (1, 2, 3) * 10:
        variances = 10 ** rng.normal(0, 1.5, 5)
        allowed = every[adc_steps(every).sum(axis=1) <= 5 * 2**budget]
        best = allowed[np.argmin(beta[allowed] @ variances)]
        assert optimal_bits(variances, budget, beta).tolist() == best.tolist()


@pytest.mark.parametrize("budget", [1, 3])
def test_optimal_equals_the_milp_solver(rng, budget):
    beta, variances = beta_table("uniform")[:8], 10 ** rng.normal(1, 1, 40)
    one_each = optimize.LinearConstraint(np.kron(np.eye(40), np.ones(8)), 1, 1)
    power = optimize.LinearConstraint(np.tile([0, 2, 4, 8, 16, 32, 64, 128], 40), ub=40 * 2**budget)
    solved = optimize.milp(
        np.outer(variances, beta).ravel(),
        constraints=[one_each, power],
        integrality=1,
        options={"mip_rel_gap": 0},
    )
    bits = optimal_bits(variances, budget, beta)
    assert variances @ beta[bits] == pytest.approx(solved.fun, rel=1e-7)
    assert adc_steps(bits).sum() <= 40 * 2**budget
    assert variances @ beta[bits] <= variances @ beta[algorithm1(variances, budget, 7)]


def test_shedding_switches_off_as_many_chains_as_any_choice_could(rng):
    subsets = np.array(list(itertools.product([False, True], repeat=8)))
    for share in rng.random(30) / 2:
        gains = 10 ** rng.normal(0, 1, 8)
        shed = shed_chains(gains, share)
        assert gains[shed].sum() <= share * gains.sum()
        assert shed.sum() == subsets[subsets @ gains <= share * gains.sum()].sum(axis=1).max()


def gains_shown(view, **settings):
    return BitChooser(Scenario(**settings).policy, lambda block: block == 3)(view).gains.tolist()


def test_only_mmsqe_counts_other_cells():
    view = Observation(np.array([[[1.0, 2.0], [0.0, 0.0]]]), [0], np.array([[0.5, 9.0]]))
    assert gains_shown(view, allocator="mmsqe") == [[4.5, 10]]
    assert gains_shown(view, allocator="rev-mmsqe") == [[3, 0]]


@pytest.mark.parametrize("allocator", ["rev-mmsqe", "optimal"])
def test_hysteresis_holds_a_gain_until_it_moves_far_or_the_users_are_new(allocator):
    snr = np.array([[1, 1, 0], [3, 0.125, 0.125], [5, 0.25, 0], [6, 0.25, 0]])
    shown = gains_shown(Observation(snr[..., None], range(4)), allocator=allocator, hysteresis_db=6)
    assert shown == [[1, 1, 0], [1, 0.125, 0.125], [5, 0.125, 0], [6, 0.25, 0]]


def test_a_new_row_of_the_table_is_an_allocator_everywhere(monkeypatch):
    def odd(view, policy):
        return np.indices(view.total.shape)[1] % 2 * policy.budget_bits

    monkeypatch.setitem(ALLOCATORS, "odd", Allocator(odd, in_core=False))
    declared = replace(SETTINGS["allocator"], choices=tuple(ALLOCATORS))
    monkeypatch.setitem(SETTINGS, "allocator", declared)
    assert predict(Scenario(allocator="Odd", blocks=1)).bit_histogram[:3] == [64, 0, 64]


def test_a_difference_is_borderline_only_at_step_4_and_near_an_integer():
    def gains(second_bits):  # b̂ of the second chain, beside one that the cap of 3 clips.
        return np.array([(16 - 2**second_bits) ** 3, 2 ** (3 * second_bits)])

    reference = Reference(budget_bits=3, max_bits=3)
    assert reference.permits(gains(1 - 2**-11), np.array([[3, 1], [3, 2]])).all()
    assert not reference.permits(gains(1 - 2**-9), np.array([3, 2]))
    assert not reference.permits(gains(1 - 2**-11), np.array([2, 1]))
    close = np.array([1.0001, 1.0])  # Near integers too, but the ceilings do not fit.
    assert Reference(2, 7).permits(close, np.array([[2, 2], [2, 1], [3, 2]])).tolist() == [1, 0, 0]
