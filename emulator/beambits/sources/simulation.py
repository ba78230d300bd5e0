"""The blocks of a session in which users send symbols over a channel that is known."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from beambits.allocation.chooser import Allocation
from beambits.allocation.table import GREEDY
from beambits.analysis.rates import RateLayers, baseline_rates, seen_through
from beambits.analysis.scoring import LinkState, Scorer
from beambits.base.arrays import Ints
from beambits.baseband.combiner import Equaliser
from beambits.baseband.pieces import part_spans
from beambits.channels.block import BlockChannel
from beambits.channels.schedule import ScheduledBlock, scheduled_batches
from beambits.channels.source import Channels
from beambits.frontend.flash import ideal_codes
from beambits.scenario.settings import Scenario
from beambits.sources.block import Block, Piece
from beambits.sources.converters import Converters
from beambits.sources.data import DataBlock

_VALUES_AT_ONCE = 2**13  # Of channels. More would leave the cache, and keep the device waiting.
_VALUES_TO_OPTIMISE = 2**16  # The descent is quicker on many at once.


class SimulatedData(DataBlock):
    """A block of data whose samples are made from its channel, and from symbols and noise."""

    def __init__(
        self,
        scorer: Scorer,
        converters: Converters,
        state: LinkState,
        allocation: Allocation,
        allocates: bool,
        equaliser: Equaliser | None = None,
    ) -> None:
        super().__init__(scorer, state, allocation, allocates, equaliser)
        self._converters = converters

    def pieces(self, bits: Ints, before: Ints) -> Iterator[Piece]:
        self.tune(bits)
        return self._converters.convert(_pieces(self, bits), bits, before, self.index)


def known_blocks(channels: Channels) -> Iterator[Block]:
    """The blocks of a link whose receiver is told its channel."""
    scenario = channels.scenario
    scorer = Scorer(scenario)
    data = partial(SimulatedData, scorer, Converters(scenario))
    values = _VALUES_TO_OPTIMISE if scenario.allocator == GREEDY else _VALUES_AT_ONCE
    for batch in scheduled_batches(channels, values):
        if not scorer.waveform.is_flat:
            for index, channel, allocation, allocates in batch:
                state = LinkState(index, channel, None, partial(baseline_rates, scenario, channel))
                yield data(state, allocation, allocates)
            continue
        equalisers, baselines = _narrowband_ahead(scenario, batch)
        for row, (index, channel, allocation, allocates) in enumerate(batch):
            state = LinkState(index, channel, None, partial(baselines.__getitem__, row))
            yield data(state, allocation, allocates, equalisers[row])


def _narrowband_ahead(
    scenario: Scenario, batch: Sequence[ScheduledBlock]
) -> tuple[Equaliser, list[tuple[RateLayers, ...]]]:
    """The equalisers and baselines of many blocks at once, which makes short blocks quick."""
    stack = BlockChannel.stack([each.channel for each in batch])
    seen = seen_through(scenario, stack, np.array([each.allocation.expected for each in batch]))
    baselines = list(zip(*np.swapaxes(baseline_rates(scenario, stack), 1, 2), strict=True))
    return Equaliser.of(scenario.combiner, seen), baselines


def _pieces(block: DataBlock, bits: Ints) -> Iterator[Piece]:
    """The block's voltages, with the codes that ideal comparators give for them."""
    scenario = block.scenario
    start, length = 0, block.waveform.lengths.sent_samples(block.index)
    for arrival in block.waveform.send_data(block.state.channel, block.index):
        for span in part_spans(*arrival.signal.shape):
            voltages = block.gain_control.voltages(arrival.signal[span])
            codes = ideal_codes(voltages, bits)
            own = linear = None
            if span.stop == len(arrival.signal) and arrival.sent:
                symbols, received = arrival.sent
                own = symbols.reshape(-1, symbols.shape[-1])[:, : scenario.users]
                linear = block.meter.linear(received)
            adjacent = None if arrival.adjacent is None else arrival.adjacent[span]
            yield Piece(start, voltages, codes, start + len(codes) == length, own, linear, adjacent)
            start += len(codes)
