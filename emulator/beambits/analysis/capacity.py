"""Capacity and generalized mutual information with bit allocation, in bit/s/Hz."""

import numpy as np

from beambits.allocation.mmsqe import real_bits
from beambits.base.arrays import Complexes, Floats, ratio
from beambits.baseband.combiner import QuantizedChannel, adjoint
from beambits.frontend.quantizer import HIGH_RESOLUTION


def capacity(channel: Complexes, beta: Floats) -> Floats:
    """The paper's capacity, ``log2 |I + p R_ηη⁻¹ D_α H_b H_bᴴ D_α|``, without chains that are off.

    Parameters
    ----------
    channel : (..., chains, users), ``√p H_b``
    beta : (..., chains)

    Returns
    -------
    (...)
    """
    quantized = QuantizedChannel(channel, beta)
    gram = adjoint(quantized.effective) @ ratio(quantized.effective, quantized.noise[..., None])
    return np.linalg.slogdet(np.eye(gram.shape[-1]) + gram).logabsdet / np.log(2)


def low_snr_capacity(snr: Floats, beta: Floats) -> Floats:
    """Lemma 1: ``log2(1 + Σ α_i SNR_i / (1 + β_i SNR_i))``, for both of shape (..., chains)."""
    return np.log1p(np.sum((1 - beta) * snr / (1 + beta * snr), axis=-1)) / np.log(2)


def rev_mmsqe_capacity(snr: Floats, budget_bits: int) -> Floats:
    """Proposition 4: the low-SNR capacity under revMMSQE, from the channel alone.

    It is Lemma 1 with ``β = (π√3 / 2) · 4^−max(b̂, 0)``. As in the paper, β is let exceed 1.
    """
    bits = np.maximum(real_bits(snr, budget_bits), 0)
    return low_snr_capacity(snr, HIGH_RESOLUTION * 4.0**-bits)


def gmi(channel: Complexes, beta: Floats, weights: Complexes | None = None) -> Floats:
    """Each user's GMI, ``log2(1 + κ / (1 − κ))`` with ``κ = |wᴴ R_ys|² / (wᴴ R_yy w)``.

    Parameters
    ----------
    channel : (..., chains, users), ``√p H_b``
    beta : (..., chains)
    weights : (..., chains, users); by default the best, ``R_yy⁻¹ R_ys``

    Returns
    -------
    (..., users)
    """
    quantized = QuantizedChannel(channel, beta)
    weights = quantized.weights("lmmse") if weights is None else weights
    return quantized.combined(weights).rates  # κ / (1 − κ) is the SINR.
