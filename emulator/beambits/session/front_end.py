"""A session on antenna samples, which its caller feeds a block at a time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from beambits.base.arrays import Array, Complexes, Floats, Ints, ratio
from beambits.base.errors import BeambitsError, DeviceError, InputError
from beambits.frontend.quantizer import beta_table
from beambits.plan.hello import front_end_hello
from beambits.plan.plan import SignalPlan
from beambits.results.metric import MetricSet
from beambits.results.metrics import every_metric
from beambits.results.metrics.power import Power
from beambits.results.record import BlockRecord
from beambits.results.totals import Totals
from beambits.scenario.settings import Scenario
from beambits.session.engine import Engine, Sink
from beambits.sources.antennas import AntennaBlock, AntennaSource
from beambits.sources.block import WAIT, Wait
from beambits.sources.samples import check_noise_power
from beambits.transport.client import Connection
from beambits.transport.protocol import Hello


@dataclass(frozen=True, kw_only=True)
class ChainSamples:
    """Chain samples are the front end's output for one block.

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
class FrontEndResult(Totals):
    """The figures of a front end. The keys are a run's, and means are over time.

    Attributes
    ----------
    packed_bits : all the bits that a closed loop put out, headers included
    clipped : the share of a closed loop's conversions beyond their chain's outermost steps. The
        best step for a Gaussian input clips 11% at 1 bit and 0.7% at 4 bits; more means that it
        lagged.
    input_clipped, full_scale : the share of a closed loop's inputs beyond full scale, and that full
        scale in the samples' unit
    """

    packed_bits: int | None = None
    clipped: float | None = None
    input_clipped: float | None = None
    full_scale: float | None = None


class AntennaFrontEnd:
    """Takes antenna samples through the analog combiner and the device behind ``connection``."""

    def __init__(self, plan: SignalPlan, connection: Connection) -> None:
        self.scenario = scenario = plan.scenario
        self.closed_loop = connection.info.closed_loop
        self.look_ahead = connection.info.look_ahead
        self._engine = Engine(plan, connection)
        self.verdict = self._engine.verdict
        self._info = connection.info
        self._source = AntennaSource(scenario, plan.noise_power)
        self._metrics = MetricSet(scenario, every_metric())
        self._full_scale = plan.full_scale
        self._alpha = 1 - beta_table(scenario.quantizer)
        self._unusable: str | None = None

    @staticmethod
    def hello(scenario: Scenario, *, closed_loop: bool = False) -> Hello:
        """Returns the settings of the device that a front end needs. Version 0.2.0 had this."""
        return front_end_hello(scenario, closed_loop=closed_loop)

    @np.errstate(all="warn", under="ignore")
    def __call__(
        self,
        samples: ArrayLike,
        gains: ArrayLike | None = None,
        *,
        noise_power: float | None = None,
        bits: ArrayLike | None = None,
    ) -> ChainSamples:
        """Converts one block. Input that is refused leaves the front end as it was.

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
        if self.closed_loop and not (gains is None and bits is None and noise is None):
            raise InputError(
                "a closed loop is told nothing once it runs; drop gains and bits, and give "
                "noise_power to the FrontEnd"
            )
        with scipy.fft.set_workers(2):  # Until the beams are known, the device's CPU is idle.
            block = self._source.block(samples, "the block", 0, gains, noise, bits)
        (record,) = self._convert([block], [self])
        return self._output(record)

    def convert_all(
        self, blocks: Iterable[Array | Wait], name: str, sinks: Sequence[Sink] = ()
    ) -> Iterator[BlockRecord]:
        """Converts many blocks, read ahead so that the device never waits.

        ``name`` is what messages call the samples. A block is in the figures once :meth:`add`
        has had it, so this front end may be one of the ``sinks``.
        """

        def prepared() -> Iterator[AntennaBlock | Wait]:
            first = 0
            try:
                for samples in blocks:
                    if samples is WAIT:
                        yield WAIT
                        continue
                    yield self._source.block(samples, name, first)
                    first += len(samples)
            except BeambitsError:
                yield WAIT  # The blocks before a bad one still come out.
                raise

        self._check_usable()
        return self._convert(prepared(), sinks)

    def add(self, record: BlockRecord) -> None:
        """Adds a converted block to the figures."""
        self._metrics.add(record)
        if record.chain_signals and record.chain_signals.packed:
            self._full_scale = record.chain_signals.packed.full_scale

    count = add  # Its name in version 0.2.0.

    def result(self) -> FrontEndResult:
        """The verdict, the resolutions and the mean power, over all blocks so far."""
        return FrontEndResult.of(self.figures(), self.verdict)

    def figures(self) -> dict[str, Any]:
        """The fields of :meth:`result`, but for the verdict's."""
        figures = self._info.in_results
        if self.closed_loop:  # It has these before its first block too.
            figures |= {"packed_bits": 0, "clipped": 0.0, "input_clipped": 0.0}
            figures["full_scale"] = self._full_scale
        return figures | self._metrics.figures()

    def _check_usable(self) -> None:
        if self._unusable:
            raise DeviceError(f"this front end {self._unusable}; open another")

    def _convert(
        self, blocks: Iterable[AntennaBlock | Wait], sinks: Sequence[Sink]
    ) -> Iterator[BlockRecord]:
        try:
            yield from self._engine.records(blocks, sinks)
        except BaseException:
            self._unusable = "was stopped in the middle of a block"
            raise

    def _output(self, record: BlockRecord) -> ChainSamples:
        signals, alpha = record.chain_signals, self._alpha[record.bits]
        assert signals and record.data and record.beams is not None
        noise = signals.thermal_noise + (signals.packed.rounding_power if signals.packed else 0)
        return ChainSamples(
            signal=signals.output,
            noise_power=noise + ratio(signals.input_power * (1 - alpha), alpha),
            beams=record.beams.copy(),
            bits=record.bits.copy(),
            gains=record.data.gains.copy(),
            input_power=signals.input_power,
            total_power=signals.total_power,
            thermal_noise=signals.thermal_noise,
            power_w=Power(**{part: float(watts) for part, watts in record.power_w.items()}),
            passed=self.verdict.passed,
            packed=signals.packed.words if signals.packed else None,
            steps=signals.packed.steps if signals.packed else None,
        )
