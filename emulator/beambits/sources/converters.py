"""From a chain's voltages to what the device is sent and must answer, for every source."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from beambits.base.arrays import Ints
from beambits.base.seeds import RandomStream, generator
from beambits.base.threads import map_on_threads
from beambits.frontend.flash import Comparators, decode
from beambits.scenario.settings import Scenario
from beambits.sources.block import Piece


class Converters:
    """A scenario's comparators. Ideal ones are left to the RTL, and flawed ones are read here."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._comparators = None
        if scenario.flawed_comparators:
            shape = (scenario.chains, 2, 2**scenario.max_bits)
            offsets = generator(scenario.seed, RandomStream.OFFSETS).standard_normal(
                shape, np.float32
            )
            self._comparators = Comparators(
                scenario.comparator_offset_lsb * offsets,
                scenario.comparator_noise_lsb,
                scenario.settling_samples,
            )

    def convert(
        self,
        ideal: Iterator[Piece],
        bits: Ints,
        before: Ints,
        block: int,
        burst: int = 0,
        *,
        age: int | None = None,
    ) -> Iterator[Piece]:
        """A block's pieces for these comparators, from its ``ideal`` ones, which hold voltages.

        ``burst`` tells apart the bursts of pilots, which share a block with their data.
        ``age`` is each piece's time since the bits ``before``; by default, since the block began.
        """
        if (comparators := self._comparators) is None:
            return ideal
        seed, max_bits = self.scenario.seed, self.scenario.max_bits

        def flawed(piece: Piece) -> Piece:
            key = (block, piece.start, burst) if burst else (block, piece.start)
            rng = generator(seed, RandomStream.COMPARATOR_NOISE, *key)
            outputs = comparators.read(
                piece.inputs, bits, rng, before=before, age=piece.start if age is None else age
            )
            codes, _ = decode(outputs, bits, max_bits, correct=self.scenario.bubble_correction)
            return replace(piece, inputs=outputs, expected=codes)

        return map_on_threads(flawed, ideal)
