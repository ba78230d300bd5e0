"""The blocks of a session whose receiver estimates its channel."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from beambits.allocation.chooser import Allocation
from beambits.analysis.rates import baseline_rates
from beambits.analysis.sounding import PilotBurst, trainings
from beambits.base.arrays import Ints
from beambits.baseband.receiver import ReceivedPilots
from beambits.channels.source import Channels
from beambits.frontend.flash import ideal_codes
from beambits.frontend.gain_control import GainControl
from beambits.sources.block import WAIT, Block, Piece, Wait, piece_spans
from beambits.sources.converters import Converters
from beambits.sources.reception import LinkState, Listener, SessionBlock
from beambits.sources.simulation import data_block


def estimated_blocks(channels: Channels) -> Iterator[SessionBlock | Wait]:
    """For each block its pilots, a wait for their codes, and then its data."""
    scenario, converters = channels.scenario, Converters(channels.scenario)
    # Loaded by hand, since the allocator would shed some chains.
    all_on = np.full(scenario.chains, scenario.budget_bits)
    allocation = sounding = Allocation(np.ones(scenario.chains, np.float32), all_on, manual=True)
    for training in trainings(channels):
        index, sounds = training.index, training.sounds
        heard: list[ReceivedPilots] = []
        for number, look in enumerate(training.looks, 1):
            make = partial(_pilots, converters, look, (index, number), heard)
            yield Block(index, sounding if sounds else allocation, sounds and number == 1, make)
        yield WAIT
        outcome = training.conclude(heard)
        allocation = outcome.allocation or allocation
        baselines = partial(baseline_rates, scenario, outcome.channel, outcome.fixed_estimate)
        truth = LinkState(index, outcome.channel, outcome.estimate, baselines)
        yield data_block(converters, truth, allocation, sounds)


def _pilots(
    converters: Converters,
    look: PilotBurst,
    key: tuple[int, int],
    heard: list[ReceivedPilots],
    bits: Ints,
    before: Ints,
) -> tuple[Iterator[Piece], Listener]:
    """One look, which is added to ``heard`` once the device has given all its codes."""
    scenario, signal, taken = converters.scenario, look.signal, []

    def pieces() -> Iterator[Piece]:
        gain_control = GainControl(look.power(bits), bits, scenario.quantizer)
        for span in piece_spans(len(signal), scenario):
            voltages = gain_control.voltages(signal[span])
            yield Piece(span.start, voltages, ideal_codes(voltages, bits), span.stop == len(signal))

    def listen(piece: Piece, codes: Ints) -> None:
        taken.append(codes)
        if piece.last:
            heard.append(look.heard(bits, np.concatenate(taken)))

    return converters.convert(pieces(), bits, before, *key), listen
