"""A session on antenna samples, which its caller feeds a block at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from beambits.base.arrays import Array, Complexes, Floats, Ints, ratio
from beambits.base.errors import BeambitsError, DeviceError, InputError, warn
from beambits.base.messages import setting
from beambits.exchange.hello import hello_for
from beambits.frontend.quantizer import beta_table
from beambits.link.client import Link
from beambits.link.protocol import Hello
from beambits.results.allocation import AllocationReport, overspent
from beambits.results.result import Power
from beambits.results.verdict import Verdict
from beambits.scenario.settings import Scenario
from beambits.session.closed_loop import ClosedLoop, closed_loop_hello
from beambits.session.host_scaling import HostScaling, Quantized
from beambits.sources.antennas import AntennaSource, ChainInput
from beambits.sources.block import WAIT, Wait
from beambits.sources.samples import check_noise_power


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
    packed, steps : from a closed loop, the packet that ``signal`` was decoded from, and each
        chain's step in the samples' unit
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
    packed: bytes | None = None
    steps: Floats | None = None


@dataclass(kw_only=True)
class FrontEndResult(Verdict):
    """All blocks so far. The keys are a run's, and means are weighted by the blocks' lengths.

    Attributes
    ----------
    packed_bits : all that a closed loop put out, headers included
    clipped : the share of its conversions that lay beyond their chain's outermost steps
    input_clipped, full_scale : the share of its inputs that lay beyond full scale; and that
    """

    device: str
    converter: str
    blocks: int
    samples: int
    bit_histogram: list[int]
    power_w: Power
    captured_power: float
    allocation: AllocationReport | None = None
    packed_bits: int | None = None
    clipped: float | None = None
    input_clipped: float | None = None
    full_scale: float | None = None


class AntennaFrontEnd:
    """Takes antenna samples through the analog combiner and the device behind ``link``."""

    def __init__(
        self,
        scenario: Scenario,
        link: Link,
        noise_power: float | None = None,
        full_scale: float | None = None,
    ) -> None:
        self.scenario, self._info, self._verdict = scenario, link.info, Verdict()
        self.closed_loop = link.info.closed_loop
        parts = scenario, AntennaSource(scenario, noise_power), link, self._verdict
        self._path: Any = (
            ClosedLoop(*parts, full_scale) if self.closed_loop else HostScaling(*parts)
        )
        self._alpha, self._power_model = 1 - beta_table(scenario.quantizer), scenario.power_model
        self._unusable: str | None = None

        self._blocks = self._samples = self._overspent = 0
        self._was_given_bits = False
        self._histogram = np.zeros(scenario.max_bits + 1, dtype=np.int64)
        self._energy = dict.fromkeys(Power.__dataclass_fields__, 0.0)
        self._captured = self._total = 0.0

    @staticmethod
    def hello(scenario: Scenario, *, closed_loop: bool = False) -> Hello:
        """In an open loop the period is kept here, so that a caller's gains apply at once."""
        if scenario.switching == "slow":
            raise InputError(
                f"antenna samples have no drops; use {setting('period')}, not slow switching"
            )
        if scenario.csi == "estimated":
            raise InputError(
                f"antenna samples come with no pilots to estimate from; drop {setting('csi')}"
            )
        if loss_db := scenario.analog.loss_db:
            warn(f"samples hold their noise already, so the {loss_db:g} dB of loss are not applied")
        if closed_loop:
            return closed_loop_hello(scenario)
        return hello_for(scenario).model_copy(update={"period": 1})

    @np.errstate(all="warn", under="ignore")
    def __call__(
        self,
        samples: ArrayLike,
        gains: ArrayLike | None = None,
        *,
        noise_power: float | None = None,
        bits: ArrayLike | None = None,
    ) -> ChainSamples:
        """One block. Input that is refused leaves the front end as it was.

        Parameters
        ----------
        samples : (samples, antennas); blocks may differ in length
        gains : (antennas,) or (antennas, users), the linear SNR on every beam, to choose beams
            and bits by in place of the samples
        noise_power : for this block, in place of the front end's own
        bits : (chains,), in place of the allocator's, from this block until the next period
        """
        self._check_usable()
        noise = check_noise_power(noise_power)
        with scipy.fft.set_workers(2):  # Until the beams are known, the device's core is idle.
            block = self._path.prepare(samples, "the block", 0, gains, noise, bits)
        self._was_given_bits |= bits is not None
        ((_, output),) = self._convert([block])
        return output

    def convert_all(
        self, blocks: Iterable[Array | Wait], name: str
    ) -> Iterator[tuple[ChainInput, ChainSamples]]:
        """Many blocks, read ahead so that the device never waits. ``name`` is for messages."""

        def prepared() -> Iterator[object]:
            first = 0
            try:
                for samples in blocks:
                    if isinstance(samples, Wait):
                        yield samples
                        continue
                    yield self._path.prepare(samples, name, first)
                    first += len(samples)
            except BeambitsError:
                yield WAIT  # The blocks before a bad one still come out.
                raise

        self._check_usable()
        return self._convert(prepared())

    def result(self) -> FrontEndResult:
        """The verdict, the resolutions and the mean power, over all blocks so far."""
        mean_w = {part: total / max(self._samples, 1) for part, total in self._energy.items()}
        report = AllocationReport.of(self.scenario, mean_w["adc"], self._overspent)
        if self._was_given_bits:
            report = replace(report, allocator="given bits", sha256=None, chosen_by="host")
        return FrontEndResult(
            device=self._info.device,
            converter=self._info.converter,
            blocks=self._blocks,
            samples=self._samples * self.scenario.chains,
            bit_histogram=self._histogram.tolist(),
            power_w=Power(**mean_w),
            captured_power=self._captured / self._total if self._total else np.nan,
            allocation=report,
            **self._path.figures(),
            **vars(self._verdict.copy()),
        )

    def _check_usable(self) -> None:
        if self._unusable:
            raise DeviceError(f"this front end {self._unusable}; open another")

    def _convert(self, blocks: Iterable[object]) -> Iterator[tuple[ChainInput, ChainSamples]]:
        try:
            for block in self._path.convert(blocks):
                yield block.chains, self._finish(block)
        except BaseException:
            self._unusable = "was stopped in the middle of a block"
            raise

    def _finish(self, block: Quantized) -> ChainSamples:
        chains, length, alpha = block.chains, len(block.signal), self._alpha[block.bits]
        power_w = self._power_model.mean_parts_w([block.bits], [length], block.charged)
        self._blocks, self._samples = self._blocks + 1, self._samples + length
        if block.is_manual:
            self._overspent += overspent(block.bits, self.scenario.budget_bits)
        self._histogram += np.bincount(block.bits, minlength=len(self._histogram))
        self._energy = {name: self._energy[name] + length * power_w[name] for name in power_w}
        self._captured += length * float(chains.power.sum())
        self._total += length * chains.total_power
        return ChainSamples(
            signal=block.signal,
            noise_power=chains.thermal_noise + ratio(chains.power * (1 - alpha), alpha),
            beams=chains.choice.beams.copy(),
            bits=block.bits.copy(),
            gains=block.gains.copy(),
            input_power=chains.power,
            total_power=chains.total_power,
            thermal_noise=chains.thermal_noise,
            power_w=Power(**power_w),
            passed=self._verdict.passed,
            packed=block.packed,
            steps=block.steps,
        )
