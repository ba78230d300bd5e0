"""The measurement of a block's data whose gains and bits changed as it passed, and its record."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from beambits.allocation.controller import AnsweredFrame
from beambits.analysis.course_rates import Reception
from beambits.analysis.rates import RateLayers, held_to_bounds, rated
from beambits.analysis.reaction import filtered_along
from beambits.analysis.scoring import LinkState, Scorer
from beambits.analysis.timed_scoring import intervals_of
from beambits.base.arrays import Complexes, Floats
from beambits.baseband.combiner import Equaliser
from beambits.baseband.meter import RateMeter, SampleMeter, SubcarrierMeter
from beambits.baseband.transmission import Arrival
from beambits.frontend.course import Course
from beambits.results.record import BlockRecord, ControlRecord, LinkSignals, Transfer
from beambits.scenario.lengths import SlotLengths


class TimedData:
    """The receiving side of such a block. Its ``levels`` are to be filled with the device's.

    It is given the ``courses`` of the block's parts, the last of which is the data, and the
    ``frames`` that the core's allocator answered meanwhile.
    """

    def __init__(
        self,
        scorer: Scorer,
        state: LinkState,
        courses: Sequence[Course],
        control: ControlRecord,
        frames: Sequence[AnsweredFrame],
    ) -> None:
        self._scorer, self._scenario, self._state = scorer, scorer.scenario, state
        self._courses, self._control, self._frames = courses, control, frames
        self._reception = Reception(
            self._scenario, state.index, state.channel, state.estimate, courses[-1]
        )
        self.levels: Complexes = np.empty(
            (courses[-1].edges[-1], self._scenario.chains), np.complex64
        )
        self._received: Complexes | None = None

    def take_arrival(self, arrival: Arrival) -> None:
        """Takes what was sent, and what the chains held of it before the ADCs."""
        assert arrival.sent
        symbols, self._received = arrival.sent
        self._symbols = symbols.reshape(-1, symbols.shape[-1])[:, : self._scenario.users]
        self._linear: Complexes = np.empty_like(self._symbols)
        self._adjacent = arrival.adjacent

    def take_recorded(
        self, symbols: Complexes, linear: Complexes, adjacent: Complexes | None
    ) -> None:
        """Takes the same from a recording, which holds the combiner's linear output instead."""
        self._symbols, self._linear, self._adjacent = symbols, linear, adjacent

    def record(self, switched: tuple[int, int]) -> BlockRecord:
        scenario, state, course = self._scenario, self._state, self._courses[-1]
        measure = self._each_symbol if isinstance(scenario.lengths, SlotLengths) else self._whole
        predicted, measured, errors, sinr_db, equalised = zip(*(
            (own, rated(scenario, meter.rates()), meter.errors(), meter.sinr_db(), meter.equalised)
            for own, meter in measure()
        ), strict=True)  # fmt: skip
        channel = state.channel
        *pilots, data = (_as_transfer(each) for each in self._courses)
        signals = {"symbols": self._symbols, "linear": self._linear, "adjacent": self._adjacent}
        signals |= {"courses": np.vstack([each.as_rows() for each in self._courses])}
        signals |= {"frames": np.array([frame_row(each) for each in self._frames])}
        evm_squared, bit_errors = (None, None) if errors[0][0] is None else np.mean(errors, axis=0)
        return self._scorer.timed_block(
            state,
            intervals_of(self._courses),
            switched,
            np.mean(predicted, axis=0),
            held_to_bounds(
                scenario, np.mean(measured, axis=0), self._calm(), course.bits.max(axis=0)
            ),
            control=replace(
                self._control, rates_bps_hz=np.array([each[0].mean() for each in measured])
            ),
            data=replace(data, switched=switched),
            pilots=pilots,
            evm_squared=evm_squared,
            bit_errors=bit_errors,
            sinr_db=_mean_sinr_db(sinr_db),
            link_signals=LinkSignals(channel, state.estimate, np.concatenate(equalised), signals),
            **self._scorer.of_the_channel(state),
        )

    def _whole(self) -> Iterator[tuple[RateLayers, RateMeter]]:
        """Yields a narrowband block's predicted rates, and its meter."""
        scenario, reception, course = self._scenario, self._reception, self._courses[-1]
        equalisers, true = reception.stretches()
        levels = filtered_along(course, scenario, self.levels, self._adjacent)
        output = np.empty_like(self._symbols)
        for at, span in enumerate(course.spans):
            output[span] = levels[span] @ equalisers.matrix[at]
            if self._received is not None:
                self._linear[span] = self._received[span] @ equalisers.linear[at]
        as_it_is = np.eye(scenario.users, dtype=np.complex64)  # Each stretch has been combined.
        meter = SampleMeter(
            scenario, Equaliser(as_it_is, as_it_is, reception.pooled(equalisers.predicted))
        )
        meter.add(output, self._symbols, self._linear)
        yield rated(scenario, reception.pooled(true).rates), meter

    def _each_symbol(self) -> Iterator[tuple[RateLayers, RateMeter]]:
        """Yields the same for each OFDM symbol."""
        scenario, lengths = self._scenario, self._scenario.lengths
        assert isinstance(lengths, SlotLengths)
        prefixes, start = lengths.sent_prefixes(self._state.index), 0
        shape = lengths.subcarriers, len(prefixes), scenario.users
        symbols, linear = self._symbols.reshape(shape), self._linear.reshape(shape)
        for at, (equaliser, true) in enumerate(self._reception.symbols()):
            meter = SubcarrierMeter(scenario, equaliser, lengths.grid, prefixes[at : at + 1])
            if self._received is not None:
                linear[:, at] = meter.linear(self._received[:, at : at + 1])
            stop = start + prefixes[at] + lengths.grid.fft_size
            meter.add(self.levels[start:stop], symbols[:, at], linear[:, at])
            start = stop
            yield rated(scenario, true.rates), meter

    def _calm(self) -> Any:
        """The channel without blockers that come and go, which bounds what any symbol carries."""
        channel, scenario = self._state.channel, self._scenario
        if not scenario.has_bursts or scenario.blocker_band != "in":
            return channel
        return replace(channel, matrix=channel.matrix[..., : -scenario.blockers])


def frame_row(frame: AnsweredFrame) -> Floats:
    """Returns a frame as a recording holds it: if it is afresh, its clocks, gains and bits."""
    allocation = frame.allocation
    return np.concatenate([[allocation.afresh is True, frame.clocks], allocation.gains, frame.bits])


def _as_transfer(course: Course) -> Transfer:
    """A part as one transfer, with the bits and the settings at its end."""
    return Transfer(
        first_sample=0,
        samples=int(course.edges[-1]),
        allocated=False,
        switched=(0, 0),
        bits=course.bits[-1],
        gains=course.setting[-1].astype(np.float32),
    )


def _mean_sinr_db(each: Sequence[dict[str, Floats] | None]) -> dict[str, Floats] | None:
    """The SINRs that give the mean rate of a slot's symbols."""
    if not (symbols := [own for own in each if own]):
        return None
    nats = {
        kind: np.mean([np.log1p(10 ** (own[kind] / 10)) for own in symbols], 0)
        for kind in symbols[0]
    }
    return {kind: (10 * np.log10(np.expm1(mean))).round(2) for kind, mean in nats.items()}
