"""A link as it happens, before a receiver that reacts late: its samples, readings and courses.

Sessions and predictions both run this, and so have the same readings. They differ in who allocates,
and in who turns samples into codes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from beambits.allocation.chooser import Allocation
from beambits.allocation.clocks import session_chains, stated_clocks
from beambits.allocation.controller import ControlLog, LateController, Latency, TimedAllocator
from beambits.allocation.referee import Referee
from beambits.allocation.table import FIXED
from beambits.analysis.sounding import PilotBurst, Training, trainings
from beambits.base.arrays import Complexes, Floats, Ints
from beambits.base.seeds import RandomStream, generator
from beambits.baseband.receiver import ChannelEstimate, ReceivedPilots
from beambits.baseband.transmission import Arrival, filtered
from beambits.baseband.waveform import Waveform
from beambits.channels.block import BlockChannel
from beambits.channels.load import gain_errors_db
from beambits.channels.source import Channels
from beambits.frontend.course import Course, Scaling
from beambits.frontend.detector import mean_power
from beambits.frontend.flash import ideal_codes
from beambits.frontend.quantizer import beta_table
from beambits.scenario.settings import Scenario


def stated_allocator(scenario: Scenario, clocks: int | None = None) -> TimedAllocator:
    """Returns the core's allocator with no RTL: its reference, after those or its stated clocks."""
    referee = Referee(scenario.policy)
    clocks = clocks or stated_clocks(str(scenario.allocator), session_chains(scenario.chains))

    def allocate(allocation: Allocation, block: int) -> tuple[Ints, int]:
        if allocation.afresh:
            referee.reset()
        return referee.predict(allocation.gains), clocks

    return allocate


@dataclass(frozen=True)
class Part:
    """A burst of pilots or a block's data, as it reaches the chains and as their ADCs meet it.

    ``fixed`` is the course that fixed ADCs at the budget would have had, under the same readings.
    """

    arrival: Arrival
    course: Course
    fixed: Course


class TimedBlock:
    """One block of a timed link. Take its :meth:`pilots`, and then its :meth:`data`.

    Attributes
    ----------
    is_settled : whether the receiver begins it settled, as it does a drop
    channel, estimate, fixed_estimate : on the chains' beams, once the data has been asked for
    log : what the controller did during it
    """

    def __init__(
        self, link: "TimedLink", index: int, channel: BlockChannel, training: Training | None
    ) -> None:
        self.index, self.channel = index, channel
        self.is_settled = link.channels.starts_drop(index)
        self.estimate: ChannelEstimate | None = None
        self.fixed_estimate: ChannelEstimate | None = None
        self.parts: list[Part] = []
        self._link, self._training = link, training
        self.log = link.begin(index, channel, is_settled=self.is_settled)

    def pilots(self) -> list[Part]:
        """Returns the bursts of pilots, of which a link with a known channel has none."""
        training, users = self._training, self._link.scenario.users
        for burst in training.bursts if training else ():
            assert training
            arrival = Arrival(burst.signal, adjacent=burst.adjacent)
            self._pass(
                arrival,
                self.channel.on(burst.beams, users),
                training.sounds,
                len(training.bursts) > 1,
            )
        return list(self.parts)

    def data(self, levels: Sequence[Complexes]) -> Part:
        """Returns the data, given the ``levels`` that the ADCs gave for each burst of pilots."""
        if training := self._training:
            bursts = zip(training.bursts, self.parts, levels, strict=True)
            outcome = training.conclude(
                [self._received(*each) for each in bursts], with_fixed=False
            )
            self.channel, self.estimate = outcome.channel, outcome.estimate
            self.fixed_estimate = self.estimate
            differs = (self.parts[0].course.bits != self._link.scenario.budget_bits).any()
            if differs and not self._link.is_rough:
                self.fixed_estimate = training.estimate([self._by_fixed_adcs(training.bursts[0])])
        waveform, arrival = self._link.waveform, None
        if not self._link.is_rough:
            arrival = waveform.joined(list(waveform.send_data(self.channel, self.index)))
        self._pass(arrival, self.channel, False, False)
        return self.parts[-1]

    def _pass(
        self, arrival: Arrival | None, channel: BlockChannel, sounds: bool, sweeps: bool
    ) -> None:
        start = sum(len(each.arrival.signal) for each in self.parts)
        signal = arrival.signal if arrival else None
        own, fixed = self._link.courses(self.index, start, signal, channel, sounds, sweeps)
        self.parts.append(Part(arrival or Arrival(np.zeros(0, np.complex64)), own, fixed))

    def _by_fixed_adcs(self, burst: PilotBurst) -> ReceivedPilots:
        part = replace(self.parts[0], course=self.parts[0].fixed)
        return self._received(burst, part, levels_by_model(self._link.scenario, part))

    def _received(self, burst: PilotBurst, part: Part, levels: Complexes) -> ReceivedPilots:
        """A burst as the estimator gets it: as if each chain had had its fewest bits throughout."""
        quantizer, course = self._link.scenario.quantizer, part.course
        levels = filtered_along(course, self._link.scenario, levels, part.arrival.adjacent)
        bits, (gain, _) = course.bits.min(axis=0), course.believed(quantizer)
        to_fewest = (1 - beta_table(quantizer)[bits]) / np.where(gain > 0, gain, 1)
        levels = levels * np.repeat(to_fewest, course.lengths, axis=0).astype(np.float32)
        return ReceivedPilots(burst.beams, bits, burst.power(bits), levels, burst.prefixes)


def filtered_along(
    course: Course, scenario: Scenario, levels: Complexes, adjacent: Complexes | None
) -> Complexes:
    """Returns the ADCs' ``levels`` after the channel filter, if the link has one."""
    if adjacent is None:
        return levels
    return filtered(
        levels, adjacent, np.repeat(course.true(scenario.quantizer)[0], course.lengths, axis=0)
    )


def levels_by_model(scenario: Scenario, part: Part) -> Complexes:
    """Returns what ideal ADCs give for a part, with no device."""
    scaling, signal = Scaling(part.course, scenario.quantizer), part.arrival.signal
    levels = np.empty_like(signal)
    for span, bits in part.course.holds():
        scaling.fill(levels, span.start, ideal_codes(scaling.voltages(signal, span), bits))
    return levels


class TimedLink:
    """The blocks of a link with a control interval, whose core's allocator is ``allocate``.

    A link that ``is_rough`` is quick enough for a search. It sends no data, but draws each reading
    around the true power, and it keeps no fixed ADCs beside its own.
    """

    def __init__(
        self, channels: Channels, allocate: TimedAllocator, *, is_rough: bool = False
    ) -> None:
        self.channels, self.is_rough = channels, is_rough
        self.scenario = scenario = channels.scenario
        self.waveform = Waveform.of(scenario)
        self._timeline = timeline = channels.timeline
        rate_hz = scenario.sample_rate_hz
        latency = Latency(
            rate_hz / (1e6 * scenario.clock_mhz),
            scenario.control_delay_s * rate_hz,
            timeline.next_boundary,
        )
        self._own = LateController(
            scenario.policy, latency, allocate, adapts=scenario.allocator != FIXED
        )
        self._rival = LateController(scenario.policy, latency, allocate, adapts=False)

    def __iter__(self) -> Iterator[TimedBlock]:
        if self.scenario.csi == "known":
            for index, channel in enumerate(self.channels, self.channels.first):
                yield TimedBlock(self, index, channel, None)
        else:
            for training in trainings(self.channels):
                yield TimedBlock(self, training.index, training.channel, training)

    def begin(self, index: int, channel: BlockChannel, *, is_settled: bool) -> ControlLog:
        """Begins a block, and returns the log of what the controller will do in it."""
        if is_settled:
            (power,) = self._true_power(channel, np.zeros(1, np.int64))
            for controller in (self._own, self._rival):
                controller.settle(channel.beams, power)
            self._rival.bits = np.full(self.scenario.chains, self.scenario.budget_bits)
        self._own.log, self._rival.log = ControlLog(), ControlLog()
        return self._own.log

    def courses(
        self,
        index: int,
        start: int,
        signal: Complexes | None,
        channel: BlockChannel,
        sounds: bool,
        sweeps: bool,
    ) -> tuple[Course, Course]:
        """Returns the courses of its own and of fixed ADCs, in the part from ``start`` on.

        A part that ``sounds`` has every chain on at the budget. If it ``sweeps`` too, it is one of
        several, on other beams.
        """
        length = self.scenario.lengths.data_samples(index) if signal is None else len(signal)
        boundaries = self._timeline.boundaries(length)
        spans = list(map(slice, boundaries[:-1].tolist(), boundaries[1:].tolist()))
        if signal is None:
            readings = self._drawn_readings(index, channel, start + boundaries)
        else:
            readings = np.array([mean_power(signal[span]) for span in spans])
        if self._own.bits is None and not sweeps:
            (power,) = self._true_power(channel, np.array([start]))
            self._own.settle_bits(channel.beams, power, index)
        began, courses = self._timeline.start(index) + start, []
        for controller in (self._own,) if self.is_rough else (self._own, self._rival):
            settings, bits = [], []
            for span, reading in zip(spans, readings, strict=True):
                settings.append(controller.in_force(channel.beams, began + span.start))
                bits.append(self._rival.bits if sounds else controller.bits)
                controller.read(channel.beams, reading, began + span.stop, index, sweeps=sweeps)
            courses.append(
                self._course(index, start, channel, boundaries, np.array(settings), np.array(bits))
            )
        return courses[0], courses[-1]

    def _drawn_readings(self, index: int, channel: BlockChannel, boundaries: Ints) -> Floats:
        """Returns (intervals, beams) readings. A mean of n samples' power scatters by 1/√n."""
        scenario, lengths = self.scenario, np.diff(boundaries)[:, None]
        sends = np.ones((len(lengths), channel.snr.shape[1]))
        if channel.gates:
            sends[:, -scenario.blockers :] = channel.gates.shares_between(boundaries)
        rng = generator(scenario.seed, RandomStream.READINGS, index)
        draws = rng.standard_normal((channel.beams.max() + 1, len(lengths)))[channel.beams].T
        return (1 + scenario.occupancy * sends @ channel.snr.T) * np.exp(draws / np.sqrt(lengths))

    def _course(
        self,
        index: int,
        start: int,
        channel: BlockChannel,
        boundaries: Ints,
        settings: Floats,
        bits: Ints,
    ) -> Course:
        """Returns the course for each interval's ``settings`` and ``bits``."""
        scenario, gates = self.scenario, channel.gates
        follows = scenario.gain_control == "measured" and (settings[1:] != settings[:-1]).any(
            axis=1
        )
        edges = boundaries[[True, *(follows | (bits[1:] != bits[:-1]).any(axis=1)), True]]
        amplitudes: Floats = np.ones((len(edges) - 1, scenario.blockers))
        if gates:
            edges = np.union1d(edges, np.clip(gates.edges - start, 0, edges[-1]))
            amplitudes = gates.amplitudes_at(start + edges[:-1])
        intervals = boundaries.searchsorted(edges[:-1], "right") - 1
        setting = power = self._true_power(channel, start + edges[:-1])
        if scenario.gain_control == "measured":
            setting = settings[intervals]
        elif channel.fixed_power is not None:
            setting = np.broadcast_to(channel.fixed_power, power.shape)
        if (errors_db := gain_errors_db(scenario, index)) is not None:
            setting = setting * 10 ** (-errors_db / 10)
        return Course(edges, bits[intervals], setting, power, amplitudes)

    def _true_power(self, channel: BlockChannel, samples: Ints) -> Floats:
        """Returns the (samples, beams) mean input power at those samples of the block."""
        sends = np.ones((len(samples), channel.snr.shape[1]))
        if channel.gates:
            sends[:, -self.scenario.blockers :] = channel.gates.amplitudes_at(samples) > 0
        return 1 + self.scenario.occupancy * sends @ channel.snr.T
