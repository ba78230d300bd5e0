"""The waveforms. Each has its lengths, its transmission and its meter."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np

from beambits.base.arrays import Complexes, Floats, Ints
from beambits.base.seeds import RandomStream, generator
from beambits.baseband.combiner import Equaliser
from beambits.baseband.meter import RateMeter, SampleMeter, SubcarrierMeter
from beambits.baseband.modulation import draw_symbols
from beambits.baseband.pieces import piece_spans
from beambits.baseband.transmission import Arrival, Blockers, send_samples, send_symbols
from beambits.channels.block import BlockChannel
from beambits.scenario.lengths import BlockLengths, SlotLengths
from beambits.scenario.settings import Scenario

_DATA = -1  # The last part of a block.


class Waveform(ABC):
    """A waveform is how a scenario's users send a block, and how its rates are measured.

    Attributes
    ----------
    lengths : those of a block and of its parts
    band_shape : the axes that a channel has ahead of (chains, transmitters)
    is_flat : whether a block has one channel matrix, and every sample is a symbol. Blocks can then
        be stacked, and any part of one can be measured.
    """

    is_flat: ClassVar[bool]
    lengths: BlockLengths
    band_shape: tuple[int, ...]

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._senders = scenario.users * (1 + scenario.interfering_cells)

    @staticmethod
    def of(scenario: Scenario) -> "Waveform":
        """Returns the scenario's waveform."""
        lengths = scenario.lengths
        if isinstance(lengths, SlotLengths):
            return Ofdm(scenario, lengths)
        return Narrowband(scenario, lengths)

    @abstractmethod
    def send_data(self, channel: BlockChannel, index: int) -> Iterator[Arrival]:
        """Yields what reaches the chains in a block. That depends on the seed and ``index``."""

    @abstractmethod
    def joined(self, arrivals: Sequence[Arrival]) -> Arrival:
        """Returns the arrivals of a block's data as one."""

    @abstractmethod
    def send_pilots(
        self, channel: BlockChannel, symbols: Complexes, index: int, burst: int
    ) -> Arrival:
        """Returns what reaches the chains of (subcarriers, length, senders) pilot ``symbols``."""

    @abstractmethod
    def pilot_prefixes(self, index: int) -> Ints | None:
        """Returns the length of each pilot symbol's cyclic prefix, if they have any."""

    @abstractmethod
    def meter(self, equaliser: Equaliser, index: int) -> RateMeter:
        """Makes the meter for the data of the block ``index``."""

    @abstractmethod
    def over_band(self, layers: Floats) -> Floats:
        """Averages (kinds, *band_shape, ..., users) of rates over the band."""


class Narrowband(Waveform):
    """The paper's waveform sends one symbol a sample, over a channel that is flat."""

    is_flat = True

    def __init__(self, scenario: Scenario, lengths: BlockLengths) -> None:
        super().__init__(scenario)
        self.lengths = lengths
        self.band_shape = ()

    def send_data(self, channel: BlockChannel, index: int) -> Iterator[Arrival]:
        scenario = self.scenario
        rng = generator(scenario.seed, RandomStream.SYMBOLS, index)
        noise_rng = generator(scenario.seed, RandomStream.NOISE, index)
        blockers = Blockers(scenario, index)
        for span in piece_spans(self.lengths.sent_samples(index), scenario):
            shape = span.stop - span.start, self._senders
            symbols = draw_symbols(rng, scenario.modulation, shape)
            gate = _gate(channel, _DATA, span.start, len(symbols))
            yield send_samples(channel, symbols, noise_rng, blockers, gate)

    def joined(self, arrivals: Sequence[Arrival]) -> Arrival:
        signal = np.concatenate([each.signal for each in arrivals])
        symbols = np.concatenate([each.sent[0] for each in arrivals if each.sent])
        if arrivals[0].adjacent is None:
            return Arrival(signal, (symbols, signal))
        adjacent = np.concatenate([each.adjacent for each in arrivals if each.adjacent is not None])
        received = np.concatenate([each.sent[1] for each in arrivals if each.sent])
        return Arrival(signal, (symbols, received), adjacent)

    def send_pilots(
        self, channel: BlockChannel, symbols: Complexes, index: int, burst: int
    ) -> Arrival:
        noise_rng = generator(self.scenario.seed, RandomStream.NOISE, index, burst)
        blockers, gate = (
            Blockers(self.scenario, index, burst),
            _gate(channel, burst - 1, 0, len(symbols[0])),
        )
        return send_samples(channel, symbols[0], noise_rng, blockers, gate)

    def pilot_prefixes(self, index: int) -> None:
        return None

    def meter(self, equaliser: Equaliser, index: int) -> RateMeter:
        return SampleMeter(self.scenario, equaliser)

    def over_band(self, layers: Floats) -> Floats:
        return layers


class Ofdm(Waveform):
    """CP-OFDM sends a slot of 14 symbols in each block."""

    is_flat = False
    lengths: SlotLengths

    def __init__(self, scenario: Scenario, lengths: SlotLengths) -> None:
        super().__init__(scenario)
        self.lengths = lengths
        self.band_shape = (lengths.subcarriers,)

    def send_data(self, channel: BlockChannel, index: int) -> Iterator[Arrival]:
        scenario, prefixes = self.scenario, self.lengths.sent_prefixes(index)
        rng = generator(scenario.seed, RandomStream.SYMBOLS, index)
        shape = self.lengths.subcarriers, len(prefixes), self._senders
        symbols = draw_symbols(rng, scenario.modulation, shape)
        gate = _gate(channel, _DATA, 0, self.lengths.sent_samples(index))
        yield from send_symbols(
            scenario, self.lengths.grid, channel, symbols, prefixes, index, gate=gate
        )

    def joined(self, arrivals: Sequence[Arrival]) -> Arrival:
        return Arrival(np.concatenate([each.signal for each in arrivals]), arrivals[-1].sent)

    def send_pilots(
        self, channel: BlockChannel, symbols: Complexes, index: int, burst: int
    ) -> Arrival:
        grid, prefixes = self.lengths.grid, self.pilot_prefixes(index)
        gate = _gate(channel, burst - 1, 0, int((prefixes + grid.fft_size).sum()))
        arrivals = send_symbols(
            self.scenario, grid, channel, symbols, prefixes, index, burst, gate=gate
        )
        return Arrival(np.concatenate([arrival.signal for arrival in arrivals]))

    def pilot_prefixes(self, index: int) -> Ints:
        return self.lengths.pilot_prefixes(index)

    def meter(self, equaliser: Equaliser, index: int) -> RateMeter:
        prefixes = self.lengths.sent_prefixes(index)
        return SubcarrierMeter(self.scenario, equaliser, self.lengths.grid, prefixes)

    def over_band(self, layers: Floats) -> Floats:
        return layers.mean(axis=1)


def _gate(channel: BlockChannel, part: int, start: int, length: int) -> Floats | None:
    """The blockers' amplitudes over some samples of a part, unless they are steady in the block."""
    gates = channel.gates
    return gates.over(part, start, length) if gates and len(gates.sends) > 1 else None
