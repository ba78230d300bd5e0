"""A source and a sink around the front end: a quantized signal, and what it cost."""

import itertools
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from beambits.base.arrays import Array, Complexes
from beambits.base.errors import warn
from beambits.base.messages import setting
from beambits.base.progress import Progress
from beambits.files.output import Appender, claim_folder, to_csv, to_json, write_whole
from beambits.files.reading import range_db
from beambits.files.sigmf_writer import sigmf_names, start_sigmf, write_sigmf_meta
from beambits.files.signals import Signal
from beambits.frontend.meter import START_UP_BLOCKS
from beambits.frontend.order import places
from beambits.frontend.quantizer import beta_table
from beambits.plan.plan import SignalPlan
from beambits.results.metric import MetricSet
from beambits.results.record import BlockRecord
from beambits.session.front_end import AntennaFrontEnd
from beambits.sources.block import WAIT, Wait
from beambits.streaming.cleaning import Cleaning, cleaned
from beambits.streaming.metrics import STREAM_METRICS, Comparison, Distortion, NoiseFloor
from beambits.streaming.result import StreamResult
from beambits.streaming.rivals import Compression
from beambits.transport.client import Connection

VERSION = 1
_SUMMARY, _ALLOCATIONS, _SIGNAL = "stream.json", "allocations.csv", "quantized"
_LOSES_DB = 0.5
_PACKED = "packed.bin"
FILE_NAMES = (_SUMMARY, _ALLOCATIONS, *sigmf_names(_SIGNAL), _PACKED)


class Stream:
    """A signal on its way through a front end.

    Whatever stops it, its files are left whole up to the last block that finished.
    """

    def __init__(
        self, plan: SignalPlan, connection: Connection, signal: Signal, cleaning: Cleaning
    ) -> None:
        self._cleaning = cleaning
        self._signal = cleaned(signal, cleaning, plan.scenario.samples)
        self._front_end = AntennaFrontEnd(plan, connection)
        self._scenario = plan.scenario
        self._most_blocks = plan.most_blocks
        self._in_a_beat = connection.info.samples_per_clock if plan.hello.closed_loop else 1
        self._alpha = 1 - beta_table(self._scenario.quantizer)
        self._metrics = MetricSet(self._scenario, STREAM_METRICS)
        self._samples = self._blocks = 0
        self._files: list[Appender] = []

    def run(
        self,
        out: Path | None,
        *,
        force: bool,
        send: Callable[[Complexes], None] | None,
        progress: Progress,
    ) -> StreamResult:
        """Runs it. The quantized antenna samples go to the folder ``out`` and to ``send``."""
        self._started = time.perf_counter()
        with ExitStack() as stack, threadpool_limits(1):
            for record in self._front_end.convert_all(self._read(), self._signal.name):
                if out and not self._files:
                    self._open(claim_folder(out, FILE_NAMES, force=force), stack)
                if out or send:
                    samples = self._as_antennas(record)
                    self._write(record, samples)
                self._front_end.add(record)
                self._metrics.add(record)
                self._samples += int(record.airtime_samples)
                self._blocks += 1
                if send:
                    send(samples)
                progress(self._samples, self._signal.samples)
        result = self._result()
        if self._front_end.closed_loop and not self._front_end.look_ahead:
            self._warn_of_loop(result.compression)
        return result

    def _warn_of_loop(self, settled: Compression | None) -> None:
        """Warns if a loop without look-ahead never started, or lost to block floating point."""
        look_ahead = setting("look_ahead", self._scenario.samples)
        if settled is None:
            warn(
                f"a closed loop has every chain off for its first {START_UP_BLOCKS} blocks, and "
                f"there were no more; lower {setting('samples')}, or add {look_ahead}"
            )
            return
        rival_db = min(settled.bfp_db, settled.bfp_per_chain_db or np.inf)
        if (loss_db := settled.closed_loop_db - rival_db) > _LOSES_DB:
            warn(
                f"the loop has {loss_db:.1f} dB more error than block floating point at the same "
                f"bits; if the chains' powers change, add {look_ahead}"
            )

    def _read(self) -> Iterator[Array | Wait]:
        """The signal's blocks. While a live source has no more, those so far are finished."""
        scenario, signal = self._scenario, self._signal
        for _ in range(self._most_blocks) if self._most_blocks else itertools.count():
            if not signal.has(scenario.samples):
                yield WAIT
            samples = signal.read(scenario.samples)
            rest = len(samples) % self._in_a_beat
            if rest and len(samples) < scenario.samples:
                warn(f"the last {rest} samples are left out, since a closed loop takes whole beats")
                samples = samples[:-rest]
            if not len(samples):
                return
            yield samples

    def _open(self, out: Path, stack: ExitStack) -> None:
        def summarise(error: object, *_: object) -> None:
            result = self._result().to_dict() if self._samples else None
            settings = self._scenario.model_dump(mode="json", exclude_unset=True)
            summary = {"format": "beambits-stream", "version": VERSION, "complete": error is None}
            summary |= {"scenario": settings, "input": asdict(self._cleaning), "result": result}
            write_whole(out / _SUMMARY, to_json(summary, indent=2))

        stack.push(summarise)
        text = "The signal after the combiner and the ADCs, turned back into antenna samples"
        fields = "cf32_le", self._signal.antennas, self._signal.rate_hz, text
        captures = self._signal.captures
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

    def _as_antennas(self, record: BlockRecord) -> Complexes:
        """A block turned back into antenna samples.

        They are made of the ADCs' own levels, which have less error than the signal at unit gain.
        """
        assert record.chain_signals
        output = record.chain_signals.output
        beams = np.zeros((len(output), self._scenario.antennas), dtype=np.complex64)
        beams[:, record.beams] = output * self._alpha[record.bits].astype(np.float32)
        samples = self._scenario.analog.to_antennas(beams).astype("<c8", copy=False)
        if order := self._scenario.antenna_order:
            return samples.take(places(self._scenario.antenna_array, order).argsort(), axis=1)
        return samples

    def _write(self, record: BlockRecord, samples: Complexes) -> None:
        if not self._files:
            return
        signals = record.chain_signals
        assert signals and record.data and record.beams is not None
        columns = record.beams, np.sqrt(signals.input_power), record.data.gains, record.bits
        cells = zip(*(column.tolist() for column in columns), strict=True)
        table = to_csv((record.block, chain, *row) for chain, row in enumerate(cells))
        contents: list[Complexes | bytes] = [samples, table.encode()]
        if signals.packed:
            contents.append(signals.packed.words)
        for file, data in zip(self._files, contents, strict=True):
            file.write(data)
        for file in self._files:
            file.commit()

    def _result(self) -> StreamResult:
        scenario = self._scenario
        figures = self._front_end.figures() | self._metrics.figures()
        power_w, papers_adc_w = figures["power_w"], self._metrics[Distortion].papers_adc_w
        adc_power_w = Comparison(
            measured=power_w.adc,
            fixed=figures["allocation"].adc_budget_w,
            rev_mmsqe=float(papers_adc_w.value) if papers_adc_w else None,
        )
        return StreamResult.of(
            figures,
            self._front_end.verdict,
            antennas=scenario.antennas,
            chains=scenario.chains,
            adc_power_w=adc_power_w,
            switching_power_w=power_w.switching,
            samples_per_s=figures["samples"] / (time.perf_counter() - self._started),
            channel=replace(
                self._signal.reading,
                antennas=scenario.antennas,
                samples=self._samples,
                blocks=figures["blocks"],
                snr_range_db=range_db(self._metrics[NoiseFloor].snr.value),
            ),
        )
