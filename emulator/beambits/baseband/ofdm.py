"""CP-OFDM, a symbol at a time. Both transforms are unitary, so noise keeps its power."""

import numpy as np
import scipy

from beambits.base.arrays import Complexes, Ints
from beambits.scenario.numerology import Numerology


def modulate(grid: Numerology, subcarriers: Complexes, prefix: int) -> Complexes:
    """(subcarriers, chains) to (prefix + FFT size, chains) of time samples."""
    samples = np.zeros((prefix + grid.fft_size, subcarriers.shape[1]), dtype=np.complex64)
    window = samples[prefix:]
    for used, places in grid.runs:
        window[places] = subcarriers[used]
    window[:] = scipy.fft.ifft(window, axis=0, norm="ortho", overwrite_x=True)
    samples[:prefix] = window[np.arange(-prefix, 0) % grid.fft_size]
    return samples


def demodulate(grid: Numerology, samples: Complexes, out: Complexes) -> None:
    """From the last FFT size of (samples, chains) to ``out``, which is (subcarriers, chains)."""
    bins = scipy.fft.fft(samples[-grid.fft_size :], axis=0, norm="ortho")
    for used, places in grid.runs:
        out[used] = bins[places]


class Demodulator:
    """Takes the samples of consecutive symbols, in pieces of any length.

    Attributes
    ----------
    received : (subcarriers, symbols, chains), whole once ``complete``
    """

    def __init__(self, grid: Numerology, prefixes: Ints, chains: int) -> None:
        self._grid, self._lengths = grid, (prefixes + grid.fft_size).tolist()
        self._symbols = 0
        self._held: Complexes = np.empty((0, chains), dtype=np.complex64)
        self.received = np.empty((grid.subcarriers, len(prefixes), chains), dtype=np.complex64)

    @property
    def complete(self) -> bool:
        return self._symbols == len(self._lengths)

    def add(self, samples: Complexes) -> None:
        held = np.concatenate([self._held, samples]) if len(self._held) else samples
        while not self.complete and len(held) >= (length := self._lengths[self._symbols]):
            demodulate(self._grid, held[:length], self.received[:, self._symbols])
            held, self._symbols = held[length:], self._symbols + 1
        self._held = held
