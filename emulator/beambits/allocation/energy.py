"""The ``energy`` allocator weighs chains by their marginal rate, and switches the weakest off."""

import numpy as np

from beambits.allocation.policy import Observation, Policy
from beambits.base.arrays import Bools, Floats, ratio
from beambits.base.errors import InputError

_PATHS = 32  # About the chains over which a user's power is spread in the paper's scenario.


def energy_gains(observation: Observation, policy: Policy) -> Floats:
    """Returns the ``energy`` allocator's (rows, chains) gains, which are marginal rates."""
    if observation.per_user:
        if policy.fair:
            return fair_marginal_rate(observation.snr)
        return marginal_rate(observation.snr)
    if policy.fair:
        raise InputError(
            "fair mode needs each user's SNRs, and not a sum for each chain; drop it, use run, "
            "or give a FrontEnd gains of (antennas, users)"
        )
    return blind_marginal_rate(observation.total)


def marginal_rate(snr: Floats) -> Floats:
    """A chain's marginal rate is the slope of the sum rate ``Σ_k ln(1 + SNR_k)`` in its gain.

    For chain i that is ``Σ_k snr_ik / (1 + SNR_k)``, with ``SNR_k = Σ_i snr_ik``. The result is
    (..., chains), in nats.

    Parameters
    ----------
    snr : (..., chains, users), linear

    Examples
    --------
    >>> marginal_rate(np.array([[899.0, 0.0], [100.0, 0.25], [0.0, 0.75]]))
    array([0.899, 0.225, 0.375])
    """
    return (snr / (1 + snr.sum(axis=-2, keepdims=True))).sum(axis=-1)


def blind_marginal_rate(snr: Floats) -> Floats:
    """The blind marginal rate replaces :func:`marginal_rate` if only total SNRs are known.

    A user spread over L equal chains has the rate ``ln(1 + L SNR)``, and each chain earns an L-th
    of it. So the marginal rate follows the SNR for weak users, and levels off for strong ones. The
    common factor 1/L is left out. ``snr`` is linear, and it and the result are (..., chains).
    """
    return np.log1p(_PATHS * snr)


def fair_marginal_rate(snr: Floats) -> Floats:
    """The fair marginal rate counts every user alike: it sums a chain's shares of their SNRs.

    For chain i that is ``Σ_k snr_ik / SNR_k``, with ``SNR_k = Σ_i snr_ik``. The result is (...,
    chains).

    Parameters
    ----------
    snr : (..., chains, users), linear

    Examples
    --------
    >>> fair_marginal_rate(np.array([[900.0, 0.0], [100.0, 0.25], [0.0, 0.75]]))
    array([0.9 , 0.35, 0.75])
    """
    return ratio(snr, snr.sum(axis=-2, keepdims=True)).sum(axis=-1)


def shed_chains(gains: Floats, share: float) -> Bools:
    """Marks the weakest chains that together hold at most ``share`` of the total gain.

    Of equal chains the lower index goes first.

    Parameters
    ----------
    gains : (..., chains), zero or positive
    share : 0 to 1

    Examples
    --------
    >>> shed_chains(np.array([90.0, 1.0, 6.0, 3.0]), 0.05)
    array([False,  True, False,  True])
    """
    order = np.argsort(gains, axis=-1, kind="stable")
    held = np.cumsum(np.take_along_axis(gains, order, axis=-1), axis=-1, dtype=np.float64)
    shed = np.empty(gains.shape, dtype=bool)
    np.put_along_axis(shed, order, held <= share * held[..., -1:], axis=-1)
    return shed
