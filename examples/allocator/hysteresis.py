"""An allocator that remembers and has a register, for ``--allocator hysteresis.py:held``."""

import numpy as np


def held(snr, budget_bits, max_bits, previous_bits, threshold):
    """A chain gets ``budget_bits`` from an SNR of 2**threshold on, and one more for each 6 dB.

    Bits rise at once. They fall only if they would do so for twice the SNR too, so a chain near an
    edge keeps its bits, and its comparators do not toggle.
    """

    def bits_for(gain):
        octave = np.frexp(gain)[1] - 1  # ⌊log₂ gain⌋, with no rounding.
        above = octave - threshold
        return np.where(
            (gain > 0) & (above >= 0), np.minimum(budget_bits + above // 2, max_bits), 0
        )

    gain = snr.sum(axis=1)
    return np.clip(previous_bits, bits_for(gain), bits_for(2 * gain))
