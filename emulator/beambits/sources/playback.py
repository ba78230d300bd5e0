"""A recording as blocks to send again."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from beambits.base.arrays import Array, Complexes, Ints, abs2
from beambits.base.errors import InputError, InputWarning
from beambits.baseband.receiver import Belief
from beambits.channels.block import BlockChannel
from beambits.exchange.converters import Converters
from beambits.exchange.loop import Allocation, Piece, piece_spans
from beambits.files.containers import reading
from beambits.files.reading import Reading
from beambits.files.sigmf_writer import sigmf_names
from beambits.link.protocol import Hello
from beambits.records.recording import BLOCKS, Recording, signals_of
from beambits.results.tally import Figures
from beambits.scenario.settings import Scenario
from beambits.sources.simulation import ChannelBlock, PilotBlock, SessionBlock


class Playback:
    """The blocks of a recording, to send again. What was recorded is what is expected."""

    def __init__(self, recording: Recording) -> None:
        folder = recording.folder
        if not recording.manifest.get("recorded"):
            raise InputError(f"{folder} holds results but no samples; run again with --record")
        self._recording = recording
        self.scenario = recording.scenario
        self.converters = Converters(recording.scenario)
        self._signals = signals_of(recording.scenario)
        self._paths = {name: folder / sigmf_names(name)[1] for name in self._signals}
        with reading(folder):
            self.hello = Hello.model_validate(recording.manifest["hello"])
            self._held = {
                name: path.stat().st_size // self._signals[name].item_bytes
                for name, path in self._paths.items()
            }
            channel = (recording.manifest.get("result") or {}).get("channel")
            self.reading = Reading(**channel) if channel else None
        lengths = [length for _, length in self._whole_blocks()]
        if not lengths:
            raise InputError(f"{folder} was cut off before its first block ended; record it again")
        self.samples = sum(lengths)
        stated = (recording.manifest.get("result") or {}).get("blocks")
        if stated != len(lengths):
            message = f"{folder} was cut off; its {len(lengths)} whole blocks are used"
            warnings.warn(message, InputWarning, stacklevel=2)

    def __iter__(self) -> Iterator[SessionBlock]:
        return (block for blocks, _ in self._whole_blocks() for block in blocks)

    def pieces(self, rows: range, first: int) -> Iterator[tuple[slice, Piece]]:
        """Those rows of the samples and codes, with each piece's place among them."""
        for span in piece_spans(len(rows), self.scenario):
            inputs, codes = (self.read(name, rows[span]) for name in ("samples", "codes"))
            yield span, Piece(first + span.start, inputs, codes, span.stop == len(rows))

    def _whole_blocks(self) -> Iterator[tuple[list[SessionBlock], int]]:
        """Each block's pilots and data, and their length."""
        offsets = dict.fromkeys(self._signals, 0)
        for line in self._recording.blocks():
            with reading(self._recording.folder / BLOCKS):
                # Where a line gives no counts, the block is narrowband and has no pilots.
                rows: Any = line.get("rows") or dict.fromkeys(offsets, line["samples"]) | {
                    "channels": self.scenario.chains
                }
                spans = {name: range(at, at + rows[name]) for name, at in offsets.items()}
                if any(span.stop > self._held[name] for name, span in spans.items()):
                    return
                blocks: list[SessionBlock] = []
                samples = spans["samples"]
                for pilots in line.get("pilots", ()):
                    own, samples = samples[: pilots["samples"]], samples[pilots["samples"] :]
                    blocks.append(RecordedPilots(self, line["block"], pilots, own))
                blocks.append(RecordedBlock(self, line, spans))
            yield blocks, len(spans["samples"])
            offsets = {name: span.stop for name, span in spans.items()}

    def read(self, name: str, rows: range) -> Array:
        signal = self._signals[name]
        values, offset = len(rows) * math.prod(signal.shape), rows.start * signal.item_bytes
        flat = np.fromfile(self._paths[name], signal.dtype, values, offset=offset)
        return flat.reshape(len(rows), *signal.shape)


class RecordedPilots(PilotBlock):
    def __init__(self, playback: Playback, index: int, request: Figures, rows: range) -> None:
        # Pilots ask for bits only when they sound, and then load them by hand.
        allocation = _allocation(playback.scenario, request, manual=True)
        super().__init__(index, allocation, bool(request["allocated"]), playback.converters)
        self._playback, self._rows, self._first = playback, rows, int(request["first_sample"])

    def pieces(self, before: Ints) -> Iterator[Piece]:
        return (piece for _, piece in self._playback.pieces(self._rows, self._first))


class RecordedBlock(ChannelBlock):
    """``spans`` are the block's rows of each signal."""

    def __init__(self, playback: Playback, line: Figures, spans: dict[str, range]) -> None:
        scenario = playback.scenario
        self._playback, self._line, self._spans = playback, line, spans
        self._first = int(line["first_sample"])
        channel, belief = self._channel(), None
        if scenario.csi == "estimated":
            error, power = np.array([line["missed_power"], line["measured_power"]], dtype=float)
            belief = Belief(channel.beams, self._matrix("estimates"), error, power)
        allocation = _allocation(scenario, line, manual=not scenario.policy.allocator.in_core)
        super().__init__(
            int(line["block"]),
            allocation,
            bool(line["allocated"]),
            playback.converters,
            channel,
            belief,
        )

    def _matrix(self, name: str) -> Complexes:
        scenario, rows = self._playback.scenario, self._playback.read(name, self._spans[name])
        subcarriers = [scenario.numerology.subcarriers] if scenario.numerology else []
        return rows.reshape(*subcarriers, scenario.chains, -1)

    def _channel(self) -> BlockChannel:
        line, channel = self._line, BlockChannel.of(self._matrix("channels"))
        if self._spans.get("echoes"):
            leak = self._playback.read("echoes", self._spans["echoes"]).T
            # Only a chain's total is used, so it need not be known whose the echoes are.
            snr = channel.snr + abs2(leak).sum(axis=1, keepdims=True) / channel.snr.shape[1]
            channel = replace(channel, snr=snr, leak=leak, beyond_prefix=line["beyond_prefix"])
        beams = np.array(line.get("beams", channel.beams))
        return replace(channel, captured=float(line["captured_power"]), beams=beams)

    @cached_property
    def baselines(self) -> Figures:
        """They depend on no device, so they are as recorded."""
        return {kind: np.array(self._line["rates_bps_hz"][kind]) for kind in ("fixed", "ideal")}

    def pieces(self, before: Ints) -> Iterator[Piece]:
        rows = self._spans["samples"][-self._line["samples"] :]
        for span, piece in self._playback.pieces(rows, self._first):
            # A slot's symbols come with its last piece, unless only a part of it was recorded.
            own = slice(None if piece.last else 0) if self.scenario.numerology else span
            if sent := self._spans["symbols"][own]:
                symbols, linear = (
                    self._playback.read(name, sent) for name in ("symbols", "linear")
                )
                piece = replace(piece, symbols=symbols, linear=linear)
            yield piece


def _allocation(scenario: Scenario, request: Figures, *, manual: bool) -> Allocation:
    gains = np.array(request["gains"], dtype=np.float32).reshape(scenario.chains)
    bits = np.array(request["bits"], dtype=np.int64).reshape(scenario.chains)
    if request["samples"] < 1 or bits.min() < 0 or bits.max() > scenario.max_bits:
        raise ValueError("a block has impossible values")
    return Allocation(gains, bits, manual)
