"""Closed forms for the ergodic MRC rate with fixed ADCs: the paper's worst-case analysis.

Every function returns each user's rate in bit/s/Hz. Their arguments:

snr : (..., users), ``p_u γ_n``, linear
alpha : the ADCs' gain ``1 − β``
paths : ``λ_p``; a user has ``max(Poisson(λ_p), 1)`` paths
chains : ``N_RF``
"""

import numpy as np

from beambits.base.arrays import Floats


def ergodic_rate(
    snr: Floats, alpha: float, paths: float, chains: float, other_cells: Floats | float = 0.0
) -> Floats:
    """The paper's Theorem 1 approximates the ergodic rate of user n as ``log2(1 + SINR_n)``.

    ``SINR_n = snr_n α m₄ / (m₂ (1 + 2 snr_n (1 − α) + m₂ Σ_{k≠n} snr_k / N_RF))``

    The moments are ``m₂ = λ_p + e^−λ_p`` and ``m₄ = λ_p² + 2 λ_p + 2 e^−λ_p``. Theorem 2 adds
    ``other_cells`` to the sum; it has the shape (...), and is ``Σ p_u γ`` over those cells' users.
    """
    mean, fourth = _moments(paths)
    interference = mean / chains * (_others(snr) + np.asarray(other_cells)[..., None])
    return _rate(snr * alpha * fourth / (mean * (1 + 2 * snr * (1 - alpha) + interference)))


def many_paths_rate(snr: Floats, alpha: float, paths: float, chains: float) -> Floats:
    """The corollary of Theorem 1 gives the rate for a moderate or large ``λ_p``.

    ``SINR_n = snr_n α (λ_p + 2) / (1 + 2 snr_n (1 − α) + λ_p Σ_{k≠n} snr_k / N_RF)``

    With ``λ_p = ε N_r`` and ``N_RF = τ N_r`` it is the remark on growing arrays.
    """
    rest = 1 + 2 * snr * (1 - alpha) + paths / chains * _others(snr)
    return _rate(snr * alpha * (paths + 2) / rest)


def infinite_resolution_rate(snr: Floats, paths: float, chains: float = np.inf) -> Floats:
    """Returns the limit of Theorem 1 as ``b → ∞``, and by default as ``N_r → ∞`` too.

    The paper prints both limits without the factor ``λ_p + e^−λ_p`` in their denominators.
    """
    mean, fourth = _moments(paths)
    return _rate(snr * fourth / (mean * (1 + mean / chains * _others(snr))))


def infinite_power_rate(snr: Floats, alpha: float, paths: float, chains: float = np.inf) -> Floats:
    """Returns the limit of Theorem 1 as ``p_u → ∞``, and by default as ``N_r → ∞`` too.

    Only the ratios of ``snr`` count.
    """
    mean, fourth = _moments(paths)
    rest = 2 * snr * (1 - alpha) + mean / chains * _others(snr)
    return _rate(snr * alpha * fourth / (mean * rest))


def many_paths_infinite_power_rate(
    snr: Floats, alpha: float, paths: float, chains: float
) -> Floats:
    """Returns the limit of the corollary as ``p_u → ∞``. Only the ratios of ``snr`` count."""
    rest = 2 * snr * (1 - alpha) + paths / chains * _others(snr)
    return _rate(snr * alpha * (paths + 2) / rest)


def power_scaling_rate(energy: Floats, alpha: float, paths_per_chain: float) -> Floats:
    """The paper's remark on power scaling gives the rate ``log2(1 + E_s γ_n α ε/τ)``.

    It is the limit as ``N_r → ∞`` with ``p_u = E_s / N_RF``. ``energy`` is ``E_s γ_n``, of (...,
    users), and ``paths_per_chain`` is ``ε/τ = λ_p / N_RF``.
    """
    return _rate(energy * alpha * paths_per_chain)


def _moments(paths: float) -> tuple[float, float]:
    """Returns ``E‖g‖²`` and ``E‖g‖⁴``, for the vector g of a user's path gains."""
    none = float(np.exp(-paths))
    return paths + none, paths**2 + 2 * paths + 2 * none


def _others(snr: Floats) -> Floats:
    return snr.sum(axis=-1, keepdims=True) - snr


def _rate(sinr: Floats) -> Floats:
    return np.log1p(sinr) / np.log(2)
