"""The blocks of a session, in which users send symbols over a channel."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from beambits.analysis.rates import (
    baseline_rates,
    believed_through,
    estimate_error,
    mean_rates,
    narrowband_baselines,
    seen_through,
)
from beambits.base.arrays import Ints
from beambits.base.seeds import Stream, generator
from beambits.baseband.combiner import Equaliser, QuantizedChannel
from beambits.baseband.meter import Meter, SampleMeter, SubcarrierMeter
from beambits.baseband.modulation import draw_symbols
from beambits.baseband.receiver import Belief
from beambits.baseband.transmission import Arrival, send_samples, send_symbols
from beambits.channels.block import BlockChannel
from beambits.channels.schedule import scheduled_batches
from beambits.channels.source import Channels
from beambits.exchange.converters import Converters, FrontEndBlock
from beambits.exchange.loop import Allocation, Piece, part_spans, piece_spans
from beambits.frontend.quantizer import beta_table
from beambits.results.tally import Figures
from beambits.scenario.settings import Scenario

_VALUES_AT_ONCE = 2**13  # Of channels. More would leave the cache, and keep the device waiting.


class SessionBlock(FrontEndBlock):
    """What a session sends the device as one block: data, or one sending of the pilots."""

    samples = 0

    def take(self, piece: Piece, codes: Ints) -> None:
        """Is given each piece, with the device's codes for it."""
        self.samples += len(codes)
        self._first_sample = piece.start + len(codes) - self.samples

    def request(self) -> Figures:
        """What was asked of the device, and what it did."""
        return {
            "first_sample": self._first_sample,
            "samples": self.samples,
            "allocated": self.fresh,
            "switched": self.switched,
            "bits": self.bits,
            "gains": self.allocation.gains,
        }


class PilotBlock(SessionBlock):
    """Pilots. They count towards the figures of the data that follows them."""


class ChannelBlock(SessionBlock):
    """Data. Its true channel is at hand, so that rates can be measured and predicted.

    With a ``belief``, gain control and the combiner follow that, and the truth only scores them.
    """

    expected_equaliser: Equaliser | None = None  # If one was made ahead, for the expected bits.
    _MADE_FOR_BITS = ("gain_control", "meter")

    def __init__(
        self,
        index: int,
        allocation: Allocation,
        fresh: bool,
        converters: Converters,
        channel: BlockChannel,
        belief: Belief | None = None,
        fixed_belief: Belief | None = None,
    ) -> None:
        super().__init__(index, allocation, fresh, converters)
        self.channel, self.belief, self.fixed_belief = channel, belief, fixed_belief
        self.kept_bytes = channel.matrix.nbytes
        self.variance = belief.power if belief else channel.input_power(self.scenario.occupancy)

    @cached_property
    def meter(self) -> Meter:
        scenario, equaliser = self.scenario, self.expected_equaliser
        if equaliser is None or self.bits is not self.allocation.expected:
            seen = seen_through(scenario, self.channel, self.bits)
            believed = believed_through(scenario, self.belief, self.bits) if self.belief else None
            equaliser = Equaliser.of(scenario.combiner, seen, believed)
        if grid := scenario.numerology:
            prefixes = grid.prefixes(self.index)[scenario.pilot_length :]
            return SubcarrierMeter(scenario, equaliser, grid, prefixes)
        return SampleMeter(scenario, equaliser)

    def take(self, piece: Piece, codes: Ints) -> None:
        super().take(piece, codes)
        self.meter.add(self.gain_control.signal(codes), piece.symbols, piece.linear)

    def figures(self, pilots: Sequence[PilotBlock]) -> Figures:
        """All that is known of the block and its ``pilots``, once its last piece has been taken."""
        scenario, channel, meter = self.scenario, self.channel, self.meter
        parts = [*pilots, self]
        lengths = [*(each.samples for each in pilots), scenario.data_samples(self.index)]
        on, off = map(sum, zip(*(part.charged for part in parts), strict=True))
        figures = {
            "block": self.index,
            **self.request(),
            "airtime_samples": sum(lengths),
            "captured_power": channel.captured,
            "beyond_prefix": channel.beyond_prefix,
            "rates_bps_hz": {
                "measured": meter.rates(),
                "predicted": mean_rates(meter.predicted),
                **self.baselines,
            },
            "power_w": self._converters.power_model.mean_parts_w(
                scenario.antennas, [part.bits for part in parts], lengths, (on, off)
            ),
            **meter.figures(),
            "beams": channel.beams,
            "beam_snr": channel.snr.sum(axis=1).astype(np.float32),
        }
        if self.belief:
            figures["estimate_error"] = estimate_error(channel, self.belief, self.bits)
            figures["measured_power"], figures["missed_power"] = (
                self.belief.power,
                self.belief.error,
            )
            figures["pilots"] = [each.request() for each in pilots]
        return figures

    @cached_property
    def baselines(self) -> Figures:
        return baseline_rates(self.scenario, self.channel, self.fixed_belief)


class SimulatedBlock(ChannelBlock):
    """The samples depend on the seed and the block's index alone."""

    def pieces(self, before: Ints) -> Iterator[Piece]:
        start, length = 0, self.scenario.data_samples(self.index)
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
            prefixes = grid.prefixes(self.index)[scenario.pilot_length :]
            shape = grid.subcarriers, len(prefixes), transmitters
            symbols = draw_symbols(rng, scenario.modulation, shape)
            yield from send_symbols(scenario, grid, channel, symbols, prefixes, self.index)
            return
        noise_rng = generator(scenario.seed, Stream.NOISE, self.index)
        for span in piece_spans(scenario.data_symbols, scenario):
            symbols = draw_symbols(rng, scenario.modulation, (span.stop - span.start, transmitters))
            yield send_samples(channel, symbols, noise_rng)


def known_blocks(channels: Channels) -> Iterator[SimulatedBlock]:
    """What needs no device is worked out for many blocks at once, which short blocks depend on."""
    scenario, converters = channels.scenario, Converters(channels.scenario)
    for batch in scheduled_batches(channels, _VALUES_AT_ONCE):
        blocks = [
            SimulatedBlock(e.block, e.allocation, e.fresh, converters, e.channel) for e in batch
        ]
        if not scenario.numerology:
            _work_ahead(scenario, blocks)
        yield from blocks


def _work_ahead(scenario: Scenario, blocks: Sequence[ChannelBlock]) -> None:
    """Gives narrowband blocks their baselines and equalisers."""
    matrices = np.array([block.channel.matrix for block in blocks])
    power = np.array([block.variance for block in blocks])
    beta = beta_table(scenario.quantizer)[np.array([block.allocation.expected for block in blocks])]
    seen = QuantizedChannel(matrices, beta, scenario.users, power)
    equalisers = Equaliser.of(scenario.combiner, seen)
    baselines = narrowband_baselines(scenario, matrices)
    for row, block in enumerate(blocks):
        block.baselines = {kind: rates[row] for kind, rates in baselines.items()}
        block.expected_equaliser = equalisers[row]
