"""The paper's mixed-ADC baseline."""

import numpy as np

from beambits.allocation.policy import Observation, Policy
from beambits.base.arrays import Floats, Ints
from beambits.frontend.power import adc_steps


def allocate(observation: Observation, policy: Policy) -> Ints:
    """Returns the ``mixed`` allocator's (rows, chains) bits."""
    variances, costs = observation.total.astype(np.float32), policy.power_model.adc_costs
    return mixed_bits(variances, policy.budget_bits, min(7, policy.max_bits), costs)


def mixed_bits(
    variances: Floats, budget_bits: int, fine_bits: int = 7, costs: Ints | None = None
) -> Ints:
    """The strongest chains get ``fine_bits``, as far as the budget allows, and the rest 1 bit.

    This is the baseline of the paper's section "Energy Efficiency". With 7 bits,
    ``⌊N (2^b̄ − 2) / 126⌋`` chains are fine. Of equal chains the lower index wins.

    Parameters
    ----------
    variances : (..., chains)
    budget_bits : b̄
    fine_bits : the resolution of the fine ADCs
    costs : an ADC's power at each resolution from 0 bits, in whole units; by default ``2**b``

    Returns
    -------
    (..., chains), in bits

    Examples
    --------
    >>> mixed_bits(np.array([1.0, 5.0, 2.0, 3.0]), 6)
    array([1, 7, 1, 1])
    """
    chains = variances.shape[-1]
    widths = np.array([1, budget_bits, fine_bits])
    coarse_cost, budget, fine_cost = adc_steps(widths) if costs is None else costs[widths]
    fine = (
        chains * (budget - coarse_cost) // (fine_cost - coarse_cost)
        if fine_cost > coarse_cost
        else chains
    )
    rank = np.argsort(np.argsort(-variances, axis=-1, kind="stable"), axis=-1)
    return np.where(rank < fine, fine_bits, 1)
