"""Fixed ADCs of two widths: the rival that has unequal resolutions, and never changes one."""

import numpy as np

from beambits.allocation.policy import Observation, Policy
from beambits.base.arrays import Ints


def allocate(observation: Observation, policy: Policy) -> Ints:
    """Returns the same (rows, chains) bits for every row."""
    rows, chains = observation.snr.shape[:2]
    return np.tile(widths_of(policy, chains), (rows, 1))


def widths_of(policy: Policy, chains: int) -> Ints:
    """Returns each chain's resolution. The ``coarse_chains`` are spread evenly among the others."""
    coarse = min(policy.coarse_chains or 0, chains)
    widths = np.full(chains, policy.budget_bits)
    if coarse:
        widths[(2 * np.arange(coarse) + 1) * chains // (2 * coarse)] = policy.coarse_bits
    return widths
