"""An allocator of one's own, for ``--allocator examples/rule.py:strongest_half``."""

import numpy as np


def strongest_half(snr, budget_bits, max_bits):
    total = snr.sum(axis=1)
    return np.where(total > np.median(total), min(budget_bits + 1, max_bits), 0)
