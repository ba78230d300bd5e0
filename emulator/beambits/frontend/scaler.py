"""The closed loop's scaler, bit-exact with the RTL's, and the way back from its codes."""

import numpy as np

from beambits.base.arrays import Complexes, Floats, Ints
from beambits.base.formats import (
    FACTOR_BITS,
    FACTORS,
    SCALE_BITS,
    SCALE_FRACTION_BITS,
    SCALE_OFFSETS,
    SCALE_SHIFT,
)


def choose_scales(levels: Ints, bits: Ints) -> Ints:
    """Chooses for each chain the scale whose step is nearest to the best uniform step.

    Parameters
    ----------
    levels : (chains,), the meter's log₂ of the mean power, in 64ths
    bits : (chains,), each chain's resolution

    Returns
    -------
    (chains,), the log₂ of the step in 16ths; 0 for a chain that is off
    """
    scales = (levels + np.array(SCALE_OFFSETS)[bits]) >> SCALE_SHIFT
    return np.where(bits > 0, np.clip(scales, 0, 2**SCALE_BITS - 1), 0)


def steps_of(scales: Ints) -> Floats:
    """Returns each scale's quantizer step, ``2**(scale / 16)``, in the samples' least bit."""
    return 2.0 ** (scales / 2**SCALE_FRACTION_BITS)


def scaled_codes(voltages: Ints, bits: Ints, scales: Ints) -> tuple[Ints, int]:
    """Quantizes voltages as the RTL does: ``code = ⌊(voltage + ½) / step⌋ + 2**(bits − 1)``.

    The division is a product with a tabulated factor. Codes are clipped to the range of ``bits``,
    and a chain that is off gives 0.

    Parameters
    ----------
    voltages : (samples, chains, 2), int16
    bits, scales : (chains,), each chain's resolution and scale

    Returns
    -------
    codes : (samples, chains, 2), uint8
    clipped : how many of the codes were clipped

    Examples
    --------
    >>> scaled_codes(np.array([[[-9, 7], [0, 8]]], np.int16), np.array([2, 2]), np.array([32, 32]))
    (array([[[0, 3],
            [2, 3]]], dtype=uint8), 2)
    """
    octaves, fractions = np.divmod(scales.repeat(2), 2**SCALE_FRACTION_BITS)
    half = ((1 << bits) >> 1).repeat(2)
    factors = np.ldexp(np.array(FACTORS, np.float64)[fractions], -FACTOR_BITS - octaves)
    steps = voltages.reshape(len(voltages), -1) + 0.5
    steps *= factors * (half > 0)  # Exact: a product has 34 bits.
    levels = np.floor(steps, out=steps).astype(np.int32)
    levels += half.astype(np.int32)
    codes = np.clip(levels, 0, np.maximum(2 * half - 1, 0).astype(np.int32))
    return codes.astype(np.uint8).reshape(voltages.shape), int(np.count_nonzero(codes != levels))


def scaled_values(codes: Ints, bits: Ints, scales: Ints) -> Complexes:
    """Decodes each code to the middle of its step: ``(code + ½ − 2**(bits − 1)) step − ½``.

    Parameters
    ----------
    codes : (samples, chains, 2)
    bits, scales : (chains,), each chain's resolution and scale

    Returns
    -------
    (samples, chains), complex64, in the samples' least bit; 0 for a chain that is off
    """
    is_on = bits.repeat(2) > 0
    step = steps_of(scales).repeat(2) * is_on
    lowest = (0.5 - 2.0 ** (bits.repeat(2) - 1)) * step - 0.5 * is_on
    values = codes.reshape(len(codes), -1) * step.astype(np.float32)
    values += lowest.astype(np.float32)
    return values.view(np.complex64)
