"""From a chain's signal to what the device is sent and must answer, for every source."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from beambits.base.arrays import Array, Complexes, Floats, Ints
from beambits.base.seeds import Stream, generator
from beambits.exchange.loop import Allocation, Block, Piece
from beambits.frontend.flash import Comparators, decode, ideal_codes
from beambits.frontend.gain_control import GainControl
from beambits.scenario.settings import Scenario


class Converters:
    """Ideal comparators are left to the RTL. Flawed ones are read here, with offsets that last."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.power_model = scenario, scenario.power_model
        self._comparators = None
        if scenario.real_comparators:
            shape = (scenario.chains, 2, 2**scenario.max_bits)
            offsets = generator(scenario.seed, Stream.OFFSETS).standard_normal(shape, np.float32)
            self._comparators = Comparators(
                scenario.comparator_offset_lsb * offsets,
                scenario.comparator_noise_lsb,
                scenario.settling_samples,
            )

    def convert(
        self, voltages: Ints, bits: Ints, *, before: Ints, block: int, start: int, look: int = 0
    ) -> tuple[Array, Ints]:
        """The device's inputs and the expected codes, for samples from ``start`` of a block."""
        if self._comparators is None:
            return voltages, ideal_codes(voltages, bits)
        scenario = self.scenario
        rng = generator(scenario.seed, Stream.COMPARATOR_NOISE, block, start, *[look] * bool(look))
        thermometers = self._comparators.read(voltages, bits, rng, before=before, age=start)
        codes, _ = decode(thermometers, bits, scenario.max_bits, correct=scenario.bubble_correction)
        return thermometers, codes


class FrontEndBlock(Block):
    """A block whose chains have the power ``variance``, which sets their gain control.

    ``look_number`` tells apart the sendings of pilots that share an index with their data.
    """

    variance: Floats
    look_number = 0
    _MADE_FOR_BITS: ClassVar[tuple[str, ...]] = ("gain_control",)

    def __init__(
        self, index: int, allocation: Allocation, fresh: bool, converters: Converters
    ) -> None:
        super().__init__(index, allocation, fresh)
        self.scenario = converters.scenario
        self._converters = converters

    @cached_property
    def gain_control(self) -> GainControl:
        return GainControl(self.variance, self.bits, self.scenario.quantizer)

    def piece(self, start: int, signal: Complexes, before: Ints, last: bool) -> Piece:
        """Takes (samples, chains) of ``signal`` from sample ``start`` of the block."""
        inputs, expected = self._converters.convert(
            self.gain_control.voltages(signal),
            self.bits,
            before=before,
            block=self.index,
            start=start,
            look=self.look_number,
        )
        return Piece(start, inputs, expected, last)
