"""Blocks of antenna samples, with beams and bits chosen from the samples themselves."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from beambits.allocation.chooser import Allocation, BitChooser
from beambits.allocation.policy import Observation
from beambits.allocation.rule import checked_bits
from beambits.base.arrays import Complexes, Floats, Ints, ratio
from beambits.base.errors import InputError
from beambits.baseband.pieces import piece_spans
from beambits.frontend.detector import estimate_noise_floor, snr_above
from beambits.frontend.flash import ideal_codes
from beambits.frontend.gain_control import GainControl
from beambits.frontend.order import OWN_ORDER, places, warn_of_order
from beambits.frontend.power import PowerModel
from beambits.frontend.quantizer import beta_table
from beambits.results.record import BlockRecord, ChainSignals, PackedOutput, Transfer
from beambits.scenario.settings import Scenario
from beambits.sources.block import Block, Piece
from beambits.sources.converters import Converters
from beambits.sources.samples import Beams, checked_gains, checked_samples, in_beamspace


@dataclass(frozen=True)
class Choice:
    """A choice holds for a switching period.

    It has the chains' beams, their SNRs and their bits.
    """

    beams: Ints
    observation: Observation
    allocation: Allocation
    bits_given: bool


class AntennaBlock(Block):
    """A block of antenna samples, as it leaves the analog combiner on the chosen beams.

    Attributes
    ----------
    power, total_power : the power on each chain's beam, and on all beams
    thermal_noise : the noise power on one antenna, as given or estimated
    """

    def __init__(
        self,
        converters: Converters,
        power_model: PowerModel,
        index: int,
        seen: Beams,
        choice: Choice,
        allocates: bool,
        thermal_noise: float,
    ) -> None:
        super().__init__(index, choice.allocation, allocates)
        self.choice = choice
        self.thermal_noise = thermal_noise
        self.power = seen.power[choice.beams]
        self.total_power = float(seen.power.sum())
        self._converters = converters
        self._power_model = power_model
        # The chains' signals are filled in as the pieces are made, so that the device need not
        # wait for all of them.
        self._input = np.empty((len(seen.signal), len(choice.beams)), np.complex64)
        self._all_beams: Complexes | None = seen.signal
        to_unit = ratio(np.asarray(seen.scale), np.sqrt(self.power))
        self._to_unit: Floats = to_unit.repeat(2).astype(np.float32)

    def whole(self) -> Complexes:
        """(samples, chains) of the chains' signals, each scaled to unit power."""
        return self._part(slice(0, len(self._input)))

    def _part(self, span: slice) -> Complexes:
        signal = self._input[span]
        if self._all_beams is not None:
            # In its default mode, take would go through a buffer.
            self._all_beams[span].take(self.choice.beams, axis=1, out=signal, mode="clip")
            signal.view(np.float32)[:] *= self._to_unit
        if span.stop == len(self._input):
            self._all_beams = None  # Many blocks may be in flight, with few chains each.
        return signal

    def pieces(self, bits: Ints, before: Ints) -> Iterator[Piece]:
        quantizer = self._converters.scenario.quantizer
        self._gain_control = GainControl(np.ones(len(bits)), bits, quantizer)
        # A quantizer has gain 1 − β on a Gaussian input, which this undoes.
        gain = ratio(np.sqrt(self.power), 1 - beta_table(quantizer)[bits])
        self._to_unit_gain = gain.repeat(2).astype(np.float32)
        return self._converters.convert(self._ideal(bits), bits, before, self.index)

    def _ideal(self, bits: Ints) -> Iterator[Piece]:
        for span in piece_spans(len(self._input), self._converters.scenario):
            voltages = self._gain_control.voltages(self._part(span))
            is_last = span.stop == len(self._input)
            yield Piece(span.start, voltages, ideal_codes(voltages, bits), is_last)

    def receive(self, piece: Piece, codes: Ints) -> None:
        if not piece.start:
            self._output = np.empty_like(self._input)
        levels = self._gain_control.signal(codes).view(np.float32)
        output = self._output[piece.start :][: len(codes)]
        np.multiply(levels, self._to_unit_gain, out=output.view(np.float32))

    def record(
        self, data: Transfer, pilots: Sequence[Transfer], switched: tuple[int, int]
    ) -> BlockRecord:
        return self.record_of(self._output, data, switched)

    def record_of(
        self,
        output: Complexes,
        data: Transfer,
        switched: tuple[int, int],
        packed: PackedOutput | None = None,
    ) -> BlockRecord:
        """Returns the block's record for the ADCs' (samples, chains) ``output``, at unit gain."""
        signals = ChainSignals(
            input=self._input,
            output=output,
            input_power=self.power,
            total_power=self.total_power,
            thermal_noise=self.thermal_noise,
            observation=self.choice.observation,
            bits_given=self.choice.bits_given,
            packed=packed,
        )
        return BlockRecord(
            block=self.index,
            bits=data.bits,
            beams=self.choice.beams,
            airtime_samples=data.samples,
            power_w=self._power_model.parts_w(data.bits, switched, data.samples),
            captured_power=float(self.power.sum()) / self.total_power if self.total_power else 0.0,
            data=data,
            chain_signals=signals,
        )


class AntennaSource:
    """Makes blocks of a caller's antenna samples.

    It chooses beams and bits on the first block of each switching period, and on any that comes
    with gains or bits.
    """

    def __init__(self, scenario: Scenario, noise_power: float | None) -> None:
        self._scenario = scenario
        self._noise_power = noise_power
        self._analog = scenario.analog
        self._new_block = partial(AntennaBlock, Converters(scenario), scenario.power_model)
        self._selector = self._analog.selector(scenario.chains)
        self._chooser = BitChooser(scenario.policy)
        order = scenario.antenna_order
        self._places = places(self._analog.array, order) if order else None
        self._doubts_order = not order
        self._index = 0
        self._held: tuple[Choice, float] | None = None  # With the noise power of the last block.

    def block(
        self,
        samples: ArrayLike,
        name: str,
        first: int = 0,
        gains: ArrayLike | None = None,
        noise: float | None = None,
        bits: ArrayLike | None = None,
    ) -> AntennaBlock:
        """The next block. Input that is refused changes nothing.

        ``name`` and ``first`` tell messages what the samples are called, and where they begin.
        The rest are as a front end's caller gives them.
        """
        checked = checked_samples(samples, self._scenario.antennas, name)
        seen = in_beamspace(checked, self._analog, self._places, name, first)
        if self._doubts_order and self._index.bit_count() < 2:  # A signal may begin in silence.
            self._doubts_order = not warn_of_order(self._analog.array, OWN_ORDER, checked, name)
        noise = noise or self._noise_power
        is_due = gains is not None or bits is not None or self._index % self._scenario.period == 0
        if self._held and not is_due:
            choice, last_noise = self._held
            noise = noise or last_noise
        else:
            noise = noise or estimate_noise_floor(seen.signal) * seen.scale**2
            choice = self._choose(seen, gains, noise, bits)
        block = self._new_block(self._index, seen, choice, is_due, noise)
        self._held = choice, noise
        self._index += 1
        return block

    def _choose(
        self, seen: Beams, gains: ArrayLike | None, noise: float, bits: ArrayLike | None
    ) -> Choice:
        selector, chooser = copy.copy(self._selector), copy.copy(self._chooser)
        if gains is None:
            beams = selector.choose(seen.power)
            snr = snr_above(seen.power[beams], noise, len(seen.signal))[:, None]
            per_user = False
        else:
            given = checked_gains(gains, self._scenario.antennas)
            on_all_beams = given.reshape(len(given), -1)
            beams = selector.choose(on_all_beams.sum(axis=1))
            snr = on_all_beams[beams]
            per_user = given.ndim == 2
        observation = Observation(snr[None], [self._index], per_user=per_user, beams=[beams])
        (allocation,) = chooser(observation) if bits is None else self._given(bits, observation)
        chooser.hold(allocation.expected)
        self._selector, self._chooser = selector, chooser  # Only now that nothing was refused.
        return Choice(beams, observation, allocation, bits_given=bits is not None)

    def _given(self, bits: ArrayLike, observation: Observation) -> Allocation:
        try:
            checked = checked_bits(bits, self._scenario.chains, self._scenario.max_bits)
        except InputError as fault:
            raise InputError(f"bits, at block {self._index}, has {fault}") from None
        return Allocation(observation.total.astype(np.float32), checked[None], manual=True)
