"""The blocks of a session whose receiver estimates its channel."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from beambits.allocation.chooser import Allocation
from beambits.analysis.rates import baseline_rates
from beambits.analysis.scoring import LinkState, Scorer
from beambits.analysis.sounding import PilotBurst, trainings
from beambits.base.arrays import Ints
from beambits.baseband.pieces import piece_spans
from beambits.baseband.receiver import ReceivedPilots
from beambits.channels.source import Channels
from beambits.frontend.flash import ideal_codes
from beambits.sources.block import WAIT, Block, Piece, Wait
from beambits.sources.converters import Converters
from beambits.sources.simulation import SimulatedData


class SimulatedPilots(Block):
    """One burst of pilots. ``number`` counts the bursts of a block from 1."""

    is_pilots = True

    def __init__(
        self,
        converters: Converters,
        burst: PilotBurst,
        index: int,
        number: int,
        allocation: Allocation,
        allocates: bool,
    ) -> None:
        super().__init__(index, allocation, allocates)
        self._converters = converters
        self._burst = burst
        self._number = number

    def pieces(self, bits: Ints, before: Ints) -> Iterator[Piece]:
        self._bits = bits
        self._codes: list[Ints] = []
        return self._converters.convert(self._ideal(bits), bits, before, self.index, self._number)

    def _ideal(self, bits: Ints) -> Iterator[Piece]:
        scenario, signal = self._converters.scenario, self._burst.signal
        gain_control = self._burst.gain_control(bits)
        for span in piece_spans(len(signal), scenario):
            voltages = gain_control.voltages(signal[span])
            yield Piece(span.start, voltages, ideal_codes(voltages, bits), span.stop == len(signal))

    def receive(self, piece: Piece, codes: Ints) -> None:
        self._codes.append(codes)

    def received(self) -> ReceivedPilots:
        """Returns the burst as the receiver has it, once the device has given all its codes."""
        return self._burst.received(self._bits, np.concatenate(self._codes))


def estimated_blocks(channels: Channels) -> Iterator[Block | Wait]:
    """For each block its pilots, a wait for their codes, and then its data."""
    scenario = channels.scenario
    scorer, converters = Scorer(scenario), Converters(scenario)
    # A sounding's bits are loaded by hand, since the allocator would shed some chains.
    all_on = np.full(scenario.chains, scenario.budget_bits)
    allocation = sounding = Allocation(np.ones(scenario.chains, np.float32), all_on, manual=True)
    for training in trainings(channels):
        index, sounds = training.index, training.sounds
        during = sounding if sounds else allocation
        bursts = [
            SimulatedPilots(converters, burst, index, number, during, sounds and number == 1)
            for number, burst in enumerate(training.bursts, 1)
        ]
        yield from bursts
        yield WAIT
        outcome = training.conclude([burst.received() for burst in bursts])
        allocation = outcome.allocation or allocation
        baselines = partial(baseline_rates, scenario, outcome.channel, outcome.fixed_estimate)
        state = LinkState(index, outcome.channel, outcome.estimate, baselines)
        yield SimulatedData(scorer, converters, state, allocation, sounds)
