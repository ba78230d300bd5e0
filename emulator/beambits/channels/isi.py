"""Paths that end beyond the cyclic prefix, and the interference that they cause."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from beambits.base.arrays import Bools, Complexes, Floats, Ints, abs2
from beambits.scenario.numerology import Numerology

_VALUES_AT_ONCE = 2**20


@dataclass(frozen=True, kw_only=True)
class LatePaths:
    """Late paths are those that end beyond the prefix, and so cause inter-symbol interference.

    A path's response is ``Σ_term spectrum × response``.

    Attributes
    ----------
    user, lag : (paths,), each path's transmitter, and its delay in samples, rounded up
    spectra : (paths, terms, subcarriers), the delay included
    responses : (paths, terms, beams)
    share : of the users' power, that which lies on these paths
    """

    numerology: Numerology
    user: Ints
    lag: Ints
    spectra: Complexes
    responses: Complexes
    share: float

    def on(self, beams: Ints) -> "LatePaths":
        return replace(self, responses=self.responses[..., beams])

    def of_transmitters(self, kept: Bools) -> "LatePaths | None":
        """Returns the paths of the (transmitters,) that are ``kept``, or None if there are none."""
        own = kept[self.user]
        if not own.any():
            return None
        return replace(
            self,
            user=self.user[own],
            lag=self.lag[own],
            spectra=self.spectra[own],
            responses=self.responses[own],
        )

    @cached_property
    def kept(self) -> Floats:
        """Each path fills this share of the FFT's window with the current symbol."""
        return kept_by_window(self.numerology, self.lag)

    @cached_property
    def _sources(self) -> tuple[Ints, Complexes]:
        """Returns the user of each source of interference, and the (beams, sources) responses.

        A path puts ``1 − kept²`` of its power on other symbols and subcarriers. Paths of one user
        and lag add up as amplitudes, and others as powers, which is an approximation.
        """
        centre = self.spectra[:, :, self.numerology.subcarriers // 2, None]
        leaked = (centre * self.responses).sum(axis=1) * np.sqrt(1 - self.kept**2)[:, None]
        groups, group = np.unique([self.user, self.lag], axis=1, return_inverse=True)
        sources = np.zeros((groups.shape[1], leaked.shape[1]), dtype=np.complex64)
        np.add.at(sources, group.ravel(), leaked)
        return groups[0], sources.T

    @property
    def leak(self) -> Complexes:
        """The leak is the (beams, sources) response to sources of interference of unit power."""
        return self._sources[1]

    def leaked_snr(self, transmitters: int) -> Floats:
        """Returns the interference's power over the noise, as (beams, transmitters)."""
        user, sources = self._sources
        return abs2(sources) @ np.eye(transmitters)[user]

    @property
    def symbols_spanned(self) -> int:
        """Returns the number of earlier symbols that the latest path brings in."""
        return -(-int(self.lag.max()) // (self.numerology.fft_size + self.numerology.prefix))

    def interference(self, earlier: Complexes, symbols: Complexes, prefixes: Ints) -> Complexes:
        """Returns the (samples, beams) that the paths deliver beyond what ``matrix`` counts.

        Each path's signal is made in full and delayed, so this is a convolution and not a model.

        Parameters
        ----------
        earlier, symbols : (subcarriers, symbols, transmitters), sent before and during the samples
        prefixes : the length of each prefix of ``symbols``
        """
        grid = self.numerology
        lead = earlier.shape[1]
        sent = np.concatenate([earlier, symbols], axis=1).transpose(2, 1, 0)
        lengths = np.concatenate([np.full(lead, grid.prefix), prefixes])
        # For each sample, its symbol and its place in that symbol's FFT.
        symbol = np.repeat(np.arange(len(lengths)), lengths + grid.fft_size)
        place = np.concatenate([np.arange(-length, grid.fft_size) for length in lengths])
        now = np.arange(lead * (grid.prefix + grid.fft_size), len(symbol))

        _, terms, beams = self.responses.shape
        total = np.zeros((len(now), beams), dtype=np.complex64)
        step = max(1, _VALUES_AT_ONCE // (terms * len(symbol)))
        for start in range(0, len(self.user), step):
            some = range(start, min(start + step, len(self.user)))
            signals = np.empty((len(some), terms, len(now)), dtype=np.complex64)
            for row, path in enumerate(some):
                bins = np.zeros((terms, len(lengths), grid.fft_size), dtype=np.complex64)
                bins[..., grid.bins] = self.spectra[path, :, None] * sent[self.user[path]]
                # Delayed round the circle: a late sample only needs to come from an older symbol.
                circular = scipy.fft.ifft(bins, norm="ortho", overwrite_x=True)
                then = now - self.lag[path]
                delayed = circular[:, symbol[then], (place[then] + self.lag[path]) % grid.fft_size]
                counted = circular[:, symbol[now], place[now]]
                signals[row] = delayed - np.float32(self.kept[path]) * counted
            responses = self.responses[some.start : some.stop].reshape(-1, beams)
            total += signals.reshape(-1, len(now)).T @ responses
        return total


def kept_by_window(numerology: Numerology, lag: Ints) -> Floats:
    """Returns the share of the FFT's window in which a path holds the current symbol.

    For a ``lag`` in samples it is ``1 − (lag − prefix) / fft_size``, clipped to between 0 and 1.
    """
    return np.clip(1 - (lag - numerology.prefix) / numerology.fft_size, 0, 1)
