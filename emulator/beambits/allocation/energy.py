"""Which chains are worth switching on."""

import numpy as np

from beambits.allocation.policy import Observation, Policy
from beambits.base.arrays import Bools, Floats, ratio
from beambits.base.errors import InputError

_PATHS = 32  # About the chains over which a user's power is spread in the paper's scenario.


def energy_gains(observation: Observation, policy: Policy) -> Floats:
    """The gains of the ``energy`` allocator."""
    if observation.per_user:
        return (fair_marginal_rate if policy.fair else marginal_rate)(observation.snr)
    if policy.fair:
        raise InputError(
            "fair mode needs each user's SNRs, and not a sum for each chain; drop it, use run, "
            "or give a FrontEnd gains of (antennas, users)"
        )
    return blind_marginal_rate(observation.total)


def marginal_rate(snr: Floats) -> Floats:
    """What each chain is worth to the sum rate: the slope of ``Σ_k ln(1 + SNR_k)`` in its gain.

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
    """A stand-in for :func:`marginal_rate` when only each chain's total SNR is known.

    A user spread over L equal chains has the rate ``ln(1 + L SNR)``, and each chain earns an L-th
    of it. So the worth follows the SNR for weak users, and levels off for strong ones.
    """
    return np.log1p(_PATHS * snr)


def fair_marginal_rate(snr: Floats) -> Floats:
    """What each chain is worth when every user counts alike: the sum of its shares of their gains.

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
    """The weakest chains that together hold at most ``share`` of the total gain.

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
