"""A recording as blocks to send again."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from beambits.allocation.chooser import Allocation
from beambits.allocation.controller import TimedAllocator
from beambits.allocation.referee import Referee
from beambits.analysis.rates import of_constellation
from beambits.analysis.scoring import LinkState, Scorer
from beambits.base.arrays import Array, Complexes, Ints, abs2
from beambits.base.errors import InputError, warn
from beambits.base.messages import setting
from beambits.baseband.pieces import piece_spans
from beambits.baseband.receiver import ChannelEstimate
from beambits.channels.block import BlockChannel
from beambits.files.containers import reading
from beambits.files.reading import Reading
from beambits.files.sigmf_writer import sigmf_names
from beambits.frontend.course import Course
from beambits.plan.hello import hello_for
from beambits.records.lines import USER_RATES, Line, of_line
from beambits.records.recording import BLOCKS, Recording, signals_of
from beambits.results.record import Rival
from beambits.scenario.settings import Scenario
from beambits.sources.block import Block, Piece
from beambits.sources.data import DataBlock
from beambits.sources.timed import holds_of
from beambits.sources.timed_data import TimedData
from beambits.transport.protocol import Hello


class _RecordedPilots(Block):
    """Pilots to send again. The estimate was recorded too, so their codes are only checked."""

    is_pilots = True

    def __init__(
        self,
        index: int,
        allocation: Allocation,
        allocates: bool,
        read: Callable[[], Iterator[Piece]],
    ) -> None:
        super().__init__(index, allocation, allocates)
        self._read = read

    def pieces(self, bits: Ints, before: Ints) -> Iterator[Piece]:
        return self._read()

    def receive(self, piece: Piece, codes: Ints) -> None:
        """Discards the codes, which the host has checked already."""


class _RecordedData(DataBlock):
    """Data to send again, and to measure anew."""

    def __init__(
        self,
        scorer: Scorer,
        state: LinkState,
        allocation: Allocation,
        allocates: bool,
        read: Callable[[], Iterator[Piece]],
    ) -> None:
        super().__init__(scorer, state, allocation, allocates)
        self._read = read

    def pieces(self, bits: Ints, before: Ints) -> Iterator[Piece]:
        self.tune(bits)
        return self._read()


class Playback:
    """The blocks of a recording, to send again. What was recorded is what is expected.

    ``checked_by`` is the recording's scenario as a device runs it. If its rule has code and is the
    reference for RTL, the rule's bits are expected wherever it does not permit the recorded ones.
    """

    def __init__(self, recording: Recording, checked_by: Scenario | None = None) -> None:
        folder = recording.folder
        if not recording.manifest.get("recorded"):
            raise InputError(
                f"{folder} holds results but no samples; run again with {setting('record', True)}"
            )
        self._recording = recording
        self.scenario = checked_by or recording.scenario
        rule = self.scenario.rule
        is_reference = rule and rule.code and rule.in_core
        self._is_judged, self._is_retimed = bool(is_reference), False
        self._referee: Referee | None = None
        self._scorer = Scorer(self.scenario)
        self._signals = signals_of(recording.scenario)
        self._paths = {name: folder / sigmf_names(name)[1] for name in self._signals}
        with reading(folder):
            self.hello = Hello.model_validate(recording.manifest["hello"])
            if self.scenario.inputs != recording.scenario.inputs:
                asked = hello_for(self.scenario).model_dump(include={"inputs", "shed"})
                self.hello = self.hello.model_copy(update=asked)
            self._held = {
                name: path.stat().st_size // self._signals[name].item_bytes
                for name, path in self._paths.items()
            }
            channel = (recording.manifest.get("result") or {}).get("channel")
            self.reading = Reading(**channel) if channel else None
        lengths = [len(spans["samples"]) for _, spans in self._whole_blocks()]
        if not lengths:
            raise InputError(f"{folder} was cut off before its first block ended; record it again")
        self.samples = sum(lengths)
        stated = (recording.manifest.get("result") or {}).get("blocks")
        if stated != len(lengths):
            warn(f"{folder} was cut off; its {len(lengths)} whole blocks are used")

    def blocks(self, allocate: TimedAllocator) -> Iterator[Block]:
        """Yields the blocks. Allocations that were made ahead of theirs go to ``allocate``."""
        self._referee = Referee(self.scenario.policy) if self._is_judged else None
        for line, spans in self._whole_blocks():
            with reading(self._recording.folder / BLOCKS):
                frames = self._frames(spans)
                blocks = (
                    self._timed(line, spans) if "control" in line else self._steady(line, spans)
                )
            for allocation, clocks in frames:
                if allocate(allocation, line["block"])[1] != clocks and not self._is_retimed:
                    self._is_retimed = True
                    warn("the allocator takes other clocks now; the result has the recorded timing")
            yield from blocks

    def rivals(self) -> Iterator[Rival]:
        with reading(self._recording.folder / BLOCKS):
            for line in self._recording.blocks():
                if "rev_mmsqe" in line:
                    yield Rival(**{key: float(it) for key, it in line["rev_mmsqe"].items()})

    def _whole_blocks(self) -> Iterator[tuple[Line, dict[str, range]]]:
        """Each block's line, and its rows of each signal."""
        offsets = dict.fromkeys(self._signals, 0)
        for line in self._recording.blocks():
            with reading(self._recording.folder / BLOCKS):
                # Where a line gives no counts, the block is narrowband and has no pilots.
                usual = dict.fromkeys(offsets, line["samples"]) | {"channels": self.scenario.chains}
                rows: Any = line.get("rows") or usual
                spans = {name: range(at, at + rows[name]) for name, at in offsets.items()}
                if any(span.stop > self._held[name] for name, span in spans.items()):
                    return
            yield line, spans
            offsets = {name: span.stop for name, span in spans.items()}

    def _steady(self, line: Line, spans: dict[str, range]) -> list[Block]:
        """A block's pilots and data, each at one set of bits."""
        blocks: list[Block] = []
        samples = spans["samples"]
        for pilots in line.get("pilots", ()):
            own, samples = samples[: pilots["samples"]], samples[pilots["samples"] :]
            blocks.append(self._pilots(line["block"], pilots, own))
        return [*blocks, self._data(line, spans)]

    def _frames(self, spans: dict[str, range]) -> list[tuple[Allocation, int]]:
        """The allocations that were made ahead of a block, with the clocks that they took."""
        frames = []
        for row in self._read("frames", spans["frames"]) if spans.get("frames") else ():
            gains, bits = np.split(row[2:], 2)
            request = {
                "gains": gains,
                "bits": bits,
                "afresh": row[0],
                "samples": 1,
                "allocated": True,
            }
            frames.append((self._allocation(request, manual=False), int(row[1])))
        return frames

    def _timed(self, line: Line, spans: dict[str, range]) -> list[Block]:
        """The holds of a block with a control interval."""
        scenario, rows = self.scenario, self._read("courses", spans["courses"])
        lengths = [each["samples"] for each in (*line.get("pilots", ()), line)]
        courses, samples = [], spans["samples"]
        for length in lengths:
            count = rows[:, 0].tolist().index(length) + 1
            courses.append(Course.of_rows(rows[:count], scenario.chains))
            rows = rows[count:]
        control = of_line(line).control
        assert control
        data = TimedData(self._scorer, self._state(line, spans), courses, control, ())
        adjacent = self._read("adjacent", spans["adjacent"]) if "adjacent" in spans else None
        data.take_recorded(
            self._read("symbols", spans["symbols"]), self._read("linear", spans["linear"]), adjacent
        )
        holds: list[Block] = []
        for course, length in zip(courses, lengths, strict=True):
            own, samples = samples[:length], samples[length:]
            make = partial(self._pieces_of_hold, own)
            if course is courses[-1]:
                holds += holds_of(scenario, line["block"], course, make, data.levels, data.record)
            else:  # The estimate was recorded too, so the pilots' codes are only checked.
                levels = np.empty((length, scenario.chains), np.complex64)
                holds += holds_of(scenario, line["block"], course, make, levels)
        return holds

    def _pieces_of_hold(self, rows: range, span: slice, bits: Ints) -> Iterator[Piece]:
        return (piece for _, piece in self._pieces(rows[span], span.start))

    def _pilots(self, index: int, request: Line, rows: range) -> Block:
        # Pilots ask for bits only when they sound, and then load them by hand.
        allocation, first = self._allocation(request, manual=True), int(request["first_sample"])

        def read() -> Iterator[Piece]:
            return (piece for _, piece in self._pieces(rows, first))

        return _RecordedPilots(index, allocation, bool(request["allocated"]), read)

    def _state(self, line: Line, spans: dict[str, range]) -> LinkState:
        """Returns the link's state during a block's data. Its baselines are as stored."""
        scenario, rates = self.scenario, line["rates_bps_hz"]
        channel, estimate = self._channel(line, spans), None
        if scenario.csi == "estimated":
            error, power = np.array([line["missed_power"], line["measured_power"]], dtype=float)
            interference = None
            if "interference" in spans:
                interference = self._read("interference", spans["interference"]).T
            matrix = self._matrix("estimates", spans)
            estimate = ChannelEstimate(channel.beams, matrix, error, power, interference)
        fixed, ideal = (
            of_constellation(scenario.modulation, np.array(rates[k])) for k in ("fixed", "ideal")
        )
        # A line without its constellation's figures has only the mean rate over subcarriers.
        for layer, key in enumerate(USER_RATES):
            if key in line:
                fixed[layer], ideal[layer] = line[key]["fixed"], line[key]["ideal"]
        return LinkState(int(line["block"]), channel, estimate, lambda: (fixed, ideal))

    def _data(self, line: Line, spans: dict[str, range]) -> Block:
        """The data of a block, whose rows of each signal are ``spans``."""
        scenario, state, first = self.scenario, self._state(line, spans), int(line["first_sample"])

        def pieces() -> Iterator[Piece]:
            for span, piece in self._pieces(spans["samples"][-line["samples"] :], first):
                # A slot's symbols come with its last piece, unless only a part of it was recorded.
                own = span if self._scorer.waveform.is_flat else slice(None if piece.last else 0)
                if sent := spans["symbols"][own]:
                    symbols, linear = self._read("symbols", sent), self._read("linear", sent)
                    piece = replace(piece, symbols=symbols, linear=linear)
                if "adjacent" in spans:
                    piece = replace(piece, adjacent=self._read("adjacent", spans["adjacent"][span]))
                yield piece

        allocation = self._allocation(line, manual=not scenario.allocation_method.in_core)
        return _RecordedData(self._scorer, state, allocation, bool(line["allocated"]), pieces)

    def _allocation(self, request: Line, *, manual: bool) -> Allocation:
        gains = np.array(request["gains"], dtype=np.float32).reshape(self.scenario.chains)
        bits: Ints = np.array(request["bits"], dtype=np.int64).reshape(self.scenario.chains)
        if request["samples"] < 1 or bits.min() < 0 or bits.max() > self.scenario.max_bits:
            raise ValueError("a block has impossible values")
        afresh = bool(request.get("afresh"))
        if self._referee and not manual and request["allocated"]:
            if afresh:
                self._referee.reset()
            ruling = self._referee.judge(gains, bits)
            bits = bits if ruling.is_permitted else ruling.expected
        return Allocation(gains, bits, manual, afresh=afresh)

    def _channel(self, line: Line, spans: dict[str, range]) -> BlockChannel:
        channel = BlockChannel.of(self._matrix("channels", spans))
        if spans.get("echoes"):
            leak = self._read("echoes", spans["echoes"]).T
            # Only a chain's total is used, so it need not be known whose the interference is.
            snr = channel.snr + abs2(leak).sum(axis=1, keepdims=True) / channel.snr.shape[1]
            channel = replace(channel, snr=snr, leak=leak, beyond_prefix=line["beyond_prefix"])
        if "adjacent_snr" in line:  # The filter has its samples, so its gains are not needed.
            snr = np.column_stack([channel.snr, line["adjacent_snr"]])
            channel = replace(channel, snr=snr)
        if "gain_error_db" in line:
            channel = replace(channel, gain_error_db=np.array(line["gain_error_db"], dtype=float))
        if "active" in line:
            channel = replace(channel, active=np.array(line["active"], dtype=bool))
        beams = np.array(line.get("beams", channel.beams))
        return replace(channel, captured=float(line["captured_power"]), beams=beams)

    def _matrix(self, name: str, spans: dict[str, range]) -> Complexes:
        band = self._scorer.waveform.band_shape
        return self._read(name, spans[name]).reshape(*band, self.scenario.chains, -1)

    def _pieces(self, rows: range, first: int) -> Iterator[tuple[slice, Piece]]:
        """Yields the given rows of the samples and codes, with each piece's place among them."""
        for span in piece_spans(len(rows), self.scenario):
            inputs, codes = self._read("samples", rows[span]), self._read("codes", rows[span])
            yield span, Piece(first + span.start, inputs, codes, span.stop == len(rows))

    def _read(self, name: str, rows: range) -> Array:
        signal = self._signals[name]
        values, offset = len(rows) * math.prod(signal.shape), rows.start * signal.item_bytes
        flat = np.fromfile(self._paths[name], signal.dtype, values, offset=offset)
        return flat.reshape(len(rows), *signal.shape)
