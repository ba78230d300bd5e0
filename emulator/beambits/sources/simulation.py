"""The blocks of a session in which users send symbols over a channel that is known."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from beambits.allocation.chooser import Allocation
from beambits.analysis.rates import baseline_rates, narrowband_baselines
from beambits.base.arrays import Ints
from beambits.base.seeds import RandomStream, generator
from beambits.baseband.combiner import Equaliser, QuantizedChannel
from beambits.baseband.modulation import draw_symbols
from beambits.baseband.transmission import Arrival, send_samples, send_symbols
from beambits.channels.block import BlockChannel
from beambits.channels.schedule import Scheduled, scheduled_batches
from beambits.channels.source import Channels
from beambits.frontend.flash import ideal_codes
from beambits.frontend.quantizer import beta_table
from beambits.scenario.settings import Scenario
from beambits.sources.block import Block, Piece, part_spans, piece_spans
from beambits.sources.converters import Converters
from beambits.sources.reception import LinkState, Reception, SessionBlock

_VALUES_AT_ONCE = 2**13  # Of channels. More would leave the cache, and keep the device waiting.


def known_blocks(channels: Channels) -> Iterator[SessionBlock]:
    scenario, converters = channels.scenario, Converters(channels.scenario)
    for batch in scheduled_batches(channels, _VALUES_AT_ONCE):
        if not scenario.numerology:
            yield from _narrowband_blocks(converters, batch)
            continue
        for index, channel, allocation, fresh in batch:
            truth = LinkState(index, channel, None, partial(baseline_rates, scenario, channel))
            yield data_block(converters, truth, allocation, fresh)


def _narrowband_blocks(
    converters: Converters, batch: Sequence[Scheduled]
) -> Iterator[SessionBlock]:
    """Equalisers and baselines are worked out for all at once, which short blocks depend on."""
    scenario, matrices = converters.scenario, np.array([each.channel.matrix for each in batch])
    power = np.array([each.channel.input_power(1.0) for each in batch])
    beta = beta_table(scenario.quantizer)[np.array([each.allocation.expected for each in batch])]
    seen = QuantizedChannel(matrices, beta, scenario.users, power)
    equalisers = Equaliser.of(scenario.combiner, seen)
    baselines = list(zip(*np.swapaxes(narrowband_baselines(scenario, matrices), 1, 2), strict=True))
    for row, (index, channel, allocation, fresh) in enumerate(batch):
        truth = LinkState(index, channel, None, partial(baselines.__getitem__, row))
        yield data_block(converters, truth, allocation, fresh, equalisers[row])


def data_block(
    converters: Converters,
    truth: LinkState,
    allocation: Allocation,
    fresh: bool,
    equaliser: Equaliser | None = None,
) -> SessionBlock:
    """An ``equaliser`` is for the expected bits."""

    def make(bits: Ints, before: Ints) -> tuple[Iterator[Piece], Reception]:
        ahead = equaliser if bits is allocation.expected else None
        reception = Reception(converters.scenario, truth, bits, ahead)
        pieces = _pieces(converters.scenario, reception, bits)
        return converters.convert(pieces, bits, before, truth.index), reception

    return Block(truth.index, allocation, fresh, make, truth.channel.matrix.nbytes)


def _pieces(scenario: Scenario, reception: Reception, bits: Ints) -> Iterator[Piece]:
    index = reception.truth.index
    start, length = 0, scenario.sent_samples(index)
    for arrival in _arrivals(scenario, reception.truth.channel, index):
        for span in part_spans(*arrival.signal.shape):
            voltages = reception.gain_control.voltages(arrival.signal[span])
            codes = ideal_codes(voltages, bits)
            own = linear = None
            if span.stop == len(arrival.signal) and arrival.sent:
                symbols, received = arrival.sent
                own = symbols.reshape(-1, symbols.shape[-1])[:, : scenario.users]
                linear = reception.meter.linear(received)
            yield Piece(start, voltages, codes, start + len(codes) == length, own, linear)
            start += len(codes)


def _arrivals(scenario: Scenario, channel: BlockChannel, index: int) -> Iterator[Arrival]:
    """The samples depend on the seed and the block's index alone."""
    rng = generator(scenario.seed, RandomStream.SYMBOLS, index)
    transmitters = channel.matrix.shape[-1]
    if grid := scenario.numerology:
        prefixes = scenario.sent_prefixes(index)
        shape = grid.subcarriers, len(prefixes), transmitters
        symbols = draw_symbols(rng, scenario.modulation, shape)
        yield from send_symbols(scenario, grid, channel, symbols, prefixes, index)
        return
    noise_rng = generator(scenario.seed, RandomStream.NOISE, index)
    for span in piece_spans(scenario.sent_samples(index), scenario):
        symbols = draw_symbols(rng, scenario.modulation, (span.stop - span.start, transmitters))
        yield send_samples(channel, symbols, noise_rng)
