"""A link with an estimated channel: the true channel on one side, and the receiver on the other.

Sessions and predictions both run this. They differ in who turns the pilots into codes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from beambits.allocation.chooser import Allocation
from beambits.allocation.table import FIXED
from beambits.base.arrays import Complexes, Floats, Ints
from beambits.base.seeds import RandomStream, generator
from beambits.baseband.modulation import draw_symbols
from beambits.baseband.pilots import Pilots
from beambits.baseband.receiver import ChannelEstimate, ReceivedPilots, Receiver
from beambits.baseband.transmission import filtered
from beambits.baseband.waveform import Waveform
from beambits.channels.block import BlockChannel
from beambits.channels.load import gain_errors_db
from beambits.channels.source import Channels
from beambits.frontend.clipping import driven
from beambits.frontend.detector import mean_power
from beambits.frontend.flash import ideal_codes
from beambits.frontend.gain_control import GainControl
from beambits.frontend.quantizer import QuantizerName
from beambits.scenario.settings import Scenario


@dataclass(frozen=True)
class PilotBurst:
    """A pilot burst is one sending of the pilots, as it reaches the chains.

    Attributes
    ----------
    beams : (chains,), the beam that each chain receives
    signal : (samples, chains), over the noise
    prefixes : with OFDM, the length of each symbol's cyclic prefix
    gain_error_db : (chains,), by how much gain control errs, if it does
    adjacent : on a narrowband link, the part of ``signal`` that comes from an adjacent channel
    """

    quantizer: QuantizerName
    beams: Ints
    signal: Complexes
    prefixes: Ints | None
    gain_error_db: Floats | None
    adjacent: Complexes | None = None

    @cached_property
    def _power(self) -> Floats:
        return mean_power(self.signal)

    def power(self, bits: Ints) -> Floats:
        """Returns the power that each chain's detector reads, which is 0 if the chain is off."""
        return np.where(bits > 0, self._power, 0)

    def gain_control(self, bits: Ints) -> GainControl:
        return GainControl(self.power(bits), bits, self.quantizer, self.gain_error_db)

    def received(self, bits: Ints, codes: Ints) -> ReceivedPilots:
        """Returns the burst as received, given the (samples, chains, 2) ``codes`` at ``bits``."""
        levels = self.gain_control(bits).signal(codes)
        if self.adjacent is not None:
            errors_db = np.zeros(len(bits)) if self.gain_error_db is None else self.gain_error_db
            levels = filtered(levels, self.adjacent, driven(self.quantizer, bits, errors_db)[0])
        return ReceivedPilots(self.beams, bits, self.power(bits), levels, self.prefixes)

    def received_by_model(self, bits: Ints) -> ReceivedPilots:
        """Returns the burst as received through ideal ADCs of ``bits``, with no device."""
        return self.received(bits, ideal_codes(self.gain_control(bits).voltages(self.signal), bits))


@dataclass(frozen=True)
class TrainingOutcome:
    """A training outcome is what a block's pilots led to.

    Attributes
    ----------
    channel : the truth on the chosen beams, which only the meter may see
    allocation : the new bits, if the block began with a sounding
    estimate : the receiver's estimate of that channel
    fixed_estimate : what fixed ADCs on the same beams would have learnt from the same pilots
    """

    channel: BlockChannel
    estimate: ChannelEstimate
    allocation: Allocation | None
    fixed_estimate: ChannelEstimate


class Training:
    """A training is the pilots of one block. When bits are due it is a sounding of every beam.

    Every chain is on during a sounding. Otherwise the pilots come once, on ``held_beams``.

    Attributes
    ----------
    index : the block's number
    sounds : whether the training is a sounding
    channel : the truth, on all beams
    bursts : the pilot bursts, in the order in which they are sent
    outcome : what :meth:`conclude` found, once it has been called
    """

    def __init__(
        self,
        scenario: Scenario,
        receiver: Receiver,
        pilots: Pilots,
        index: int,
        channel: BlockChannel,
        held_beams: Ints | None,
    ) -> None:
        self.index = index
        self.sounds = held_beams is None
        self._scenario = scenario
        self._waveform = Waveform.of(scenario)
        self._receiver = receiver
        self._pilots = pilots
        self.channel = channel
        self._gain_error_db = gain_errors_db(scenario, index)
        sweep = receiver.sweep if held_beams is None else [held_beams]
        self.bursts = [self._send(number, beams) for number, beams in enumerate(sweep, 1)]
        self.outcome: TrainingOutcome | None = None

    def conclude(
        self, received: Sequence[ReceivedPilots], *, with_fixed: bool = True
    ) -> TrainingOutcome:
        """Estimates the channel and, after a sounding, chooses the beams and their bits.

        Parameters
        ----------
        received : the received pilots of each burst
        with_fixed : whether to make a second estimate, as fixed ADCs would
        """
        scenario = self._scenario
        receiver = self._receiver
        active = self.channel.active
        allocation = None
        if self.sounds:
            estimate, allocation = receiver.choose(received, self.index, active)
        else:
            estimate = self.estimate(received)
        fixed_estimate = estimate
        fixed = np.full(scenario.chains, scenario.budget_bits)
        if with_fixed and (received[0].bits != fixed).any():
            fixed_estimate = self.estimate([self.bursts[0].received_by_model(fixed)])
        channel = self.channel.on(estimate.beams, scenario.users)
        if (errors_db := channel.drive_db(estimate.power, self._gain_error_db)) is not None:
            channel = replace(channel, gain_error_db=errors_db)
        self.outcome = TrainingOutcome(channel, estimate, allocation, fixed_estimate)
        return self.outcome

    def estimate(self, received: Sequence[ReceivedPilots]) -> ChannelEstimate:
        """Returns what the receiver makes of some pilots, with no choice of beams or bits."""
        return self._receiver.estimate(received, self.channel.active)

    def _send(self, number: int, beams: Ints) -> PilotBurst:
        scenario = self._scenario
        channel = self.channel.on(beams, scenario.users)
        key = self.index, number
        # Users of other cells send data meanwhile.
        shape = *self._pilots.symbols.shape[:2], scenario.users * scenario.interfering_cells
        others = draw_symbols(
            generator(scenario.seed, RandomStream.SYMBOLS, *key), "gaussian", shape
        )
        symbols = np.concatenate([self._pilots.symbols, others], axis=-1)
        arrival = self._waveform.send_pilots(channel, symbols, *key)
        prefixes = self._waveform.pilot_prefixes(self.index)
        return PilotBurst(
            scenario.quantizer,
            beams,
            arrival.signal,
            prefixes,
            self._gain_error_db
            if channel.fixed_power is None
            else channel.drive_db(mean_power(arrival.signal), self._gain_error_db),
            arrival.adjacent,
        )


def trainings(channels: Channels) -> Iterator[Training]:
    """Yields each block's training, which must be concluded before the next is asked for."""
    scenario = channels.scenario
    pilots = Pilots(
        scenario.users, scenario.pilot_length, scenario.lengths.subcarriers, scenario.pilot_ports
    )
    held_beams, policy = None, scenario.policy
    if scenario.control_interval_s:  # Its bits follow the detectors, and not the pilots.
        policy = scenario.replace(allocator=FIXED).policy
    for index, channel in enumerate(channels.on_all_beams(), channels.first):
        if channels.starts_afresh(index):
            receiver = Receiver(
                policy,
                scenario.analog,
                pilots,
                scenario.numerology,
                estimator=scenario.estimator,
                chains=scenario.chains,
                beams=len(channel.beams),
                expects_blockers=scenario.blockers > 0,
            )
        due = index % scenario.blocks_per_allocation == 0
        training = Training(scenario, receiver, pilots, index, channel, None if due else held_beams)
        yield training
        assert training.outcome
        held_beams = training.outcome.estimate.beams
