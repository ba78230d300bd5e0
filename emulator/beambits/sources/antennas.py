"""The front end on antenna samples, with beams and bits chosen from the samples themselves."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from beambits.allocation.chooser import Chooser
from beambits.allocation.policy import View
from beambits.base.arrays import Array, Complexes, Floats, Ints, dimensions, ratio
from beambits.base.errors import BeambitsError, DeviceError, InputError
from beambits.base.limits import MOST_VALUES, within_limit
from beambits.exchange.converters import Converters, FrontEndBlock
from beambits.exchange.loop import (
    WAIT,
    Allocation,
    Exchange,
    Piece,
    Wait,
    hello_for,
    piece_spans,
)
from beambits.frontend.array import AntennaArray
from beambits.frontend.beams import BeamSelector
from beambits.frontend.detector import estimate_noise_floor, mean_power, snr_above
from beambits.frontend.quantizer import beta_table
from beambits.link.client import Link
from beambits.link.protocol import Hello
from beambits.results.result import Power
from beambits.results.verdict import Verdict
from beambits.scenario.settings import Scenario

_SINGLE_PRECISION = (1e-20, 1e20)  # Powers that float32 holds with room to spare.
_LARGEST_SAMPLE = 1e36


@dataclass(frozen=True, kw_only=True)
class ChainSamples:
    """What the front end makes of one block.

    Attributes
    ----------
    signal : (samples, chains), each chain's beam at unit gain, and 0 where the chain is off
    noise_power : (chains,), the thermal and quantization noise in that signal. A chain that is
        off has the thermal noise, so that it is safe to divide by.
    beams, bits : (chains,), the beam that each chain listened to, and its resolution
    gains : (chains,), what the allocator was last given
    input_power : (chains,), the power on each chain's beam, before the ADCs
    total_power : the power on all beams
    thermal_noise : the noise power on one antenna, as given or estimated
    power_w : what the receiver drew during this block
    passed : whether every resolution and code so far has matched the reference
    """

    signal: Complexes
    noise_power: Floats
    beams: Ints
    bits: Ints
    gains: Floats
    input_power: Floats
    total_power: float
    thermal_noise: float
    power_w: Power
    passed: bool


@dataclass(kw_only=True)
class FrontEndResult(Verdict):
    """All blocks so far. The keys are a run's, and means are weighted by the blocks' lengths."""

    device: str
    converter: str
    blocks: int
    samples: int
    bit_histogram: list[int]
    power_w: Power
    captured_power: float


@dataclass(frozen=True)
class _Beams:
    """A block in beamspace, as (samples, beams) in units of ``scale``, and each beam's power."""

    signal: Complexes
    scale: float
    power: Floats


class AntennaBlock(FrontEndBlock):
    """``signal`` is (samples, chains), each chain scaled to unit power.

    It is filled in as the pieces are made, so that the device need not wait for all of it.
    """

    def __init__(
        self,
        index: int,
        allocation: Allocation,
        fresh: bool,
        converters: Converters,
        seen: _Beams,
        beams: Ints,
        thermal_noise: float,
    ) -> None:
        super().__init__(index, allocation, fresh, converters)
        self.variance = np.ones(len(beams))
        self.beams, self.thermal_noise = beams, thermal_noise
        self.input_power, self.total_power = seen.power[beams], float(seen.power.sum())
        self.signal = np.empty((len(seen.signal), len(beams)), np.complex64)
        self._all_beams: Complexes | None = seen.signal
        to_unit = ratio(np.asarray(seen.scale), np.sqrt(self.input_power))
        self._to_unit = to_unit.repeat(2).astype(np.float32)

    def pieces(self, before: Ints) -> Iterator[Piece]:
        for span in piece_spans(len(self.signal), self.scenario):
            signal, last = self.signal[span], span.stop == len(self.signal)
            if self._all_beams is not None:
                # In its default mode, take would go through a buffer.
                self._all_beams[span].take(self.beams, axis=1, out=signal, mode="clip")
                signal.view(np.float32)[:] *= self._to_unit
            if last:
                self._all_beams = None  # Many blocks may be in flight, with few chains each.
            yield self.piece(span.start, signal, before, last)


class AntennaFrontEnd:
    """Takes blocks of antenna samples through the analog combiner and the device behind ``link``.

    Beams and bits are chosen on the first block of each switching period, and on any block that
    comes with gains.
    """

    def __init__(self, scenario: Scenario, link: Link, noise_power: float | None = None) -> None:
        self.scenario = scenario
        self._info = link.info
        self._noise_power = noise_power
        self._verdict = Verdict()
        self._exchange = Exchange[AntennaBlock](link, scenario.chains, self._verdict)
        self._converters = Converters(scenario)
        self._array = scenario.antenna_array
        self._selector = BeamSelector(scenario.chains)
        self._chooser = Chooser(scenario.policy)
        self._alpha = 1 - beta_table(scenario.quantizer)
        self._latest: AntennaBlock | None = None
        self._unusable: str | None = None

        self._blocks = self._samples = 0
        self._histogram = np.zeros(scenario.max_bits + 1, dtype=np.int64)
        self._energy = dict.fromkeys(Power.__dataclass_fields__, 0.0)
        self._captured = self._total = 0.0

    @staticmethod
    def hello(scenario: Scenario) -> Hello:
        """The period is kept here, not by the device, so that a caller's gains apply at once."""
        if scenario.switching == "slow":
            raise InputError("antenna samples have no drops; use --period, not slow switching")
        if scenario.csi == "estimated":
            raise InputError("antenna samples come with no pilots to estimate from; drop --csi")
        return hello_for(scenario).model_copy(update={"period": 1})

    def __call__(
        self,
        samples: ArrayLike,
        gains: ArrayLike | None = None,
        *,
        noise_power: float | None = None,
    ) -> ChainSamples:
        """One block. Input that is refused leaves the front end as it was.

        Parameters
        ----------
        samples : (samples, antennas); blocks may differ in length
        gains : (antennas,) or (antennas, users), the linear SNR on every beam, to choose beams
            and bits by in place of the samples
        noise_power : for this block, in place of the front end's own
        """
        with scipy.fft.set_workers(2):  # Until the beams are known, the device's core is idle.
            block = self._block(samples, gains, check_noise_power(noise_power), "the block", 0)
        ((_, output),) = self._convert([block])
        return output

    def convert_all(
        self, blocks: Iterable[Array | Wait], name: str
    ) -> Iterator[tuple[AntennaBlock, ChainSamples]]:
        """Many blocks, read ahead so that the device never waits. ``name`` is for messages."""

        def prepared() -> Iterator[AntennaBlock | Wait]:
            first = 0
            try:
                for samples in blocks:
                    if isinstance(samples, Wait):
                        yield samples
                        continue
                    yield self._block(samples, None, None, name, first)
                    first += len(samples)
            except BeambitsError:
                yield WAIT  # The blocks before a bad one still come out.
                raise

        return self._convert(prepared())

    def result(self) -> FrontEndResult:
        """The verdict, the resolutions and the mean power, over all blocks so far."""
        return FrontEndResult(
            device=self._info.device,
            converter=self._info.converter,
            blocks=self._blocks,
            samples=self._samples * self.scenario.chains,
            bit_histogram=self._histogram.tolist(),
            power_w=Power(
                **{k: total / max(self._samples, 1) for k, total in self._energy.items()}
            ),
            captured_power=self._captured / self._total if self._total else np.nan,
            **vars(self._verdict.copy()),
        )

    def _block(
        self,
        samples: ArrayLike,
        gains: ArrayLike | None,
        noise: float | None,
        name: str,
        first: int,
    ) -> AntennaBlock:
        scenario, latest = self.scenario, self._latest
        if self._unusable:
            raise DeviceError(f"this front end {self._unusable}; open another")
        seen = _in_beamspace(
            _checked_shape(samples, scenario.antennas, name), self._array, name, first
        )
        index = latest.index + 1 if latest else 0
        noise = noise or self._noise_power
        if latest and gains is None and index % scenario.period:
            allocation, fresh, beams = latest.allocation, False, latest.beams
            noise = noise or latest.thermal_noise
        else:
            noise = noise or estimate_noise_floor(seen.signal) * seen.scale**2
            beams, snr, per_user = self._choose(seen, gains, noise)
            (allocation,), fresh = self._chooser(View(snr[None], [index], per_user=per_user)), True
        self._latest = AntennaBlock(index, allocation, fresh, self._converters, seen, beams, noise)
        return self._latest

    def _choose(
        self, seen: _Beams, gains: ArrayLike | None, noise: float
    ) -> tuple[Ints, Floats, bool]:
        """The chains' beams, their SNRs, and whether those are for each user."""
        if gains is None:
            beams = self._selector.choose(seen.power)
            return beams, snr_above(seen.power[beams], noise, len(seen.signal))[:, None], False
        snr = _checked_gains(gains, self.scenario.antennas)
        columns = snr.reshape(len(snr), -1)
        beams = self._selector.choose(columns.sum(axis=1))
        return beams, columns[beams], snr.ndim == 2

    def _convert(
        self, blocks: Iterable[AntennaBlock | Wait]
    ) -> Iterator[tuple[AntennaBlock, ChainSamples]]:
        try:
            for block, piece, codes in self._exchange.run(blocks):
                if not piece.start:
                    signal = np.empty_like(block.signal)
                    # A quantizer has gain 1 − β on a Gaussian input, which this undoes.
                    gain = ratio(np.sqrt(block.input_power), self._alpha[block.bits])
                    gain = np.repeat(gain, 2).astype(np.float32)
                levels = block.gain_control.signal(codes).view(np.float32)
                np.multiply(levels, gain, out=signal[piece.start :][: len(codes)].view(np.float32))
                if piece.last:
                    yield block, self._finish(block, signal)
        except BaseException:
            self._unusable = "was stopped in the middle of a block"
            raise

    def _finish(self, block: AntennaBlock, signal: Complexes) -> ChainSamples:
        scenario, length, alpha = self.scenario, len(signal), self._alpha[block.bits]
        parts = self._converters.power_model.parts_w(scenario.antennas, block.bits, block.charged)
        power_w = {name: float(part) for name, part in parts.items()}
        self._blocks, self._samples = self._blocks + 1, self._samples + length
        self._histogram += np.bincount(block.bits, minlength=len(self._histogram))
        self._energy = {name: self._energy[name] + length * power_w[name] for name in power_w}
        self._captured += length * float(block.input_power.sum())
        self._total += length * block.total_power
        return ChainSamples(
            signal=signal,
            noise_power=block.thermal_noise + ratio(block.input_power * (1 - alpha), alpha),
            beams=block.beams.copy(),
            bits=block.bits.copy(),
            gains=block.allocation.gains.copy(),
            input_power=block.input_power,
            total_power=block.total_power,
            thermal_noise=block.thermal_noise,
            power_w=Power(**power_w),
            passed=self._verdict.passed,
        )


def check_noise_power(noise_power: float | None) -> float | None:
    if noise_power is None:
        return None
    value = _numbers(noise_power, "noise_power")
    if value.size != 1 or value.dtype.kind == "c" or not 0 < value.item() < np.inf:
        raise InputError(f"noise_power cannot be {noise_power}; give one positive number, not dB")
    return float(value.item())


def _numbers(values: ArrayLike, name: str) -> Array:
    try:
        array = np.asarray(values)
    except (ValueError, TypeError, RuntimeError):
        array = np.asarray(None)
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} is not an array of numbers; give a NumPy array")
    return array


def _checked_shape(samples: ArrayLike, antennas: int, name: str) -> Array:
    array = _numbers(samples, name)
    if array.ndim != 2 or array.shape[1] != antennas or not len(array):
        remedy = "transpose it" if array.shape[:1] == (antennas,) else "check the scenario"
        raise InputError(
            f"{name} has shape ({dimensions(array.shape)}), not samples × {antennas} antennas; "
            f"{remedy}"
        )
    within_limit(f"samples × antennas of {name}", array.size, MOST_VALUES, "give shorter blocks")
    return array


def _checked_gains(gains: ArrayLike, antennas: int) -> Floats:
    snr = _numbers(gains, "gains")
    if snr.ndim not in (1, 2) or len(snr) != antennas or not snr.size:
        raise InputError(
            f"gains has shape ({dimensions(snr.shape)}); give an SNR for each of the {antennas} "
            "beams, or for each beam and user"
        )
    if snr.dtype.kind == "c" or not ((snr >= 0) & (snr < 1e30)).all():
        raise InputError("gains are negative, complex or not finite; give linear SNRs, not dB")
    return snr.astype(float)


def _in_beamspace(samples: Array, array: AntennaArray, name: str, first: int) -> _Beams:
    """In single precision, scaled by a power of two if the samples are too large or too small."""

    def transformed(scale: float) -> _Beams:
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = samples if scale == 1 else samples.astype(complex) / scale
            signal = array.to_beams(np.ascontiguousarray(scaled, dtype=np.complex64))
            return _Beams(signal, scale, mean_power(signal) * scale**2)

    seen = transformed(1.0)
    if _SINGLE_PRECISION[0] < seen.power.sum() < _SINGLE_PRECISION[1]:
        return seen
    size = np.abs(samples.astype(complex))
    if not (size < _LARGEST_SAMPLE).all():
        sample, antenna = np.argwhere(~(size < _LARGEST_SAMPLE))[0]
        raise InputError(
            f"{name} has {samples[sample, antenna]} at sample {first + sample}, antenna "
            f"{antenna}; replace it, or check the data type"
        )
    return transformed(2.0 ** int(np.frexp(size.max())[1]))
