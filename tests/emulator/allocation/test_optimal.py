"""The exact optimum, against brute force and a solver."""

import itertools

import numpy as np
import pytest
from scipy import optimize

from beambits.allocation.mmsqe import algorithm1
from beambits.allocation.optimal import optimal_bits
from beambits.frontend.power import adc_steps
from beambits.frontend.quantizer import beta_table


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
