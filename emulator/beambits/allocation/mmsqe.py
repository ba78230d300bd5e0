"""The paper's allocation: Propositions 1 and 3, and Algorithm 1, in float64.

MMSQE and revMMSQE differ only in the variances that they are given: ``1 + SNR`` and ``SNR``.
"""

import numpy as np

from beambits.allocation.policy import Observation, Policy
from beambits.base.arrays import Bools, Floats, Ints, ratio
from beambits.frontend.power import adc_steps

_ROUNDING = 1e-12  # A real allocation this close to an integer is that integer.


def signal_power(observation: Observation, policy: Policy) -> Floats:
    """revMMSQE's gain for each chain is its SNR, as (rows, chains)."""
    return observation.total


def input_power(observation: Observation, policy: Policy) -> Floats:
    """MMSQE's gain for a chain is its input power, with other cells and the whole band's noise."""
    if observation.power is not None:
        return observation.power
    return 1 + observation.occupancy * (observation.total + observation.interference)


def equal_gains(observation: Observation, policy: Policy) -> Floats:
    """The ``fixed`` allocator's gains are equal, so that every chain gets exactly b̄ bits."""
    return np.ones(observation.snr.shape[:-1])


def _real_steps(variances: Floats, budget_bits: int) -> Floats:
    """Returns ``2**b̂``. Variances a factor 8 apart give exactly a factor 2, so that they tie."""
    fraction, exponent = np.frexp(np.asarray(variances, dtype=np.float64))
    roots = np.ldexp(np.cbrt(np.ldexp(fraction, exponent % 3)), exponent // 3)
    budget = np.float64(variances.shape[-1] * 2.0**budget_bits)
    return roots * ratio(np.asarray(budget), roots.sum(axis=-1, keepdims=True))


def real_bits(variances: Floats, budget_bits: int) -> Floats:
    """The relaxed optimum is ``b̂_i = b̄ + log2(N σ_i^(2/3) / Σ_j σ_j^(2/3))``.

    Proposition 1 when ``variances`` is ``1 + SNR``, Proposition 3 when it is ``SNR``. With
    interfering cells, Proposition 1 counts their power in the SNR and Proposition 3 does not.

    Parameters
    ----------
    variances : (..., chains)
    budget_bits : b̄; the ADCs may draw what as many fixed b̄-bit ADCs would

    Returns
    -------
    (..., chains), in bits; minus infinity where the variance is zero

    Examples
    --------
    >>> real_bits(np.array([1.0, 1.0, 8.0, 64.0]), 2)
    array([1., 1., 2., 3.])
    """
    with np.errstate(divide="ignore"):
        return np.log2(_real_steps(variances, budget_bits))


def algorithm1(variances: Floats, budget_bits: int, max_bits: int | None = None) -> Ints:
    """Algorithm 1: round ``b̂`` up, then round down in order of the trade-off T until it fits.

    On equal T the lower chain rounds down first. A cap clips the ceilings in step 3, and a chain
    whose floor reaches the cap never rounds down.

    Parameters
    ----------
    variances : (..., chains), zero or positive
    budget_bits : b̄
    max_bits : the cap, if any

    Returns
    -------
    (..., chains), in bits

    Examples
    --------
    >>> algorithm1(np.array([0.0, 1.0, 10.0, 100.0]), 2)
    array([0, 1, 2, 3])
    """
    steps = _real_steps(variances, budget_bits)
    floor, integer = _floor(steps)
    bits = _ceiling(steps, max_bits)  # Step 3.
    candidates = (bits > 0) & ~integer & (floor < bits)
    excess = _excess(bits, budget_bits)  # Step 4 returns where this is not positive.

    # Step 5. T = σ² (y⁻² − x⁻²) / (x − y), for x = 2^b̂ and y = 2^⌊b̂⌋. Dividing out x − y avoids
    # the cancellation near an integer.
    lower = np.ldexp(1.0, floor)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        tradeoff = np.where(candidates, variances * (steps + lower) / (steps * lower) ** 2, np.inf)

    # Step 6, for all turns of the loop at once: a chain rounds down if those before it in order
    # of T have not yet saved the excess.
    order = np.argsort(tradeoff, axis=-1, kind="stable")
    saving = np.where(candidates, adc_steps(bits) - adc_steps(bits - 1), 0)
    saving = np.take_along_axis(saving, order, axis=-1)
    needed = np.cumsum(saving, axis=-1) - saving < excess[..., None]
    rounds_down = np.empty_like(needed)
    np.put_along_axis(rounds_down, order, needed, axis=-1)
    return bits - (rounds_down & candidates)


def ceilings_fit(variances: Floats, budget_bits: int, max_bits: int | None = None) -> Bools:
    """Tells whether Algorithm 1 returns at step 4, for each row of ``variances``."""
    return _excess(_ceiling(_real_steps(variances, budget_bits), max_bits), budget_bits) <= 0


def _floor(steps: Floats) -> tuple[Ints, Bools]:
    """Returns ``⌊b̂⌋``, and whether ``b̂`` is an integer."""
    fraction, exponent = np.frexp(steps * (1 + _ROUNDING))
    return exponent.astype(np.int64) - 1, fraction <= 0.5 + _ROUNDING


def _ceiling(steps: Floats, max_bits: int | None) -> Ints:
    floor, integer = _floor(steps)
    return np.clip(floor + ~integer, 0, max_bits)


def _excess(bits: Ints, budget_bits: int) -> Ints:
    return np.asarray(adc_steps(bits).sum(axis=-1) - bits.shape[-1] * 2**budget_bits)
