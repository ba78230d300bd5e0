"""The exact integer minimum of quantization error under the ADC budget."""

import numpy as np

from beambits.allocation.policy import Observation, Policy
from beambits.base.arrays import Floats, Ints
from beambits.frontend.power import adc_steps
from beambits.frontend.quantizer import beta_table


def allocate(observation: Observation, policy: Policy) -> Ints:
    """Returns the ``optimal`` allocator's (rows, chains) bits."""
    beta = beta_table(policy.quantizer)[: policy.max_bits + 1]
    return optimal_bits(
        observation.total.astype(np.float32).astype(float), policy.budget_bits, beta
    )


def optimal_bits(variances: Floats, budget_bits: int, beta: Floats) -> Ints:
    """Minimise ``Σ σ_i² β(b_i)`` subject to ``Σ P_ADC(b_i) ≤ N P_ADC(b̄)``, exactly.

    This is a multiple-choice knapsack, solved by dynamic programming over the power spent. The
    work for a row grows as ``chains² · 2^b̄``.

    Parameters
    ----------
    variances : (..., chains)
    budget_bits : b̄
    beta : (max_bits + 1,)
        Normalised error at each resolution, starting with 1 at 0 bits.

    Returns
    -------
    (..., chains), in bits
    """
    return np.apply_along_axis(_knapsack, -1, variances, budget_bits, beta)


def _knapsack(variances: Floats, budget_bits: int, beta: Floats) -> Ints:
    chains = len(variances)
    costs = adc_steps(np.arange(len(beta))) // 2  # Every cost is even.
    budget = chains * 2**budget_bits // 2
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
