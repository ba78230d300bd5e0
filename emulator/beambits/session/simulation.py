"""The blocks of a session, in which users send symbols over a known channel."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from beambits.analysis.prediction import predicted_figures
from beambits.base.arrays import Complexes, Ints, abs2
from beambits.base.seeds import Stream, generator
from beambits.baseband.meter import Meter
from beambits.baseband.modulation import complex_normal, draw_symbols
from beambits.channels.schedule import scheduled_gains
from beambits.channels.source import Channels
from beambits.results.tally import Figures
from beambits.session.exchange import Allocation, Piece, piece_spans
from beambits.session.front_end import Converters, FrontEndBlock


class ChannelBlock(FrontEndBlock):
    """A block whose channel is known, so that rates can be measured and predicted."""

    def __init__(
        self,
        index: int,
        allocation: Allocation,
        fresh: bool,
        converters: Converters,
        matrix: Complexes,
        captured: float,
    ) -> None:
        super().__init__(index, allocation, fresh, converters, 1 + abs2(matrix).sum(axis=1))
        self.matrix = matrix
        self.captured = captured

    @cached_property
    def meter(self) -> Meter:
        return Meter(self.scenario, self.matrix, self.bits)

    def figures(self, first_sample: int) -> Figures:
        """All that is known of the block once its last piece has been metered."""
        figures = predicted_figures(self.scenario, self.matrix, self.bits, self.charged)
        figures["rates_bps_hz"]["measured"] = self.meter.rates()
        return {
            "block": self.index,
            "first_sample": first_sample,
            "samples": self.meter.samples,
            "allocated": self.fresh,
            "captured_power": self.captured,
            "switched": self.switched,
            **figures,
            **self.meter.symbol_figures(),
            "bits": self.bits,
            "gains": self.allocation.gains,
            "beam_snr": abs2(self.matrix).sum(axis=1).astype(np.float32),
        }


class SimulatedBlock(ChannelBlock):
    """``y = √p H_b s + n``. The samples depend on the seed and the block's index alone."""

    def pieces(self, before: Ints) -> Iterator[Piece]:
        scenario = self.scenario
        symbol_rng = generator(scenario.seed, Stream.SYMBOLS, self.index)
        noise_rng = generator(scenario.seed, Stream.NOISE, self.index)
        channel = np.ascontiguousarray(self.matrix.T, dtype=np.complex64)
        for span in piece_spans(scenario.samples, scenario.chains):
            length = span.stop - span.start
            symbols = draw_symbols(symbol_rng, scenario.modulation, (length, len(channel)))
            signal = complex_normal(noise_rng, (length, scenario.chains))
            signal += symbols @ channel
            piece = self.piece(span.start, signal, before, span.stop == scenario.samples)
            yield replace(
                piece, symbols=symbols[:, : scenario.users], linear=self.meter.linear(signal)
            )


def simulated_blocks(channels: Channels) -> Iterator[SimulatedBlock]:
    scenario = channels.scenario
    converters = Converters(scenario)
    for index, (channel, gains) in enumerate(scheduled_gains(channels)):
        if gains is not None:
            allocation = Allocation.under(scenario.policy, gains)
        yield SimulatedBlock(
            index, allocation, gains is not None, converters, channel.matrix, channel.captured
        )
