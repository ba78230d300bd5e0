"""A caller's antenna samples and gains: checked, and taken to beamspace."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from beambits.base.arrays import Array, Complexes, Floats, Ints, dimensions
from beambits.base.errors import InputError
from beambits.base.limits import MOST_VALUES, within_limit
from beambits.frontend.architecture import Architecture
from beambits.frontend.detector import mean_power

_SINGLE_PRECISION = (1e-20, 1e20)  # Powers that float32 holds with room to spare.
_LARGEST_SAMPLE = 1e36


@dataclass(frozen=True)
class Beams:
    """A block in beamspace, as (samples, beams) in units of ``scale``, and each beam's power."""

    signal: Complexes
    scale: float
    power: Floats


def check_noise_power(noise_power: float | None) -> float | None:
    if noise_power is None:
        return None
    value = _numbers(noise_power, "noise_power")
    if value.size != 1 or value.dtype.kind == "c" or not 0 < value.item() < np.inf:
        raise InputError(f"noise_power cannot be {noise_power}; give one positive number, not dB")
    return float(value.item())


def _numbers(values: ArrayLike, name: str) -> Array:
    try:
        array = np.asarray(values)
    except (ValueError, TypeError, RuntimeError):
        array = np.asarray(None)
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} is not an array of numbers; give a NumPy array")
    return array


def checked_samples(samples: ArrayLike, antennas: int, name: str) -> Array:
    array = _numbers(samples, name)
    if array.ndim != 2 or array.shape[1] != antennas or not len(array):
        remedy = "transpose it" if array.shape[:1] == (antennas,) else "check the scenario"
        raise InputError(
            f"{name} has shape ({dimensions(array.shape)}), not samples × {antennas} antennas; "
            f"{remedy}"
        )
    within_limit(f"samples × antennas of {name}", array.size, MOST_VALUES, "give shorter blocks")
    return array


def checked_gains(gains: ArrayLike, antennas: int) -> Floats:
    snr = _numbers(gains, "gains")
    if snr.ndim not in (1, 2) or len(snr) != antennas or not snr.size:
        raise InputError(
            f"gains has shape ({dimensions(snr.shape)}); give an SNR for each of the {antennas} "
            "beams, or for each beam and user"
        )
    if snr.dtype.kind == "c" or not ((snr >= 0) & (snr < 1e30)).all():
        raise InputError("gains are negative, complex or not finite; give linear SNRs, not dB")
    return snr.astype(float)


def in_beamspace(
    samples: Array, analog: Architecture, order: Ints | None, name: str, first: int
) -> Beams:
    """In single precision, scaled by a power of two if the samples are too large or too small.

    ``order`` has the place of each antenna among the samples, unless those are the same.
    """

    def transformed(scale: float) -> Beams:
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = samples if scale == 1 else samples.astype(complex) / scale
            scaled = scaled if order is None else scaled.take(order, axis=1)
            signal = analog.to_beams(np.ascontiguousarray(scaled, dtype=np.complex64))
            return Beams(signal, scale, mean_power(signal) * scale**2)

    seen = transformed(1.0)
    if _SINGLE_PRECISION[0] < seen.power.sum() < _SINGLE_PRECISION[1]:
        return seen
    size = np.abs(samples.astype(complex))
    if not (size < _LARGEST_SAMPLE).all():
        sample, antenna = np.argwhere(~(size < _LARGEST_SAMPLE))[0]
        raise InputError(
            f"{name} has {samples[sample, antenna]} at sample {first + sample}, antenna "
            f"{antenna}; replace it, or check the data type"
        )
    return transformed(2.0 ** int(np.frexp(size.max())[1]))
