"""Capacity and generalized mutual information with bit allocation, in bit/s/Hz."""

import numpy as np

from beambits.allocation.mmsqe import real_bits
from beambits.base.arrays import Complexes, Floats, ratio
from beambits.baseband.combiner import QuantizedChannel, adjoint
from beambits.frontend.quantizer import HIGH_RESOLUTION


def capacity(channel: Complexes, beta: Floats) -> Floats:
    """The capacity is ``log2 |I + p R_ηη⁻¹ D_α H_b H_bᴴ D_α|``, without the chains that are off.

    It is that of the paper's section on capacity with bit allocation. ``R_ηη`` is the covariance of
    thermal and quantization noise.

    Parameters
    ----------
    channel : (..., chains, users), ``√p H_b`` over the noise
    beta : (..., chains), each ADC's normalised error

    Returns
    -------
    (...), in bit/s/Hz
    """
    quantized = QuantizedChannel(channel, beta)
    gram = adjoint(quantized.effective) @ ratio(quantized.effective, quantized.noise[..., None])
    return np.linalg.slogdet(np.eye(gram.shape[-1]) + gram).logabsdet / np.log(2)


def low_snr_capacity(snr: Floats, beta: Floats) -> Floats:
    """At low SNR the capacity is ``log2(1 + Σ α_i SNR_i / (1 + β_i SNR_i))``: the paper's Lemma 1.

    Parameters
    ----------
    snr : (..., chains), linear, summed over the users
    beta : (..., chains), each ADC's normalised error ``β = 1 − α``

    Returns
    -------
    (...), in bit/s/Hz
    """
    return np.log1p(np.sum((1 - beta) * snr / (1 + beta * snr), axis=-1)) / np.log(2)


def rev_mmsqe_capacity(snr: Floats, budget_bits: int) -> Floats:
    """The paper's Proposition 4 gives the low-SNR capacity under revMMSQE, from the channel alone.

    It is Lemma 1 with ``β = (π√3 / 2) · 4^−max(b̂, 0)``. As in the paper, β is let exceed 1.

    Parameters
    ----------
    snr : (..., chains), linear, summed over the users
    budget_bits : b̄

    Returns
    -------
    (...), in bit/s/Hz
    """
    bits = np.maximum(real_bits(snr, budget_bits), 0)
    return low_snr_capacity(snr, HIGH_RESOLUTION * 4.0**-bits)


def gmi(channel: Complexes, beta: Floats, weights: Complexes | None = None) -> Floats:
    """A user's generalized mutual information (GMI) is ``log2(1 + κ / (1 − κ))``.

    Here ``κ = |wᴴ R_ys|² / (wᴴ R_yy w)``, as in the paper's section "Revised MMSQE Bit Allocation".

    Parameters
    ----------
    channel : (..., chains, users), ``√p H_b`` over the noise
    beta : (..., chains), each ADC's normalised error
    weights : (..., chains, users), each user's w; by default the best, ``R_yy⁻¹ R_ys``

    Returns
    -------
    (..., users), in bit/s/Hz
    """
    quantized = QuantizedChannel(channel, beta)
    weights = quantized.weights("lmmse") if weights is None else weights
    return quantized.combined(weights).rates  # κ / (1 − κ) is the SINR.
