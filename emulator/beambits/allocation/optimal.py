"""The exact integer minimum of quantization error under the ADC budget."""

import numpy as np

from beambits.allocation.policy import Observation, Policy
from beambits.base.arrays import Floats, Ints
from beambits.frontend.power import adc_steps
from beambits.frontend.quantizer import beta_table

_FINEST_FOR_ALL, _FINEST_FOR_ONE = 2**16, 2**11  # Steps of the budget.


def allocate(observation: Observation, policy: Policy) -> Ints:
    """Returns the ``optimal`` allocator's (rows, chains) bits."""
    beta = beta_table(policy.quantizer)[: policy.max_bits + 1]
    variances = observation.total.astype(np.float32).astype(float)
    return optimal_bits(variances, policy.budget_bits, beta, policy.power_model.adc_costs)


def optimal_bits(
    variances: Floats, budget_bits: int, beta: Floats, costs: Ints | None = None
) -> Ints:
    """Minimise ``Σ σ_i² β(b_i)`` subject to ``Σ P_ADC(b_i) ≤ N P_ADC(b̄)``, exactly.

    This is a multiple-choice knapsack, solved by dynamic programming over the power spent. The
    work for a row grows as ``chains² · 2^b̄``. Costs that need a finer grid than a 65,536th of the
    whole budget, and than a 2,048th of one ADC's, are rounded up to that.

    Parameters
    ----------
    variances : (..., chains)
    budget_bits : b̄
    beta : (max_bits + 1,)
        Normalised error at each resolution, starting with 1 at 0 bits.
    costs : an ADC's power at each resolution from 0 bits, in whole units; by default ``2**b``

    Returns
    -------
    (..., chains), in bits
    """
    costs = adc_steps(np.arange(len(beta))) if costs is None else costs[: len(beta)]
    costs = costs // np.gcd.reduce(costs)
    finest = max(_FINEST_FOR_ALL // variances.shape[-1], _FINEST_FOR_ONE)
    if costs[budget_bits] > finest:
        costs = np.ceil(costs / costs[budget_bits] * finest).astype(np.int64)
    return np.apply_along_axis(_knapsack, -1, variances, budget_bits, beta, costs)


def _knapsack(variances: Floats, budget_bits: int, beta: Floats, costs: Ints) -> Ints:
    chains = len(variances)
    budget = chains * int(costs[budget_bits])
    least = np.zeros(budget + 1)  # The least error so far, for each allowance of power.
    choices = np.empty((chains, budget + 1), dtype=np.uint8)
    errors = np.full((len(beta), budget + 1), np.inf)
    # Weakest first, so that small errors are summed before large ones swamp them.
    order = np.argsort(variances, kind="stable")
    for chain in order:
        for bits, cost in enumerate(costs[costs <= budget]):
            errors[bits, cost:] = least[: budget + 1 - cost] + variances[chain] * beta[bits]
        choices[chain] = errors.argmin(axis=0)
        least = errors.min(axis=0)

    result = np.empty(chains, dtype=np.int64)
    for chain in order[::-1]:
        result[chain] = choices[chain, budget]
        budget -= costs[result[chain]]
    return result
