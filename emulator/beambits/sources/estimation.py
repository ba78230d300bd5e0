"""The blocks of a session whose receiver estimates its channel."""

from collections.abc import Iterator

import numpy as np

from beambits.allocation.chooser import Allocation
from beambits.analysis.sounding import Look, trainings
from beambits.base.arrays import Ints
from beambits.baseband.receiver import Heard
from beambits.channels.source import Channels
from beambits.exchange.converters import Converters
from beambits.exchange.loop import WAIT, Piece, Wait, piece_spans
from beambits.sources.simulation import PilotBlock, SessionBlock, SimulatedBlock


class SimulatedPilots(PilotBlock):
    """One look. It keeps the device's codes for the receiver."""

    def __init__(
        self,
        index: int,
        allocation: Allocation,
        fresh: bool,
        converters: Converters,
        look: Look,
        number: int,
    ) -> None:
        super().__init__(index, allocation, fresh, converters)
        self._look, self.look_number = look, number
        self._codes: list[Ints] = []

    def pieces(self, before: Ints) -> Iterator[Piece]:
        signal, self.variance = self._look.signal, self._look.power(self.bits)
        for span in piece_spans(len(signal), self.scenario):
            yield self.piece(span.start, signal[span], before, span.stop == len(signal))

    def take(self, piece: Piece, codes: Ints) -> None:
        super().take(piece, codes)
        self._codes.append(codes)

    def heard(self) -> Heard:
        return self._look.heard(self.bits, np.concatenate(self._codes))


def estimated_blocks(channels: Channels) -> Iterator[SessionBlock | Wait]:
    """For each block its pilots, a wait for their codes, and then its data."""
    scenario = channels.scenario
    converters = Converters(scenario)
    # Loaded by hand, since the allocator would shed some chains.
    all_on = np.full(scenario.chains, scenario.budget_bits)
    allocation = sounding = Allocation(np.ones(scenario.chains, np.float32), all_on, manual=True)
    for training in trainings(channels):
        index, sounds = training.index, training.sounds
        looks = [
            SimulatedPilots(
                index,
                sounding if sounds else allocation,
                sounds and number == 1,
                converters,
                look,
                number,
            )
            for number, look in enumerate(training.looks, 1)
        ]
        yield from looks
        yield WAIT
        outcome = training.conclude([look.heard() for look in looks])
        allocation = outcome.allocation or allocation
        yield SimulatedBlock(
            index,
            allocation,
            sounds,
            converters,
            outcome.channel,
            outcome.belief,
            outcome.fixed_belief,
        )
