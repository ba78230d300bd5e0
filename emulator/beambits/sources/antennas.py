"""Blocks of antenna samples, with beams and bits chosen from the samples themselves."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from beambits.allocation.chooser import Allocation, BitChooser
from beambits.allocation.policy import Observation
from beambits.allocation.rule import checked_bits
from beambits.base.arrays import Complexes, Floats, Ints, ratio
from beambits.base.errors import InputError
from beambits.frontend.detector import estimate_noise_floor, snr_above
from beambits.frontend.flash import ideal_codes
from beambits.frontend.gain_control import GainControl
from beambits.frontend.order import OWN_ORDER, places, warn_of_order
from beambits.scenario.settings import Scenario
from beambits.sources.block import Block, Piece, piece_spans
from beambits.sources.converters import Converters
from beambits.sources.samples import Beams, checked_gains, checked_samples, in_beamspace


@dataclass(frozen=True)
class Choice:
    """What holds for a switching period: the chains' beams, what was known of them, and bits."""

    beams: Ints
    view: Observation
    allocation: Allocation


class ChainInput:
    """A block on the chosen beams. ``signal`` is (samples, chains), each chain at unit power.

    It is filled in as the pieces are made, so that the device need not wait for all of it.
    """

    def __init__(self, seen: Beams, choice: Choice, thermal_noise: float) -> None:
        self.choice, self.thermal_noise = choice, thermal_noise
        self.power, self.total_power = seen.power[choice.beams], float(seen.power.sum())
        self.signal = np.empty((len(seen.signal), len(choice.beams)), np.complex64)
        self._all_beams: Complexes | None = seen.signal
        to_unit = ratio(np.asarray(seen.scale), np.sqrt(self.power))
        self._to_unit: Floats = to_unit.repeat(2).astype(np.float32)

    def part(self, span: slice) -> Complexes:
        signal = self.signal[span]
        if self._all_beams is not None:
            # In its default mode, take would go through a buffer.
            self._all_beams[span].take(self.choice.beams, axis=1, out=signal, mode="clip")
            signal.view(np.float32)[:] *= self._to_unit
        if span.stop == len(self.signal):
            self._all_beams = None  # Many blocks may be in flight, with few chains each.
        return signal


AntennaReader = tuple[ChainInput, GainControl]


class AntennaSource:
    """Chooses on the first block of each switching period, and on any with gains or bits."""

    def __init__(self, scenario: Scenario, noise_power: float | None) -> None:
        self._scenario, self._noise_power = scenario, noise_power
        self._analog, self._converters = scenario.analog, Converters(scenario)
        self._selector = self._analog.selector(scenario.chains)
        self._chooser = BitChooser(scenario.policy)
        self._index, order = 0, scenario.antenna_order
        self._places = places(self._analog.array, order) if order else None
        self._doubts_order = not order
        self._latest: ChainInput | None = None

    def block(
        self,
        samples: ArrayLike,
        name: str,
        first: int = 0,
        gains: ArrayLike | None = None,
        noise: float | None = None,
        bits: ArrayLike | None = None,
    ) -> Block[AntennaReader]:
        """Input that is refused changes nothing. ``name`` and ``first`` are for messages."""
        index, latest = self._index, self._latest
        chains = self.chains(samples, name, first, gains, noise, bits)
        fresh = not latest or chains.choice is not latest.choice
        return Block(index, chains.choice.allocation, fresh, partial(self._make, index, chains))

    def chains(
        self,
        samples: ArrayLike,
        name: str,
        first: int = 0,
        gains: ArrayLike | None = None,
        noise: float | None = None,
        bits: ArrayLike | None = None,
    ) -> ChainInput:
        """The next block as it leaves the analog combiner."""
        checked, latest = checked_samples(samples, self._scenario.antennas, name), self._latest
        seen = in_beamspace(checked, self._analog, self._places, name, first)
        if self._doubts_order and self._index.bit_count() < 2:  # A signal may begin in silence.
            self._doubts_order = not warn_of_order(self._analog.array, OWN_ORDER, checked, name)
        noise = noise or self._noise_power
        if latest and gains is None and bits is None and self._index % self._scenario.period:
            choice, noise = latest.choice, noise or latest.thermal_noise
        else:
            noise = noise or estimate_noise_floor(seen.signal) * seen.scale**2
            choice = self._choose(seen, gains, noise, bits)
        self._index, self._latest = self._index + 1, ChainInput(seen, choice, noise)
        return self._latest

    def _choose(
        self, seen: Beams, gains: ArrayLike | None, noise: float, bits: ArrayLike | None
    ) -> Choice:
        selector, chooser = copy.copy(self._selector), copy.copy(self._chooser)
        if gains is None:
            beams, per_user = selector.choose(seen.power), False
            snr = snr_above(seen.power[beams], noise, len(seen.signal))[:, None]
        else:
            given = checked_gains(gains, self._scenario.antennas)
            snr, per_user = given.reshape(len(given), -1), given.ndim == 2
            snr = snr[beams := selector.choose(snr.sum(axis=1))]
        view = Observation(snr[None], [self._index], per_user=per_user)
        (allocation,) = chooser(view) if bits is None else self._given(bits, view)
        self._selector, self._chooser = selector, chooser  # Only now that nothing was refused.
        return Choice(beams, view, allocation)

    def _given(self, bits: ArrayLike, view: Observation) -> Allocation:
        try:
            checked = checked_bits(bits, self._scenario.chains, self._scenario.max_bits)
        except InputError as fault:
            raise InputError(f"bits, at block {self._index}, has {fault}") from None
        return Allocation(view.total.astype(np.float32), checked[None], manual=True)

    def _make(
        self, index: int, chains: ChainInput, bits: Ints, before: Ints
    ) -> tuple[Iterator[Piece], AntennaReader]:
        gain_control = GainControl(np.ones(len(bits)), bits, self._scenario.quantizer)

        def pieces() -> Iterator[Piece]:
            for span in piece_spans(len(chains.signal), self._scenario):
                voltages = gain_control.voltages(chains.part(span))
                is_last = span.stop == len(chains.signal)
                yield Piece(span.start, voltages, ideal_codes(voltages, bits), is_last)

        return self._converters.convert(pieces(), bits, before, index), (chains, gain_control)
