"""An allocator that is not the paper's, for ``--allocator rule.py:six_db``."""

import numpy as np


def six_db(snr, budget_bits, max_bits):
    """A chain gets one bit less than the strongest for each 6 dB, a factor of 4, that it is weaker.

    The strongest gets as many bits as the budget allows. Every chain that is on then has about the
    same quantization noise.
    """
    gain = snr.sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        fewer = np.where(gain > 0, np.floor(np.log2(gain.max() / gain) / 2), max_bits)
    for top in range(max_bits, 0, -1):
        bits = np.maximum(top - fewer, 0)
        if np.sum(2 ** bits[bits > 0]) <= len(gain) * 2**budget_bits:
            break
    return bits
