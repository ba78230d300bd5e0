"""A link with an estimated channel: the true channel on one side, and the receiver on the other.

Sessions and predictions both run this. They differ in who turns the pilots into codes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from beambits.allocation.chooser import Allocation
from beambits.base.arrays import Complexes, Floats, Ints
from beambits.base.seeds import RandomStream, generator
from beambits.baseband.modulation import draw_symbols
from beambits.baseband.pilots import Pilots
from beambits.baseband.receiver import ChannelEstimate, ReceivedPilots, Receiver
from beambits.baseband.transmission import send_samples, send_symbols
from beambits.channels.block import BlockChannel
from beambits.channels.source import Channels
from beambits.frontend.detector import mean_power
from beambits.frontend.flash import ideal_codes
from beambits.frontend.gain_control import GainControl
from beambits.scenario.settings import Scenario


@dataclass(frozen=True)
class PilotBurst:
    """One sending of the pilots, as (samples, chains) of ``signal`` on ``beams``."""

    beams: Ints
    signal: Complexes
    prefixes: Ints | None

    def power(self, bits: Ints) -> Floats:
        """What each chain's detector reads. That of a chain which is off reads nothing."""
        return np.where(bits > 0, mean_power(self.signal), 0)

    def heard(self, bits: Ints, codes: Ints) -> ReceivedPilots:
        return ReceivedPilots(self.beams, bits, self.power(bits), codes, self.prefixes)

    def heard_by_model(self, bits: Ints, scenario: Scenario) -> ReceivedPilots:
        """Through ideal ADCs, with no device."""
        voltages = GainControl(self.power(bits), bits, scenario.quantizer).voltages(self.signal)
        return self.heard(bits, ideal_codes(voltages, bits))


@dataclass(frozen=True)
class TrainingOutcome:
    """What a block's pilots led to.

    Attributes
    ----------
    channel : the truth on the chosen beams, which only the meter may see
    allocation : if the block began with a sounding
    fixed_belief : what fixed ADCs on the same beams would have learnt from the same pilots
    """

    channel: BlockChannel
    estimate: ChannelEstimate
    allocation: Allocation | None
    fixed_estimate: ChannelEstimate


class Training:
    """The pilots of one block. When bits are due they are a sounding, with every chain on."""

    def __init__(
        self,
        scenario: Scenario,
        receiver: Receiver,
        pilots: Pilots,
        index: int,
        channel: BlockChannel,
        held_beams: Ints | None,
    ) -> None:
        self.index, self.sounds = index, held_beams is None
        self._scenario, self._receiver, self._pilots = scenario, receiver, pilots
        self._channel = channel
        sweep = receiver.sweep if held_beams is None else [held_beams]
        self.looks = [self._send(number, beams) for number, beams in enumerate(sweep, 1)]
        self.outcome: TrainingOutcome | None = None

    def conclude(
        self, heard: Sequence[ReceivedPilots], *, with_fixed: bool = True
    ) -> TrainingOutcome:
        """From what came of each look. Unless ``with_fixed``, no second belief is worked out."""
        scenario, receiver = self._scenario, self._receiver
        estimate, allocation = (
            receiver.choose(heard, self.index) if self.sounds else (receiver.estimate(heard), None)
        )
        fixed_estimate, fixed = estimate, np.full(scenario.chains, scenario.budget_bits)
        if with_fixed and (heard[0].bits != fixed).any():
            fixed_estimate = receiver.estimate([self.looks[0].heard_by_model(fixed, scenario)])
        channel = self._channel.on(estimate.beams, scenario.users)
        self.outcome = TrainingOutcome(channel, estimate, allocation, fixed_estimate)
        return self.outcome

    def _send(self, number: int, beams: Ints) -> PilotBurst:
        scenario, channel = self._scenario, self._channel.on(beams, self._scenario.users)
        key = self.index, number
        # Users of other cells send data meanwhile.
        shape = *self._pilots.symbols.shape[:2], channel.matrix.shape[-1] - scenario.users
        others = draw_symbols(
            generator(scenario.seed, RandomStream.SYMBOLS, *key), "gaussian", shape
        )
        symbols = np.concatenate([self._pilots.symbols, others], axis=-1)
        if not (grid := scenario.numerology):
            noise_rng = generator(scenario.seed, RandomStream.NOISE, *key)
            return PilotBurst(beams, send_samples(channel, symbols[0], noise_rng).signal, None)
        prefixes = grid.prefixes(self.index)[: self._pilots.length]
        arrivals = send_symbols(scenario, grid, channel, symbols, prefixes, *key)
        return PilotBurst(beams, np.concatenate([arrival.signal for arrival in arrivals]), prefixes)


def trainings(channels: Channels) -> Iterator[Training]:
    """One for each block. Each must be concluded before the next is asked for."""
    scenario, grid = channels.scenario, channels.scenario.numerology
    pilots = Pilots(scenario.users, scenario.pilot_length, grid.subcarriers if grid else 1)
    held_beams = None
    for index, channel in enumerate(channels.on_all_beams(), channels.first):
        if channels.starts_afresh(index):
            receiver = Receiver(
                scenario.policy,
                scenario.analog,
                pilots,
                grid,
                estimator=scenario.estimator,
                chains=scenario.chains,
                beams=len(channel.beams),
            )
        due = index % scenario.blocks_per_allocation == 0
        training = Training(scenario, receiver, pilots, index, channel, None if due else held_beams)
        yield training
        assert training.outcome
        held_beams = training.outcome.estimate.beams
