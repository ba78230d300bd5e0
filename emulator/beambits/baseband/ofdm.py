"""CP-OFDM, a symbol at a time. Both transforms are unitary, so noise keeps its power."""

import numpy as np
import scipy

from beambits.base.arrays import Complexes, Ints
from beambits.scenario.numerology import Numerology


def modulate(grid: Numerology, subcarriers: Complexes, prefix: int) -> Complexes:
    """Makes one OFDM symbol: ``x[n] = Σ_k X[k] exp(j 2π k n / N) / √N`` for ``−prefix ≤ n < N``.

    Parameters
    ----------
    grid : the numerology, which gives the FFT size N and the bins k that are used
    subcarriers : (subcarriers, chains), the values X
    prefix : the length of the cyclic prefix, in samples

    Returns
    -------
    (prefix + N, chains), complex64
    """
    samples = np.zeros((prefix + grid.fft_size, subcarriers.shape[1]), dtype=np.complex64)
    window = samples[prefix:]
    for used, places in grid.runs:
        window[places] = subcarriers[used]
    window[:] = scipy.fft.ifft(window, axis=0, norm="ortho", overwrite_x=True)
    samples[:prefix] = window[np.arange(-prefix, 0) % grid.fft_size]
    return samples


def modulate_guard(grid: Numerology, values: Complexes, prefix: int) -> Complexes:
    """Modulates (guard band, chains) of ``values`` as :func:`modulate` does the subcarriers."""
    bins = np.zeros((grid.fft_size, values.shape[1]), dtype=np.complex64)
    bins[grid.guard] = values
    window = scipy.fft.ifft(bins, axis=0, norm="ortho", overwrite_x=True)
    return window[np.arange(-prefix, grid.fft_size) % grid.fft_size]


def demodulate(grid: Numerology, samples: Complexes, out: Complexes) -> None:
    """Recovers one symbol's subcarriers: ``X[k] = Σ_n x[n] exp(−j 2π k n / N) / √N``.

    Parameters
    ----------
    grid : the numerology, which gives the FFT size N and the bins k that are used
    samples : (samples, chains), of which the last N are x
    out : (subcarriers, chains), to which X is written
    """
    bins = scipy.fft.fft(samples[-grid.fft_size :], axis=0, norm="ortho")
    for used, places in grid.runs:
        out[used] = bins[places]


class Demodulator:
    """A demodulator takes the samples of consecutive OFDM symbols, in pieces of any length.

    Attributes
    ----------
    received : (subcarriers, symbols, chains), whole once ``complete``
    """

    def __init__(self, grid: Numerology, prefixes: Ints, chains: int) -> None:
        self._grid = grid
        self._lengths = (prefixes + grid.fft_size).tolist()
        self._symbols = 0
        self._held: Complexes = np.empty((0, chains), dtype=np.complex64)
        self.received = np.empty((grid.subcarriers, len(prefixes), chains), dtype=np.complex64)

    @property
    def complete(self) -> bool:
        return self._symbols == len(self._lengths)

    def add(self, samples: Complexes) -> None:
        """Takes the next (samples, chains), and demodulates the symbols that they complete."""
        held = np.concatenate([self._held, samples]) if len(self._held) else samples
        while not self.complete:
            length = self._lengths[self._symbols]
            if len(held) < length:
                break
            demodulate(self._grid, held[:length], self.received[:, self._symbols])
            held = held[length:]
            self._symbols += 1
        self._held = held
