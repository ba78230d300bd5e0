"""The paper's mixed-ADC baseline."""

import numpy as np

from beambits.allocation.policy import Observation, Policy
from beambits.base.arrays import Floats, Ints


def allocate(observation: Observation, policy: Policy) -> Ints:
    """Returns the ``mixed`` allocator's (rows, chains) bits."""
    return mixed_bits(
        observation.total.astype(np.float32), policy.budget_bits, min(7, policy.max_bits)
    )


def mixed_bits(variances: Floats, budget_bits: int, fine_bits: int = 7) -> Ints:
    """The strongest chains get ``fine_bits``, as far as the budget allows, and the rest 1 bit.

    This is the baseline of the paper's section "Energy Efficiency". With 7 bits,
    ``⌊N (2^b̄ − 2) / 126⌋`` chains are fine. Of equal chains the lower index wins.

    Parameters
    ----------
    variances : (..., chains)
    budget_bits : b̄
    fine_bits : the resolution of the fine ADCs

    Returns
    -------
    (..., chains), in bits

    Examples
    --------
    >>> mixed_bits(np.array([1.0, 5.0, 2.0, 3.0]), 6)
    array([1, 7, 1, 1])
    """
    chains = variances.shape[-1]
    fine = chains * (2**budget_bits - 2) // max(2**fine_bits - 2, 1)
    rank = np.argsort(np.argsort(-variances, axis=-1, kind="stable"), axis=-1)
    return np.where(rank < fine, fine_bits, 1)
