"""The lengths of a block and of its parts, for each waveform."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from beambits.base.arrays import Ints
from beambits.scenario.numerology import SYMBOLS, Numerology

PREFIX_CYCLE = 32
"""The slots after which the prefixes repeat, at any spacing."""


@dataclass(frozen=True)
class BlockLengths(ABC):
    """The lengths of a block, which has pilots and then data. Samples are those of one chain.

    Attributes
    ----------
    pilot_length : the symbols that pilots take, which are samples or OFDM symbols
    most_sent : the most symbols of data that are simulated, if there is a limit
    """

    pilot_length: int
    most_sent: int | None

    @property
    @abstractmethod
    def sample_rate_hz(self) -> float: ...

    @property
    @abstractmethod
    def subcarriers(self) -> int:
        """The number of subcarriers that are used; a narrowband link has one."""

    @property
    @abstractmethod
    def occupancy(self) -> float:
        """The share of the sampled band that the users fill."""

    @property
    @abstractmethod
    def symbols(self) -> int:
        """The symbols of a block on each subcarrier, pilots included."""

    @abstractmethod
    def block_samples(self, index: int) -> int:
        """Returns the samples of the block ``index``. Slots differ in their prefixes."""

    @abstractmethod
    def data_samples(self, index: int) -> int:
        """Returns the part of :meth:`block_samples` that the pilots leave for data."""

    @abstractmethod
    def sent_samples(self, index: int) -> int:
        """Returns the part of :meth:`data_samples` that is simulated."""

    @property
    def data_symbols(self) -> int:
        """The symbols of data that each user sends in a block, over all subcarriers."""
        return self.subcarriers * (self.symbols - self.pilot_length)

    @property
    def sent_symbols(self) -> int:
        """The part of :attr:`data_symbols` that is simulated."""
        on_each = self.symbols - self.pilot_length
        return self.subcarriers * min(on_each, self.most_sent or on_each)

    @property
    def mean_block_s(self) -> float:
        """The mean time that a block's samples take, in seconds."""
        samples = sum(map(self.block_samples, range(PREFIX_CYCLE)))
        return samples / PREFIX_CYCLE / self.sample_rate_hz

    def total_samples(self, blocks: int) -> int:
        """Returns the samples that are simulated in the first ``blocks`` blocks."""
        turns, rest = divmod(blocks, PREFIX_CYCLE)
        lengths = [
            self.block_samples(index) - self.data_samples(index) + self.sent_samples(index)
            for index in range(PREFIX_CYCLE)
        ]
        return turns * sum(lengths) + sum(lengths[:rest])


@dataclass(frozen=True)
class NarrowbandLengths(BlockLengths):
    """The lengths of a narrowband block, in which every sample is a symbol."""

    samples: int
    bandwidth_hz: float

    @property
    def sample_rate_hz(self) -> float:
        return self.bandwidth_hz

    @property
    def subcarriers(self) -> int:
        return 1

    @property
    def occupancy(self) -> float:
        return 1.0

    @property
    def symbols(self) -> int:
        return self.samples

    def block_samples(self, index: int) -> int:
        return self.samples

    def data_samples(self, index: int) -> int:
        return self.data_symbols

    def sent_samples(self, index: int) -> int:
        return self.sent_symbols


@dataclass(frozen=True)
class SlotLengths(BlockLengths):
    """The lengths of an OFDM block, which is one slot of the numerology ``grid``."""

    grid: Numerology

    @property
    def sample_rate_hz(self) -> float:
        return self.grid.sample_rate_hz

    @property
    def subcarriers(self) -> int:
        return self.grid.subcarriers

    @property
    def occupancy(self) -> float:
        return self.grid.occupancy

    @property
    def symbols(self) -> int:
        return SYMBOLS

    def block_samples(self, index: int) -> int:
        return self.grid.samples(index)

    def data_samples(self, index: int) -> int:
        return int((self.grid.prefixes(index) + self.grid.fft_size)[self.pilot_length :].sum())

    def sent_samples(self, index: int) -> int:
        return int((self.sent_prefixes(index) + self.grid.fft_size).sum())

    def pilot_prefixes(self, index: int) -> Ints:
        """Returns the prefixes of the pilots' OFDM symbols, in samples."""
        return self.grid.prefixes(index)[: self.pilot_length]

    def sent_prefixes(self, index: int) -> Ints:
        """Returns the prefixes of the OFDM symbols of data that are simulated, in samples."""
        return self.grid.prefixes(index)[self.pilot_length :][: self.most_sent]
