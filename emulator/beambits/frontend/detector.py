"""The measurements of beams that need no channel: their power and the noise floor."""

import numpy as np
import scipy

from beambits.base.arrays import Complexes, Floats, abs2

_MOST_SNR = 1e12  # A floor further below the strongest beam is rounding error.
_BINS = 2**16  # Enough to find the floor within 1%.
_STOPPED = 0.03  # Of the loud part of the band.
_QUIETEST_BEAMS = 16
_UNEVEN = 1.3  # The most that the noise of a radio's antennas is taken to differ.
_CLEARLY_MORE = 8  # Times the power in the quiet part of the band.
_SUMMED_AT_ONCE = 4096  # Samples; longer sums in float32 lose digits.


def mean_power(signal: Complexes) -> Floats:
    """Returns the mean of ``|x|²`` in each column of a contiguous (samples, beams) ``signal``."""
    parts = signal.view(signal.real.dtype)
    total = np.zeros(parts.shape[1])
    for start in range(0, len(parts), _SUMMED_AT_ONCE):
        some = parts[start : start + _SUMMED_AT_ONCE]
        total += np.einsum("sb,sb->b", some, some)
    return total.reshape(-1, 2).sum(axis=1) / len(parts)


def matrix_power(matrix: Complexes) -> Floats:
    """Returns ``|h|²`` for each gain of a (beams, transmitters) ``matrix``.

    If the matrix has a first axis of subcarriers, the result is the mean over them.
    """
    if matrix.ndim == 2:
        return abs2(matrix)
    rows = np.ascontiguousarray(matrix.swapaxes(1, 2))
    return mean_power(rows.reshape(len(rows), -1)).reshape(rows.shape[1:]).T


def estimate_noise_floor(beams: Complexes) -> float:
    """Estimates the noise power of one sample, from a signal of (samples, ``beams``).

    A good share of the beams or of the band must hold only noise.

    A periodogram of noise is exponentially distributed, so its lower quartile is ``ln(4/3)`` of
    its mean. The window keeps strong signals from leaking into the quiet bins. Of a long block,
    the middle is used.

    Behind a channel filter, the quiet bins lack the noise too. So if part of the band is empty,
    and the rest holds something that comes from no direction, that is the noise.
    """
    length = min(len(beams), max(256, _BINS // beams.shape[1]))
    window = np.blackman(length + 2)[1:-1, None].astype(np.float32)
    middle = beams[(len(beams) - length) // 2 :][:length]
    periodogram = abs2(scipy.fft.fft(middle * window, axis=0, overwrite_x=True))
    gain = float(np.sum(window**2))
    spectrum = np.einsum("fb->f", periodogram) / (beams.shape[1] * gain)
    places = [len(spectrum) // 20, 9 * len(spectrum) // 10]
    quiet, loud = np.partition(spectrum, places)[places]
    if quiet < _STOPPED * loud:
        in_band = _power_from_no_direction(middle, float(np.mean(spectrum >= _STOPPED * loud)))
        if in_band > _CLEARLY_MORE * quiet:
            return in_band
    return _lower_quartile(periodogram.ravel()) / float(gain * np.log(4 / 3))


def _power_from_no_direction(beams: Complexes, passed: float) -> float:
    """The power of what is white across the quietest of (samples, beams), or 0 if nothing is.

    Each transmitter raises one eigenvalue of the beams' covariance, and the others are the noise.
    By the law of Marchenko and Pastur, k of those from n independent samples lie within a factor
    of ``((1 + √(k/n)) / (1 − √(k/n)))²`` of each other. ``passed`` is n over the samples.
    """
    independent = passed * len(beams)
    count = min(beams.shape[1], _QUIETEST_BEAMS, int(independent / 4))
    quietest = beams[:, np.argsort(abs2(beams).sum(axis=0))[:count]].astype(complex)
    powers = np.linalg.eigvalsh(quietest.conj().T @ quietest) / len(beams)
    for dimensions in range(count, max(1, (count - 1) // 3), -1):
        scatter = np.sqrt(dimensions / independent)
        if powers[dimensions - 1] < _UNEVEN * ((1 + scatter) / (1 - scatter)) ** 2 * powers[0]:
            return float(powers[:dimensions].mean())
    return 0.0


def _lower_quartile(values: Floats) -> float:
    """Returns what ``numpy.quantile`` does, which partitions at four places and so is slower.

    >>> _lower_quartile(np.array([9.0, 1.0, 5.0, 3.0]))
    2.5
    """
    below, share = divmod((len(values) - 1) / 4, 1)
    parted = np.partition(values, int(below))[int(below) :]
    if not share:
        return float(parted[0])
    return float(parted[0] + share * (parted[1:].min() - parted[0]))


def snr_above(power: Floats, floor: float, samples: int) -> Floats:
    """Estimates each chain's SNR from its power, as ``max(P − floor, P / √samples) / floor``.

    The second term is the scatter of the measured power. So chains that hold only noise lose their
    bits to those with a signal, and share them if none has one.

    Parameters
    ----------
    power : (chains,), the measured power P
    floor : the noise power, in the same unit
    samples : how many samples P was measured over

    Returns
    -------
    (chains,), linear; all 1 if there is no power at all
    """
    if not power.any():
        return np.ones_like(power)
    floor = max(floor, power.max() / _MOST_SNR)
    return np.maximum(power - floor, power / np.sqrt(samples)) / floor
