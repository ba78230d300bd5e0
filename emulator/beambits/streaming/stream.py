"""A source and a sink around the front end: a quantized signal, and what it cost."""

import itertools
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from beambits.allocation.chooser import BitChooser
from beambits.allocation.table import PAPERS
from beambits.base.arrays import Array, Complexes, Ints, ratio
from beambits.base.errors import InputError, warn
from beambits.base.limits import MOST_ANTENNAS, MOST_VALUES, within_limit
from beambits.base.messages import setting
from beambits.base.progress import Progress
from beambits.base.tables import Summary
from beambits.files.output import Appender, claim_folder, to_csv, to_json, write_whole
from beambits.files.reading import Reading, range_db
from beambits.files.sigmf_writer import sigmf_names, start_sigmf, write_sigmf_meta
from beambits.files.signals import Signal
from beambits.frontend.detector import mean_power, snr_above
from beambits.frontend.flash import ideal_codes
from beambits.frontend.gain_control import GainControl
from beambits.frontend.meter import START_UP_BLOCKS
from beambits.frontend.order import places
from beambits.frontend.quantizer import beta_table
from beambits.results.display import Displayable, Picture
from beambits.scenario.settings import Scenario
from beambits.session.closed_loop import HALF_RANGE, as_voltages, in_least_bits
from beambits.session.front_end import AntennaFrontEnd, ChainSamples, FrontEndResult
from beambits.sources.antennas import ChainInput
from beambits.sources.block import WAIT, Wait
from beambits.streaming.rivals import Compression, Rivals
from beambits.streaming.summary import stream_summary

VERSION = 1
_SUMMARY, _ALLOCATIONS, _SIGNAL = "stream.json", "allocations.csv", "quantized"
_PACKED = "packed.bin"
FILE_NAMES = (_SUMMARY, _ALLOCATIONS, *sigmf_names(_SIGNAL), _PACKED)


@dataclass(frozen=True)
class Comparison:
    """From the device's codes; and from the model's, with fixed ADCs at the budget.

    ``rev_mmsqe`` is the model's too, and is given beside a user's rule.
    """

    measured: float
    fixed: float
    rev_mmsqe: float | None = None


@dataclass(kw_only=True, repr=False)
class StreamResult(Displayable, FrontEndResult):
    """``distortion_db`` is quantization error over the chains' power. See ``docs/signals.md``."""

    antennas: int
    chains: int
    noise_floor_db: float
    distortion_db: Comparison
    adc_power_w: Comparison
    switching_power_w: float
    samples_per_s: float
    channel: Reading
    compression: Compression | None = None

    def _summary(self) -> Summary:
        return stream_summary(self)

    def _pictures(self) -> Mapping[str, Picture]:
        from beambits.results import pictures

        return {
            "bits": partial(pictures.draw_bits, self.bit_histogram, self.blocks),
            "power": partial(pictures.draw_power, self.power_w),
        }


def fit_scenario(scenario: Scenario, antennas: int, name: str) -> Scenario:
    """The scenario at the size of a signal, if it can apply to one."""
    within_limit(
        f"the antenna count of {name}", antennas, MOST_ANTENNAS, f"check {setting('axes')}"
    )
    within_limit(
        "samples × antennas",
        scenario.samples * antennas,
        MOST_VALUES // 8,
        f"lower {setting('samples')}",
    )
    if scenario.numerology:
        raise InputError(f"a stream is quantized whatever its waveform; drop {setting('waveform')}")
    if scenario.fair:
        raise InputError(
            f"a stream has no channel knowledge, and so no fair mode; drop {setting('fair')}"
        )
    return scenario.with_antennas(antennas, name)


class Stream:
    """Whatever stops it, its files are left whole up to the last block that finished."""

    def __init__(self, signal: Signal, front_end: AntennaFrontEnd) -> None:
        self._signal, self._front_end, self._scenario = signal, front_end, front_end.scenario
        self._alpha = 1 - beta_table(self._scenario.quantizer)
        self._fixed_bits = np.full(self._scenario.chains, self._scenario.budget_bits)
        self._fixed = self._gain_control(self._fixed_bits)
        self._papers = BitChooser(self._scenario.replace(allocator=PAPERS).policy)
        self._samples = 0
        self._sums: dict[str, Any] = {}
        self._files: list[Appender] = []
        self._rivals, self._blocks = Rivals(), 0

    def run(
        self,
        out: Path | None,
        *,
        force: bool,
        send: Callable[[Complexes], None] | None,
        progress: Progress,
    ) -> StreamResult:
        """The quantized antenna samples go to the folder ``out`` and to ``send``, if given."""
        self._started = time.perf_counter()
        with ExitStack() as stack, threadpool_limits(1):
            converted = self._front_end.convert_all(self._read(), self._signal.name)
            for index, (block, chains) in enumerate(converted):
                if out and not self._files:
                    self._open(claim_folder(out, FILE_NAMES, force=force), stack)
                if out or send:
                    samples = self._as_antennas(chains)
                    self._write(index, chains, samples)
                self._add(block, chains)
                if send:
                    send(samples)
                progress(self._samples, self._signal.samples)
        if self._front_end.closed_loop and self._blocks <= START_UP_BLOCKS:
            warn(
                f"a closed loop has every chain off for its first {START_UP_BLOCKS} blocks, and "
                f"there were no more; lower {setting('samples')}"
            )
        return self._result()

    def _read(self) -> Iterator[Array | Wait]:
        """While a live source has no more to give, what it has given is finished."""
        scenario, signal = self._scenario, self._signal
        is_limited = "blocks" in scenario.model_fields_set
        for _ in range(scenario.blocks) if is_limited else itertools.count():
            if not signal.has(scenario.samples):
                yield WAIT
            if not len(samples := signal.read(scenario.samples)):
                return
            yield samples

    def _open(self, out: Path, stack: ExitStack) -> None:
        def summarise(error: object, *_: object) -> None:
            result = self._result().to_dict() if self._samples else None
            settings = self._scenario.model_dump(mode="json", exclude_unset=True)
            summary = {"format": "beambits-stream", "version": VERSION, "complete": error is None}
            write_whole(
                out / _SUMMARY,
                to_json(summary | {"scenario": settings, "result": result}, indent=2),
            )

        stack.push(summarise)
        text = "The signal after the combiner and the ADCs, turned back into antenna samples"
        fields, captures = (
            ("cf32_le", self._signal.antennas, self._signal.rate_hz, text),
            self._signal.captures,
        )
        signal = start_sigmf(out, _SIGNAL, *fields, captures[:1])

        @stack.callback
        def list_captures() -> None:
            reached = [each for each in captures if each["core:sample_start"] < self._samples]
            if len(reached) > 1:
                write_sigmf_meta(out, _SIGNAL, *fields, reached)

        stack.enter_context(closing(signal))
        table = stack.enter_context(closing(Appender(out / _ALLOCATIONS)))
        table.write(b"block,chain,beam,rms,gain,bits\n")
        self._files = [signal, table]
        if self._front_end.closed_loop:
            self._files.append(stack.enter_context(closing(Appender(out / _PACKED))))

    def _as_antennas(self, chains: ChainSamples) -> Complexes:
        """The ADCs' own levels, which have the least error, and not the signal at unit gain."""
        beams = np.zeros((len(chains.signal), self._scenario.antennas), dtype=np.complex64)
        beams[:, chains.beams] = chains.signal * self._alpha[chains.bits].astype(np.float32)
        samples = self._scenario.analog.to_antennas(beams).astype("<c8", copy=False)
        if order := self._scenario.antenna_order:
            return samples.take(places(self._scenario.antenna_array, order).argsort(), axis=1)
        return samples

    def _write(self, index: int, chains: ChainSamples, samples: Complexes) -> None:
        if not self._files:
            return
        columns = chains.beams, np.sqrt(chains.input_power), chains.gains, chains.bits
        cells = zip(*(column.tolist() for column in columns), strict=True)
        table = to_csv((index, chain, *row) for chain, row in enumerate(cells))
        for file, data in zip(self._files, (samples, table.encode(), chains.packed), strict=False):
            file.write(data)
        for file in self._files:
            file.commit()

    def _add(self, block: ChainInput, chains: ChainSamples) -> None:
        length, power = len(chains.signal), chains.input_power
        means = {
            "error": (self._packed_error if chains.packed else self._error)(block, chains),
            "fixed_error": _model_error(block, self._fixed, self._fixed_bits),
            "captured": power.sum(),
            "floor": chains.thermal_noise,
            "snr": snr_above(power, chains.thermal_noise, length) * power.any(),
        }
        if self._scenario.rule:
            (bits,) = self._papers(block.choice.view).expected
            means["papers_error"] = _model_error(block, self._gain_control(bits), bits)
            means["papers_adc_w"] = self._scenario.power_model.parts_w(bits)["adc"]
        self._sums = {name: self._sums.get(name, 0) + length * mean for name, mean in means.items()}
        self._samples, self._blocks = self._samples + length, self._blocks + 1

    def _error(self, block: ChainInput, chains: ChainSamples) -> float:
        to_levels = ratio(self._alpha[chains.bits], np.sqrt(block.power)).astype(np.float32)
        return float(mean_power(chains.signal * to_levels - block.signal) @ block.power)

    def _packed_error(self, block: ChainInput, chains: ChainSamples) -> float:
        """A chain may be on while it is silent, so this is not taken at unit power."""
        full_scale = self._front_end.result().full_scale or 1
        exact, least_bit = in_least_bits(block, full_scale), full_scale / HALF_RANGE
        decoded = chains.signal * (self._alpha[chains.bits] / least_bit).astype(np.float32)
        if self._blocks >= START_UP_BLOCKS:
            self._rivals.add(exact, as_voltages(exact)[0], decoded, 8 * len(chains.packed or b""))
        return float(mean_power(decoded - exact).sum()) * least_bit**2

    def _gain_control(self, bits: Ints) -> GainControl:
        return GainControl(np.ones(len(bits)), bits, self._scenario.quantizer)

    def _result(self) -> StreamResult:
        scenario, whole = self._scenario, self._front_end.result()
        mean = {name: total / self._samples for name, total in self._sums.items()}
        with np.errstate(divide="ignore", invalid="ignore"):  # A silent signal has no ratios.
            errors = np.array([mean[name] for name in mean if "error" in name]) / mean["captured"]
            distortion_db, floor_db = 10 * np.log10(errors), 10 * np.log10(mean["floor"])
        fixed_w = scenario.power_model.parts_w(self._fixed_bits)
        papers_w = float(mean["papers_adc_w"]) if scenario.rule else None
        return StreamResult(
            **vars(whole),
            antennas=scenario.antennas,
            chains=scenario.chains,
            noise_floor_db=float(floor_db),
            distortion_db=Comparison(*distortion_db.tolist()),
            adc_power_w=Comparison(whole.power_w.adc, float(fixed_w["adc"]), papers_w),
            switching_power_w=whole.power_w.switching,
            compression=self._rivals.result(),
            samples_per_s=whole.samples / (time.perf_counter() - self._started),
            channel=replace(
                self._signal.reading,
                antennas=scenario.antennas,
                samples=self._samples,
                blocks=whole.blocks,
                snr_range_db=range_db(mean["snr"]),
            ),
        )


def _model_error(block: ChainInput, gain_control: GainControl, bits: Ints) -> float:
    """The power of the quantization error, through the model's ADCs."""
    levels = gain_control.signal(ideal_codes(gain_control.voltages(block.signal), bits))
    return float(mean_power(levels - block.signal) @ block.power)
