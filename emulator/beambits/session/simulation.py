"""The blocks of a session, in which users send symbols over a known channel."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from beambits.analysis.prediction import baseline_rates, mean_rates, seen_through
from beambits.base.arrays import Ints
from beambits.base.seeds import Stream, generator
from beambits.baseband.meter import Meter, SampleMeter, SubcarrierMeter
from beambits.baseband.modulation import draw_symbols
from beambits.baseband.transmission import Arrival, send_samples, send_symbols
from beambits.channels.block import BlockChannel
from beambits.channels.schedule import scheduled_gains
from beambits.channels.source import Channels
from beambits.results.tally import Figures
from beambits.session.exchange import Allocation, Piece, part_spans, piece_spans
from beambits.session.front_end import Converters, FrontEndBlock


class ChannelBlock(FrontEndBlock):
    """A block whose channel is known, so that rates can be measured and predicted."""

    def __init__(
        self,
        index: int,
        allocation: Allocation,
        fresh: bool,
        converters: Converters,
        channel: BlockChannel,
    ) -> None:
        variance = channel.input_power(converters.scenario.occupancy)
        super().__init__(index, allocation, fresh, converters, variance)
        self.channel = channel

    @cached_property
    def meter(self) -> Meter:
        scenario = self.scenario
        seen = seen_through(scenario, self.channel, self.bits)
        if grid := scenario.numerology:
            return SubcarrierMeter(scenario, seen, grid, grid.prefixes(self.index))
        return SampleMeter(scenario, seen)

    def figures(self, first_sample: int) -> Figures:
        """All that is known of the block once its last piece has been metered."""
        scenario, channel, meter = self.scenario, self.channel, self.meter
        rates = {"predicted": mean_rates(meter.predicted)} | baseline_rates(scenario, channel)
        return {
            "block": self.index,
            "first_sample": first_sample,
            "samples": meter.samples,
            "airtime_samples": scenario.block_samples(self.index),
            "allocated": self.fresh,
            "captured_power": channel.captured,
            "beyond_prefix": channel.beyond_prefix,
            "switched": self.switched,
            "rates_bps_hz": rates | {"measured": meter.rates()},
            "power_w": scenario.power_model.parts_w(scenario.antennas, self.bits, self.charged),
            **meter.figures(),
            "bits": self.bits,
            "gains": self.allocation.gains,
            "beams": channel.beams,
            "beam_snr": channel.snr.sum(axis=1).astype(np.float32),
        }


class SimulatedBlock(ChannelBlock):
    """The samples depend on the seed and the block's index alone."""

    def pieces(self, before: Ints) -> Iterator[Piece]:
        start, length = 0, self.scenario.block_samples(self.index)
        for arrival in self._arrivals():
            for span in part_spans(*arrival.signal.shape):
                stop = start + span.stop
                piece = self.piece(start + span.start, arrival.signal[span], before, stop == length)
                if span.stop == len(arrival.signal) and arrival.sent:
                    symbols, received = arrival.sent
                    own = symbols.reshape(-1, symbols.shape[-1])[:, : self.scenario.users]
                    piece = replace(piece, symbols=own, linear=self.meter.linear(received))
                yield piece
            start = stop

    def _arrivals(self) -> Iterator[Arrival]:
        scenario, channel = self.scenario, self.channel
        rng = generator(scenario.seed, Stream.SYMBOLS, self.index)
        transmitters = channel.matrix.shape[-1]
        if grid := scenario.numerology:
            prefixes = grid.prefixes(self.index)
            shape = grid.subcarriers, len(prefixes), transmitters
            symbols = draw_symbols(rng, scenario.modulation, shape)
            yield from send_symbols(scenario, grid, channel, symbols, prefixes, self.index)
            return
        noise_rng = generator(scenario.seed, Stream.NOISE, self.index)
        for span in piece_spans(scenario.samples, scenario.chains):
            symbols = draw_symbols(rng, scenario.modulation, (span.stop - span.start, transmitters))
            yield send_samples(channel, symbols, noise_rng)


def simulated_blocks(channels: Channels) -> Iterator[SimulatedBlock]:
    scenario = channels.scenario
    converters = Converters(scenario)
    for index, (channel, gains) in enumerate(scheduled_gains(channels)):
        if gains is not None:
            allocation = Allocation.under(scenario.policy, gains)
        yield SimulatedBlock(index, allocation, gains is not None, converters, channel)
