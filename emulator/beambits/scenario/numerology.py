"""The sizes of an OFDM slot, after 3GPP TS 38.211."""

import math
from dataclasses import dataclass

import numpy as np

from beambits.base.arrays import Floats, Ints

SYMBOLS = 14
"""In a slot, with the normal prefix."""

RESOURCE_BLOCK = 12
"""Subcarriers."""

SPACINGS_KHZ = (15, 30, 60, 120, 240, 480, 960)

_MOST_FILLED = 0.85


@dataclass(frozen=True)
class Numerology:
    """``subcarriers`` are the used ones, centred on the carrier. The rest are a guard band.

    >>> numerology = Numerology.fitting(792, 120e3)
    >>> numerology.fft_size, numerology.sample_rate_hz, numerology.prefixes(0)[:2]
    (1024, 122880000.0, array([136,  72]))
    """

    subcarriers: int
    spacing_hz: float
    fft_size: int

    @classmethod
    def fitting(cls, subcarriers: int, spacing_hz: float) -> "Numerology":
        """With the smallest FFT of which the subcarriers fill at most 85%."""
        return cls(subcarriers, spacing_hz, 2 ** math.ceil(math.log2(subcarriers / _MOST_FILLED)))

    @property
    def sample_rate_hz(self) -> float:
        return self.fft_size * self.spacing_hz

    @property
    def occupancy(self) -> float:
        """The share of the sampled band that is used."""
        return self.subcarriers / self.fft_size

    @property
    def bins(self) -> Ints:
        """Each used subcarrier's distance from the carrier, in subcarriers."""
        return np.arange(self.subcarriers) - self.subcarriers // 2

    @property
    def frequencies_hz(self) -> Floats:
        return self.bins * self.spacing_hz

    @property
    def prefix(self) -> int:
        """Of most symbols, in samples. An FFT under 128 points has it rounded up."""
        return math.ceil(self.fft_size * 144 / 2048)

    def prefixes(self, slot: int) -> Ints:
        """Of each symbol of a slot. The first of each half millisecond has a longer one."""
        half_millisecond = round(7 * self.spacing_hz / 15e3)
        is_first = (slot * SYMBOLS + np.arange(SYMBOLS)) % half_millisecond == 0
        return self.prefix + is_first * math.ceil(self.sample_rate_hz / 1.92e6)

    def samples(self, slot: int) -> int:
        return int(self.prefixes(slot).sum()) + SYMBOLS * self.fft_size
