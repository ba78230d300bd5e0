import numpy as np


def steps(snr, budget_bits, max_bits):
    gain = snr[:, 0]
    return np.where(gain > 0, budget_bits - (gain < 1), 0)


def shifted(snr, budget_bits, max_bits):
    """The same, with its edge 0.97 dB lower than the RTL's."""
    return steps(snr * 1.25, budget_bits, max_bits)
