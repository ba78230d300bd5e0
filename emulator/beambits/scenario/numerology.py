"""The sizes of an OFDM slot, after 3GPP TS 38.211."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from beambits.base.arrays import Floats, Ints

SYMBOLS = 14
"""The OFDM symbols in a slot, with the normal prefix."""

RESOURCE_BLOCK = 12
"""The subcarriers in a resource block."""

_NR_SPACINGS_HZ = (15e3, 30e3, 60e3, 120e3, 240e3, 480e3, 960e3)
_MOST_FILLED = 0.85


@dataclass(frozen=True)
class Numerology:
    """A numerology's ``subcarriers`` are the used ones, centred on the carrier within a guard band.

    ``nulls`` lie among them and are skipped. They are counted from the carrier.

    >>> numerology = Numerology.fitting(792, 120e3)
    >>> numerology.fft_size, numerology.sample_rate_hz, numerology.prefixes(0)[:2]
    (1024, 122880000.0, array([136,  72]))
    """

    subcarriers: int
    spacing_hz: float
    fft_size: int
    nulls: tuple[int, ...] = ()

    @classmethod
    @lru_cache(maxsize=16)
    def fitting(
        cls, subcarriers: int, spacing_hz: float, nulls: tuple[int, ...] = ()
    ) -> "Numerology":
        """Returns the numerology with the smallest FFT that the subcarriers fill to at most 85%."""
        size = 2 ** math.ceil(math.log2((subcarriers + len(nulls)) / _MOST_FILLED))
        return cls(subcarriers, spacing_hz, size, nulls)

    @property
    def sample_rate_hz(self) -> float:
        return self.fft_size * self.spacing_hz

    @property
    def occupancy(self) -> float:
        """The share of the sampled band that is used."""
        return self.subcarriers / self.fft_size

    @property
    def resolution(self) -> float:
        """The least difference of delays that the band tells apart, in samples."""
        return self.fft_size / (self.subcarriers + len(self.nulls))

    @cached_property
    def bins(self) -> Ints:
        """Each used subcarrier's distance from the carrier, in subcarriers."""
        span = self.subcarriers + len(self.nulls)
        return np.setdiff1d(np.arange(span) - span // 2, self.nulls, assume_unique=True)

    @cached_property
    def guard(self) -> Ints:
        """The places in the FFT of the guard band, from its lower edge to its upper one."""
        return np.arange(self.bins[-1] + 1, self.bins[0] + self.fft_size)

    @cached_property
    def runs(self) -> list[tuple[slice, slice]]:
        """Each run of neighbours: its place among the used subcarriers, and in the FFT."""
        places = self.bins % self.fft_size
        ends = [0, *(np.flatnonzero(np.diff(places) != 1) + 1).tolist(), len(places)]
        return [
            (slice(first, stop), slice(places[first], places[stop - 1] + 1))
            for first, stop in itertools.pairwise(ends)
        ]

    def part(self, subcarriers: slice) -> "Numerology":
        """Returns some neighbouring subcarriers as a band of their own, around their middle."""
        bins = self.bins[subcarriers]
        span = np.arange(bins[0], bins[-1] + 1)
        nulls = np.setdiff1d(span, bins) - span[len(span) // 2]
        return Numerology(len(bins), self.spacing_hz, self.fft_size, tuple(nulls.tolist()))

    def turn(self, comb: int) -> float:
        """Returns the delay in samples that aliases to 0, for pilots ``comb`` subcarriers apart."""
        return self.fft_size / comb / (int(np.gcd.reduce(np.diff(self.bins))) or 1)

    @property
    def frequencies_hz(self) -> Floats:
        return self.bins * self.spacing_hz

    @property
    def prefix(self) -> int:
        """The cyclic prefix of most symbols, in samples.

        An FFT under 128 points has it rounded up.
        """
        return math.ceil(self.fft_size * 144 / 2048)

    def prefixes(self, slot: int) -> Ints:
        """Returns the cyclic prefix of each symbol of a slot.

        In NR the first of each half millisecond has a longer one.
        """
        if self.spacing_hz not in _NR_SPACINGS_HZ:
            return np.full(SYMBOLS, self.prefix)
        half_millisecond = round(7 * self.spacing_hz / 15e3)
        is_first = (slot * SYMBOLS + np.arange(SYMBOLS)) % half_millisecond == 0
        return self.prefix + is_first * math.ceil(self.sample_rate_hz / 1.92e6)

    def samples(self, slot: int) -> int:
        return int(self.prefixes(slot).sum()) + SYMBOLS * self.fft_size
