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
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any, Self

import numpy as np

from beambits import __version__
from beambits.base.arrays import Array, Complexes, Ints
from beambits.base.errors import InputError, InputWarning
from beambits.base.formats import thermometer_bytes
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
    return {
        "samples": samples,
        "codes": _Signal("cu8", "u1", (chains, 2), "Code of each chain's ADCs"),
        "symbols": _Signal("cf32_le", "<c8", (users,), "Symbols that each user sent"),
        "linear": _Signal(
            "cf32_le", "<c8", (users,), "Combiner's output without quantization noise"
        ),
        "channels": _Signal("cf64_le", "<c16", (transmitters,), "Channel; a sample for each chain"),
    }


def file_names(scenario: Scenario) -> list[str]:
    """Every file that a session may write."""
    signals = [name for signal in _signals(scenario) for name in sigmf_names(signal)]
    return [MANIFEST, SCENARIO, BLOCKS, REPORT, *signals]


class Recorder:
    """Writes a session to a folder that has been claimed. With ``record``, its signals too."""

    def __init__(
        self, folder: Path, scenario: Scenario, hello: Hello, device: str, *, record: bool
    ) -> None:
        self.folder = folder
        self._signals = _signals(scenario) if record else {}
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
                rate_hz = None if name == "channels" else scenario.bandwidth_hz
                self._files[name] = start_sigmf(
                    folder, name, signal.datatype, signal.channels, rate_hz, signal.description
                )
                stack.callback(self._files[name].close)
            self._lines = Appender(folder / BLOCKS)
            stack.callback(self._lines.close)
            self.close = stack.pop_all().close

    def piece(self, piece: Piece, codes: Ints) -> None:
        self._write(samples=piece.inputs, codes=codes, symbols=piece.symbols, linear=piece.linear)

    def block(self, matrix: Complexes, figures: Figures) -> None:
        self._write(channels=matrix)
        self._lines.write(to_json(figures).encode())
        for file in (*self._files.values(), self._lines):
            file.commit()

    def summarise(self, result: Result | None, *, complete: bool) -> None:
        ending = {"complete": complete, "result": result and result.to_dict()}
        write_whole(self.folder / MANIFEST, to_json(self._manifest | ending, indent=2))

    def _write(self, **arrays: Any) -> None:
        for name, array in arrays.items():
            if name in self._files:
                self._files[name].write(np.ascontiguousarray(array, self._signals[name].dtype))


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
        scenario, offset = self.scenario, 0
        held = min(count for name, count in self._held.items() if name != "channels")
        for number, line in enumerate(self._recording.blocks()):
            with reading(self._recording.folder / BLOCKS):
                rows = number * scenario.chains
                if (
                    offset + line["samples"] > held
                    or rows + scenario.chains > self._held["channels"]
                ):
                    return
                matrix = self.read("channels", rows, scenario.chains)
                block = RecordedBlock(self, scenario, line, matrix, offset)
            yield block
            offset += block.samples

    def read(self, name: str, start: int, count: int) -> Array:
        signal = self._signals[name]
        values = count * math.prod(signal.shape)
        flat = np.fromfile(
            self._paths[name], signal.dtype, values, offset=start * signal.item_bytes
        )
        return flat.reshape(count, *signal.shape)


class RecordedBlock(ChannelBlock):
    def __init__(
        self, playback: Playback, scenario: Scenario, line: Figures, matrix: Complexes, offset: int
    ) -> None:
        gains = np.array(line["gains"], dtype=np.float32).reshape(scenario.chains)
        bits = np.array(line["bits"], dtype=np.int64).reshape(scenario.chains)
        self.samples, self._first = int(line["samples"]), int(line["first_sample"])
        if self.samples < 1 or bits.min() < 0 or bits.max() > scenario.max_bits:
            raise ValueError(f"block {line['block']} has impossible values")
        allocation = Allocation(gains, bits, manual=not scenario.policy.in_hardware)
        index, captured = int(line["block"]), float(line["captured_power"])
        super().__init__(
            index, allocation, bool(line["allocated"]), playback.converters, matrix, captured
        )
        self._playback = playback
        self._offset = offset

    def pieces(self, before: Ints) -> Iterator[Piece]:
        for span in piece_spans(self.samples, self.scenario.chains):
            inputs, codes, symbols, linear = (
                self._playback.read(name, self._offset + span.start, span.stop - span.start)
                for name in ("samples", "codes", "symbols", "linear")
            )
            last = span.stop == self.samples
            yield Piece(self._first + span.start, inputs, codes, last, symbols, linear)
