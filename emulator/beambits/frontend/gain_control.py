"""Between a chain's signal and the ADC's ladder, in both directions."""

from functools import cache

import numpy as np

from beambits.base.arrays import Complexes, Floats, Ints, ratio
from beambits.base.formats import MOST_BITS, SAMPLE_BITS
from beambits.frontend.quantizer import QuantizerName, quantizer, uniform

_HALF_SCALE = 2 ** (SAMPLE_BITS - 1)


class GainControl:
    """Gain control scales each chain so that its enabled comparators form its best quantizer.

    For ``uniform`` that takes a gain. For ``lloyd-max`` it takes a compander, a piecewise-linear
    curve that puts the Lloyd-Max thresholds on the ladder's taps.

    Parameters
    ----------
    variance : (chains,), power of each chain's complex signal
    bits : (chains,), each chain's resolution
    name : ``uniform`` or ``lloyd-max``
    error_db : (chains,), by how much too strongly each ADC is driven, if gain control errs
    """

    def __init__(
        self, variance: Floats, bits: Ints, name: QuantizerName, error_db: Floats | None = None
    ) -> None:
        if error_db is not None:
            variance = variance * 10 ** (-error_db / 10)
        self._name = name
        self._bits = bits
        # I and Q lie side by side in memory, so per-chain numbers are repeated for both.
        self._each_bits = bits.repeat(2).astype(np.intp)
        self._sigma = np.sqrt(variance / 2).repeat(2)
        unit_step, tap_spacing, is_on, middle = _ladders().take(self._each_bits, axis=1)
        step = unit_step * self._sigma
        self._gain = ratio(tap_spacing, step).astype(np.float32)
        self._step = (step * is_on).astype(np.float32)
        self._middle = middle.astype(np.float32)

    def voltages(self, signal: Complexes) -> Ints:
        """Scales a (samples, chains) complex64 ``signal`` to (samples, chains, 2) int16 voltages.

        The uniform gain is ``2**(16 − b) / (Δ_b σ)``, where ``Δ_b`` is the best step at b bits and
        σ is the deviation of I or Q. Voltages are rounded down and clipped.
        """
        parts = signal.view(np.float32)
        scaled = parts * self._gain if self._name == "uniform" else self._compand(parts)
        np.clip(scaled, -_HALF_SCALE, _HALF_SCALE - 1, out=scaled)
        return np.floor(scaled, out=scaled).astype(np.int16).reshape(*signal.shape, 2)

    def signal(self, codes: Ints) -> Complexes:
        """Returns the (samples, chains) complex64 signal for (samples, chains, 2) ``codes``.

        A uniform code stands for ``(code − (2**b − 1) / 2) Δ_b σ``. A chain that is off gives 0.
        """
        flat = codes.reshape(len(codes), -1)
        if self._name == "uniform":
            parts = flat.astype(np.float32)
            parts -= self._middle
            parts *= self._step
        else:
            parts = (_levels(self._name)[self._each_bits, flat] * self._sigma).astype(np.float32)
        return parts.view(np.complex64)

    def _compand(self, parts: Floats) -> Floats:
        scaled = np.zeros(parts.shape)
        for bits in np.unique(self._bits[self._bits > 0]).tolist():
            columns = self._each_bits == bits
            inner = quantizer(self._name, bits).thresholds
            edges = np.concatenate([[inner[0] - 1], inner, [inner[-1] + 1]])
            taps = np.linspace(-_HALF_SCALE, _HALF_SCALE, len(edges))
            scaled[:, columns] = np.interp(ratio(parts, self._sigma)[:, columns], edges, taps)
        return scaled


@cache
def _ladders() -> Floats:
    """Tabulates by resolution the best uniform step, tap spacing, 1 if on, and the middle code.

    A chain that is off is driven as at 1 bit.
    """
    bits = np.arange(MOST_BITS + 1)
    driven = np.maximum(bits, 1)
    steps = [np.diff(uniform(each).levels)[0] for each in driven.tolist()]
    return np.array([steps, 2.0 ** (SAMPLE_BITS - driven), bits > 0, (2.0**bits - 1) / 2])


@cache
def _levels(name: QuantizerName) -> Floats:
    """Tabulates a quantizer's output level by resolution and code."""
    levels = np.zeros((MOST_BITS + 1, 2**MOST_BITS))
    for bits in range(1, MOST_BITS + 1):
        levels[bits, : 2**bits] = quantizer(name, bits).levels
    return levels
