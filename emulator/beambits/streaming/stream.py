"""A stream through a device: the quantized signal, its allocations, and what it cost."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from beambits.base.arrays import Complexes, Ints, abs2
from beambits.base.errors import InputError
from beambits.base.limits import MOST_ANTENNAS, MOST_VALUES, within_limit
from beambits.base.progress import Progress
from beambits.files.output import Appender, claim_folder, to_csv, to_json, write_whole
from beambits.files.reading import Reading, range_db
from beambits.files.sigmf_writer import sigmf_names, start_sigmf, write_sigmf_meta
from beambits.files.signals import Signal
from beambits.frontend.beams import to_antennas
from beambits.frontend.flash import ideal_codes
from beambits.link.client import Link
from beambits.results.verdict import Verdict
from beambits.scenario.settings import Scenario
from beambits.session.antennas import SignalBlock, signal_blocks
from beambits.session.exchange import exchange

VERSION = 1
_SUMMARY, _ALLOCATIONS, _SIGNAL = "stream.json", "allocations.csv", "quantized"
FILE_NAMES = (_SUMMARY, _ALLOCATIONS, *sigmf_names(_SIGNAL))


@dataclass(frozen=True)
class Comparison:
    """With the device's allocations and codes, and with the model's fixed ADCs at the budget."""

    measured: float
    fixed: float


@dataclass(kw_only=True)
class StreamResult(Verdict):
    """``distortion_db`` is quantization error over the chains' power. See ``docs/signals.md``."""

    device: str
    antennas: int
    chains: int
    blocks: int
    samples: int
    bit_histogram: list[int]
    captured_power: float
    noise_floor_db: float
    distortion_db: Comparison
    adc_power_w: Comparison
    switching_power_w: float
    samples_per_s: float
    channel: Reading


def fit_scenario(scenario: Scenario, antennas: int, name: str) -> Scenario:
    """The scenario at the size of a signal, if it can apply to one."""
    within_limit(f"the antenna count of {name}", antennas, MOST_ANTENNAS, "check --axes")
    within_limit(
        "samples × antennas", scenario.samples * antennas, MOST_VALUES // 8, "lower --samples"
    )
    if "antennas" in scenario.model_fields_set and scenario.antennas != antennas:
        raise InputError(
            f"{name} has {antennas} antennas, not {scenario.antennas}; drop --antennas"
        )
    if scenario.switching == "slow" or scenario.fair:
        raise InputError(
            "a stream has no channel knowledge; use --period, not slow switching or --fair"
        )
    return scenario.replace(antennas=antennas)


class Stream:
    """Whatever stops it, its files are left whole up to the last block that finished."""

    def __init__(self, signal: Signal, scenario: Scenario, noise_floor_db: float | None) -> None:
        self._signal, self._scenario = signal, scenario
        self._floor = None if noise_floor_db is None else 10 ** (noise_floor_db / 10)
        self._verdict = Verdict()
        self._histogram = np.zeros(scenario.max_bits + 1, dtype=np.int64)
        self._blocks = self._samples = 0
        self._snr = np.zeros(scenario.chains)
        self._sums: dict[str, float] = {}
        self._files: tuple[Appender, Appender] | None = None

    def run(
        self,
        link: Link,
        out: Path | None,
        *,
        force: bool,
        send: Callable[[Complexes], None],
        progress: Progress,
    ) -> StreamResult:
        self._device, self._started = link.info.device, time.perf_counter()
        blocks = signal_blocks(self._signal, self._scenario, self._floor)
        codes: list[Ints] = []
        with ExitStack() as stack, threadpool_limits(1):
            for block, piece, part in exchange(link, self._scenario.chains, blocks, self._verdict):
                if out and not self._files:
                    self._open(claim_folder(out, FILE_NAMES, force=force), stack)
                codes.append(part)
                if piece.last:
                    send(self._finish(block, np.concatenate(codes)))
                    codes.clear()
                    progress(self._samples, self._signal.samples)
        return self._result()

    def _open(self, out: Path, stack: ExitStack) -> None:
        def summarise(error: object, *_: object) -> None:
            result = self._result().to_dict() if self._blocks else None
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
        self._files = signal, table

    def _finish(self, block: SignalBlock, codes: Ints) -> Complexes:
        """Tallies and writes a block, and returns its quantized antenna samples."""
        scenario, length = self._scenario, len(codes)
        quantized = block.gain_control(block.bits).signal(codes)
        spectrum = np.zeros((length, scenario.antennas), dtype=complex)
        spectrum[:, block.beams] = quantized * block.rms
        output = to_antennas(spectrum, axis=1).astype("<c8")
        if self._files:
            columns = block.beams, block.rms, block.allocation.gains, block.bits
            rows = (
                (block.index, chain, *cells)
                for chain, cells in enumerate(zip(*columns, strict=True))
            )
            for file, data in zip(self._files, (output, to_csv(rows).encode()), strict=True):
                file.write(data)
            for file in self._files:
                file.commit()

        fixed_bits = np.full(scenario.chains, scenario.budget_bits)
        fixed = block.gain_control(fixed_bits)
        baseline = fixed.signal(ideal_codes(fixed.voltages(block.signal), fixed_bits))
        power_w, fixed_w = (
            scenario.power_model.parts_w(scenario.antennas, *adcs)
            for adcs in ((block.bits, block.switched if self._blocks else (0, 0)), (fixed_bits,))
        )
        means = {
            "error": abs2(quantized - block.signal).mean(axis=0, dtype=float) @ block.rms**2,
            "fixed_error": abs2(baseline - block.signal).mean(axis=0, dtype=float) @ block.rms**2,
            "captured": np.sum(block.rms**2),
            "total": block.total_power,
            "floor": block.noise_floor,
            "adc": power_w["adc"],
            "fixed_adc": fixed_w["adc"],
            "switching": power_w["switching"],
        }
        self._sums = {
            name: self._sums.get(name, 0) + length * float(mean) for name, mean in means.items()
        }
        self._snr += block.snr
        self._histogram += np.bincount(block.bits, minlength=len(self._histogram))
        self._blocks, self._samples = self._blocks + 1, self._samples + length
        return output

    def _result(self) -> StreamResult:
        mean = {name: np.float64(total / self._samples) for name, total in self._sums.items()}
        samples = self._samples * self._scenario.chains
        with np.errstate(divide="ignore", invalid="ignore"):  # A silent signal has no ratios.
            distortion_db = 10 * np.log10(
                np.array([mean["error"], mean["fixed_error"]]) / mean["captured"]
            )
            captured, floor_db = mean["captured"] / mean["total"], 10 * np.log10(mean["floor"])
        return StreamResult(
            device=self._device,
            antennas=self._scenario.antennas,
            chains=self._scenario.chains,
            blocks=self._blocks,
            samples=samples,
            bit_histogram=self._histogram.tolist(),
            captured_power=float(captured),
            noise_floor_db=float(floor_db),
            distortion_db=Comparison(*distortion_db.tolist()),
            adc_power_w=Comparison(float(mean["adc"]), float(mean["fixed_adc"])),
            switching_power_w=float(mean["switching"]),
            samples_per_s=samples / (time.perf_counter() - self._started),
            channel=replace(
                self._signal.reading,
                antennas=self._scenario.antennas,
                samples=self._samples,
                blocks=self._blocks,
                snr_range_db=range_db(self._snr / self._blocks),
            ),
            **vars(self._verdict),
        )
