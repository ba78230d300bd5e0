"""From a chain's voltages to what the device is sent and must answer, for every source."""

import numpy as np

from beambits.base.arrays import Array, Ints
from beambits.base.seeds import Stream, generator
from beambits.frontend.flash import Comparators, decode, ideal_codes
from beambits.scenario.settings import Scenario


class Converters:
    """Ideal comparators are left to the RTL. Flawed ones are read here, with offsets that last."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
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
        self, voltages: Ints, bits: Ints, before: Ints, start: int, block: int, look: int = 0
    ) -> tuple[Array, Ints]:
        """The device's inputs and the expected codes, for samples from ``start`` of a block.

        ``look`` tells apart the sendings of pilots, which share a block with their data.
        """
        if self._comparators is None:
            return voltages, ideal_codes(voltages, bits)
        scenario = self.scenario
        rng = generator(scenario.seed, Stream.COMPARATOR_NOISE, block, start, *[look] * bool(look))
        thermometers = self._comparators.read(voltages, bits, rng, before=before, age=start)
        codes, _ = decode(thermometers, bits, scenario.max_bits, correct=scenario.bubble_correction)
        return thermometers, codes
