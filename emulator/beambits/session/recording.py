"""A session's folder: writing it as the session goes, and reading it back.

``docs/results.md`` gives the format. A block's signals are written before its line in
``blocks.jsonl``, so a folder that a crash cut off is whole up to its last whole line.
"""

import json
import math
import platform
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import Any, Self

import numpy as np

from beambits import __version__
from beambits.base.arrays import Array, Ints, abs2
from beambits.base.errors import InputError, InputWarning
from beambits.base.formats import thermometer_bytes
from beambits.channels.block import BlockChannel
from beambits.files.containers import reading
from beambits.files.output import Appender, to_json, write_whole
from beambits.files.reading import Reading
from beambits.files.sigmf_writer import sigmf_names, start_sigmf
from beambits.files.text import parse_json, read_text
from beambits.link.protocol import Hello
from beambits.results.result import Result
from beambits.results.tally import Figures
from beambits.scenario.loading import load_scenario
from beambits.scenario.settings import Scenario
from beambits.session.exchange import Allocation, Piece, piece_spans
from beambits.session.front_end import Converters
from beambits.session.simulation import ChannelBlock

VERSION = 1
MANIFEST, SCENARIO, BLOCKS, REPORT = "run.json", "scenario.toml", "blocks.jsonl", "report.html"
CHANNEL_ARRAY = "channel.npy"
_SIGNAL_NAMES = ("samples", "codes", "symbols", "linear", "channels", "echoes")


@dataclass(frozen=True)
class _Signal:
    datatype: str
    dtype: str
    shape: tuple[int, ...]
    description: str

    @property
    def item_bytes(self) -> int:
        return np.dtype(self.dtype).itemsize * math.prod(self.shape)

    @property
    def channels(self) -> int:
        pairs = self.datatype.startswith("c") and np.dtype(self.dtype).kind != "c"
        return math.prod(self.shape) // (2 if pairs else 1)


def _signals(scenario: Scenario) -> dict[str, _Signal]:
    chains, users = scenario.chains, scenario.users
    samples = _Signal("ci16_le", "<i2", (chains, 2), "Voltage at each chain's ADCs")
    if scenario.real_comparators:
        shape = (chains, 2, thermometer_bytes(scenario.max_bits))
        samples = _Signal("ru8", "u1", shape, "Thermometer codes, by chain, I or Q, and byte")
    transmitters = users * (1 + scenario.interfering_cells)
    channels = _Signal("cf64_le", "<c16", (transmitters,), "Channel; a sample for each chain")
    if scenario.numerology:
        text = "Channel; a sample for each chain of each subcarrier"
        channels = _Signal("cf32_le", "<c8", (transmitters,), text)
    echoes = _Signal("cf32_le", "<c8", (chains,), "Sources of interference from beyond the prefix")
    return {
        "samples": samples,
        "codes": _Signal("cu8", "u1", (chains, 2), "Code of each chain's ADCs"),
        "symbols": _Signal("cf32_le", "<c8", (users,), "Symbols that each user sent"),
        "linear": _Signal(
            "cf32_le", "<c8", (users,), "Combiner's output without quantization noise"
        ),
        "channels": channels,
    } | ({"echoes": echoes} if scenario.numerology else {})


def file_names() -> list[str]:
    """Every file that a session may write."""
    signals = [name for signal in _SIGNAL_NAMES for name in sigmf_names(signal)]
    return [MANIFEST, SCENARIO, BLOCKS, REPORT, *signals]


class Recorder:
    """Writes a session to a folder that has been claimed. With ``record``, its signals too."""

    def __init__(
        self, folder: Path, scenario: Scenario, hello: Hello, device: str, *, record: bool
    ) -> None:
        self.folder = folder
        self._signals = _signals(scenario) if record else {}
        self._rows = dict.fromkeys(self._signals, 0)  # Of each signal, in the block at hand.
        libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "amaranth")}
        self._manifest = {
            "format": "beambits-run",
            "version": VERSION,
            "versions": {"beambits": __version__, "python": platform.python_version()} | libraries,
            "device": device,
            "seed": scenario.seed,
            "recorded": record,
            "hello": hello.model_dump(),
        }
        if scenario.channel:
            channel = scenario.channel.resolve()
            inside = channel.parent == folder.resolve()
            scenario = scenario.replace(channel=channel.name if inside else channel)
        write_whole(folder / SCENARIO, scenario.to_toml())
        self.summarise(None, complete=False)
        with ExitStack() as stack:
            self._files = {}
            for name, signal in self._signals.items():
                in_time = name in _SIGNAL_NAMES[: 2 if scenario.numerology else 4]
                rate_hz = scenario.sample_rate_hz if in_time else None
                self._files[name] = start_sigmf(
                    folder, name, signal.datatype, signal.channels, rate_hz, signal.description
                )
                stack.callback(self._files[name].close)
            self._lines = Appender(folder / BLOCKS)
            stack.callback(self._lines.close)
            self.close = stack.pop_all().close

    def piece(self, piece: Piece, codes: Ints) -> None:
        self._write(samples=piece.inputs, codes=codes, symbols=piece.symbols, linear=piece.linear)

    def block(self, channel: BlockChannel, figures: Figures) -> None:
        self._write(
            channels=channel.matrix, echoes=None if channel.leak is None else channel.leak.T
        )
        rows, self._rows = self._rows, dict.fromkeys(self._signals, 0)
        self._lines.write(to_json(figures | ({"rows": rows} if rows else {})).encode())
        for file in (*self._files.values(), self._lines):
            file.commit()

    def summarise(self, result: Result | None, *, complete: bool) -> None:
        ending = {"complete": complete, "result": result and result.to_dict()}
        write_whole(self.folder / MANIFEST, to_json(self._manifest | ending, indent=2))

    def _write(self, **arrays: Any) -> None:
        for name, array in arrays.items():
            if name in self._files and array is not None:
                values = np.ascontiguousarray(array, self._signals[name].dtype)
                self._files[name].write(values)
                self._rows[name] += values.nbytes // self._signals[name].item_bytes


@dataclass(frozen=True)
class Recording:
    """The folder of an earlier session.

    Attributes
    ----------
    scenario : its settings
    manifest : the contents of ``run.json``
    """

    folder: Path
    scenario: Scenario
    manifest: dict[str, Any]

    @classmethod
    def open(cls, folder: str | Path) -> Self:
        folder = Path(folder)
        if not (folder / MANIFEST).is_file():
            raise InputError(
                f"{folder} is not a folder with a {MANIFEST}; give one made by run --out"
            )
        manifest = parse_json(read_text(folder / MANIFEST), str(folder / MANIFEST))[0]
        if not isinstance(manifest, dict) or manifest.get("format") != "beambits-run":
            raise InputError(f"{folder / MANIFEST} is not from beambits; give a folder made by run")
        if manifest.get("version") != VERSION:
            raise InputError(
                f"{folder} has format version {manifest.get('version')} and this beambits reads "
                f"version {VERSION}; upgrade beambits"
            )
        return cls(folder, load_scenario(folder / SCENARIO), manifest)

    def blocks(self) -> Iterator[Figures]:
        """The results of each whole block."""
        with reading(self.folder / BLOCKS), (self.folder / BLOCKS).open("rb") as lines:
            for line in lines:
                if line.endswith(b"\n"):
                    yield json.loads(line)


class Playback:
    """The blocks of a recording, to send again. What was recorded is what is expected."""

    def __init__(self, recording: Recording) -> None:
        folder = recording.folder
        if not recording.manifest.get("recorded"):
            raise InputError(f"{folder} holds results but no samples; run again with --record")
        self._recording = recording
        self.scenario = recording.scenario
        self.converters = Converters(recording.scenario)
        self._signals = _signals(recording.scenario)
        self._paths = {name: folder / sigmf_names(name)[1] for name in self._signals}
        with reading(folder):
            self.hello = Hello.model_validate(recording.manifest["hello"])
            self._held = {
                name: path.stat().st_size // self._signals[name].item_bytes
                for name, path in self._paths.items()
            }
            channel = (recording.manifest.get("result") or {}).get("channel")
            self.reading = Reading(**channel) if channel else None
        lengths = [block.samples for block in self]
        if not lengths:
            raise InputError(f"{folder} was cut off before its first block ended; record it again")
        self.samples = sum(lengths)
        stated = (recording.manifest.get("result") or {}).get("blocks")
        if stated != len(lengths):
            message = f"{folder} was cut off; its {len(lengths)} whole blocks are used"
            warnings.warn(message, InputWarning, stacklevel=2)

    def __iter__(self) -> Iterator["RecordedBlock"]:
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
                block = RecordedBlock(self, line, spans)
            yield block
            offsets = {name: span.stop for name, span in spans.items()}

    def read(self, name: str, rows: range) -> Array:
        signal = self._signals[name]
        values, offset = len(rows) * math.prod(signal.shape), rows.start * signal.item_bytes
        flat = np.fromfile(self._paths[name], signal.dtype, values, offset=offset)
        return flat.reshape(len(rows), *signal.shape)


class RecordedBlock(ChannelBlock):
    """``spans`` are the block's rows of each signal."""

    def __init__(self, playback: Playback, line: Figures, spans: dict[str, range]) -> None:
        scenario = playback.scenario
        gains = np.array(line["gains"], dtype=np.float32).reshape(scenario.chains)
        bits = np.array(line["bits"], dtype=np.int64).reshape(scenario.chains)
        self.samples, self._first = int(line["samples"]), int(line["first_sample"])
        if self.samples < 1 or bits.min() < 0 or bits.max() > scenario.max_bits:
            raise ValueError(f"block {line['block']} has impossible values")
        self._playback, self._spans = playback, spans
        super().__init__(
            int(line["block"]),
            Allocation(gains, bits, manual=not scenario.policy.in_hardware),
            bool(line["allocated"]),
            playback.converters,
            self._channel(line),
        )

    def _channel(self, line: Figures) -> BlockChannel:
        scenario, spans = self._playback.scenario, self._spans
        matrix = self._playback.read("channels", spans["channels"])
        if scenario.numerology:
            matrix = matrix.reshape(scenario.numerology.subcarriers, scenario.chains, -1)
        channel = BlockChannel.of(matrix)
        if spans.get("echoes"):
            leak = self._playback.read("echoes", spans["echoes"]).T
            # Only a chain's total is used, so it need not be known whose the echoes are.
            snr = channel.snr + abs2(leak).sum(axis=1, keepdims=True) / matrix.shape[-1]
            channel = replace(channel, snr=snr, leak=leak, beyond_prefix=line["beyond_prefix"])
        beams = np.array(line.get("beams", channel.beams))
        return replace(channel, captured=float(line["captured_power"]), beams=beams)

    def pieces(self, before: Ints) -> Iterator[Piece]:
        read, spans = self._playback.read, self._spans
        for span in piece_spans(self.samples, self.scenario.chains):
            last = span.stop == self.samples
            inputs, codes = (read(name, spans[name][span]) for name in ("samples", "codes"))
            piece = Piece(self._first + span.start, inputs, codes, last)
            # A slot's symbols come with its last piece, unless only a part of it was recorded.
            rows = span if not self.scenario.numerology else slice(None if last else 0)
            if spans["symbols"][rows]:
                symbols, linear = (read(name, spans[name][rows]) for name in ("symbols", "linear"))
                piece = replace(piece, symbols=symbols, linear=linear)
            yield piece
