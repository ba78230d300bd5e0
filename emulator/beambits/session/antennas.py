"""Blocks of antenna samples, with beams and gains estimated from the samples themselves."""

import itertools
from collections.abc import Iterator

import numpy as np

from beambits.base.arrays import Array, Complexes, Floats, Ints, abs2
from beambits.base.errors import InputError
from beambits.files.signals import Signal
from beambits.frontend.beams import BeamSelector, to_beams
from beambits.frontend.gain_control import GainControl
from beambits.scenario.settings import Scenario
from beambits.session.exchange import Allocation, Block, Piece, piece_spans
from beambits.session.front_end import Converters

_MOST_SNR = 1e12  # A floor further below the strongest beam is rounding error.


def estimate_noise_floor(beams: Complexes) -> float:
    """The noise power in (samples, beams), if a good share of its beams or band holds only noise.

    A periodogram of noise is exponentially distributed, so its lower quartile is ``ln(4/3)`` of
    its mean. The window keeps strong signals from leaking into the quiet bins.
    """
    window = np.blackman(len(beams) + 2)[1:-1, None]
    periodogram = abs2(np.fft.fft(beams * window, axis=0)) / np.sum(window**2)
    return float(np.quantile(periodogram, 0.25) / np.log(4 / 3))


class SignalBlock(Block):
    """``signal`` is (samples, chains), each chain scaled to unit power by its ``rms``."""

    def __init__(
        self,
        index: int,
        allocation: Allocation,
        fresh: bool,
        *,
        scenario: Scenario,
        converters: Converters,
        spectrum: Complexes,
        beams: Ints,
        noise_floor: float,
    ) -> None:
        super().__init__(index, allocation, fresh)
        self.scenario, self.beams, self.noise_floor = scenario, beams, noise_floor
        self._converters = converters
        power = abs2(spectrum).mean(axis=0)
        self.rms: Floats = np.sqrt(power[beams])
        self.snr = _snr(power[beams], noise_floor, len(spectrum)) * power.any()
        self.total_power = float(power.sum())
        scale = np.where(self.rms > 0, self.rms, 1)
        self.signal = np.ascontiguousarray(spectrum[:, beams] / scale, dtype=np.complex64)

    def gain_control(self, bits: Ints) -> GainControl:
        return GainControl(np.ones(len(bits)), bits, self.scenario.quantizer)

    def pieces(self, before: Ints) -> Iterator[Piece]:
        voltages = self.gain_control(self.bits).voltages(self.signal)
        for span in piece_spans(*self.signal.shape):
            inputs, expected = self._converters.convert(
                voltages[span], self.bits, before=before, block=self.index, start=span.start
            )
            yield Piece(span.start, inputs, expected, span.stop == len(voltages))


def signal_blocks(
    signal: Signal, scenario: Scenario, noise_floor: float | None
) -> Iterator[SignalBlock]:
    """Beams and bits are chosen from the first block of each switching period."""
    converters, policy = Converters(scenario), scenario.policy
    selector = BeamSelector(scenario.chains)
    limit = range(scenario.blocks) if "blocks" in scenario.model_fields_set else itertools.count()
    for index in limit:
        samples = _checked(signal.read(scenario.samples), signal, index * scenario.samples)
        if not len(samples):
            return
        spectrum = to_beams(samples, axis=1)
        fresh = index % scenario.blocks_per_allocation == 0
        if fresh:
            power = abs2(spectrum).mean(axis=0)
            beams = selector.choose(power)
            floor = estimate_noise_floor(spectrum) if noise_floor is None else noise_floor
            snr = _snr(power[beams], floor, len(samples))
            allocation = Allocation.under(policy, policy.blind_gains(snr))
        yield SignalBlock(
            index,
            allocation,
            fresh,
            scenario=scenario,
            converters=converters,
            spectrum=spectrum,
            beams=beams,
            noise_floor=floor,
        )


def _snr(power: Floats, floor: float, samples: int) -> Floats:
    """Power above the floor, but no less than the scatter of its estimate.

    So chains that hold only noise lose their bits to those with a signal, and share them if none
    has one.
    """
    if not power.any():
        return np.ones_like(power)
    floor = max(floor, power.max() / _MOST_SNR)
    return np.maximum(power - floor, power / np.sqrt(samples)) / floor


def _checked(samples: Array, signal: Signal, start: int) -> Complexes:
    samples = np.ascontiguousarray(samples, dtype=complex)
    usable = np.abs(samples) < 1e36
    if not usable.all():
        sample, antenna = np.argwhere(~usable)[0]
        raise InputError(
            f"{signal.name} has {samples[sample, antenna]} at sample {start + sample}, antenna "
            f"{antenna}; replace it, or check the data type"
        )
    return samples
