"""A session's folder: writing it as the session goes, and reading it back.

``docs/results.md`` gives the format. A block's signals are written before its line in
``blocks.jsonl``, so a folder that a crash cut off is whole up to its last whole line.
"""

import json
import math
import platform
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import Any, Self

import numpy as np

from beambits.base.arrays import Ints
from beambits.base.calls import public
from beambits.base.errors import InputError
from beambits.base.formats import thermometer_bytes
from beambits.base.messages import setting
from beambits.base.version import __version__
from beambits.baseband.waveform import Waveform
from beambits.files.containers import reading
from beambits.files.output import Appender, to_json, write_whole
from beambits.files.sigmf_writer import sigmf_names, start_sigmf
from beambits.files.text import parse_json, read_text
from beambits.records.lines import Line, to_line
from beambits.results.record import BlockRecord
from beambits.results.result import Result
from beambits.scenario.loading import inert_scenario
from beambits.scenario.settings import Scenario
from beambits.sources.block import Piece
from beambits.transport.protocol import Hello

VERSION = 1
MANIFEST, SCENARIO, BLOCKS, REPORT = "run.json", "scenario.toml", "blocks.jsonl", "report.html"
SIMULATOR_LOG = "simulator.log"
CHANNEL_ARRAYS = "channel.npy", "delays.npy"
_SIGNAL_NAMES = (
    "samples",
    "codes",
    "symbols",
    "linear",
    "channels",
    "echoes",
    "estimates",
    "adjacent",
    "interference",
    "courses",
    "frames",
)


@dataclass(frozen=True)
class RecordedSignal:
    """One SigMF recording of a session: its type there and in NumPy, and a sample's shape."""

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


def signals_of(scenario: Scenario) -> dict[str, RecordedSignal]:
    chains, users, is_flat = scenario.chains, scenario.users, Waveform.of(scenario).is_flat
    samples = RecordedSignal("ci16_le", "<i2", (chains, 2), "Voltage at each chain's ADCs")
    if scenario.flawed_comparators:
        shape = (chains, 2, thermometer_bytes(scenario.max_bits))
        samples = RecordedSignal(
            "ru8", "u1", shape, "Thermometer codes, by chain, I or Q, and byte"
        )
    transmitters = scenario.transmitters
    channels = RecordedSignal(
        "cf64_le", "<c16", (transmitters,), "Channel; a sample for each chain"
    )
    if not is_flat:
        text = "Channel; a sample for each chain of each subcarrier"
        channels = RecordedSignal("cf32_le", "<c8", (transmitters,), text)
    late_paths = RecordedSignal(
        "cf32_le", "<c8", (chains,), "Sources of interference from beyond the prefix"
    )
    signals = {
        "samples": samples,
        "codes": RecordedSignal("cu8", "u1", (chains, 2), "Code of each chain's ADCs"),
        "symbols": RecordedSignal("cf32_le", "<c8", (users,), "Symbols that each user sent"),
        "linear": RecordedSignal(
            "cf32_le", "<c8", (users,), "Combiner's output without quantization noise"
        ),
        "channels": channels,
    }
    if not is_flat:
        signals["echoes"] = late_paths
    if scenario.csi == "estimated":
        signals["estimates"] = replace(
            channels, shape=(users,), description="The channel's estimate"
        )
    if scenario.measures_interference:
        text = "Sources of interference, as estimated"
        signals["interference"] = RecordedSignal("cf64_le", "<c16", (chains,), text)
    if scenario.blockers and scenario.blocker_band == "adjacent" and is_flat:
        text = "What each chain holds of the adjacent channel, during the data"
        signals["adjacent"] = RecordedSignal("cf32_le", "<c8", (chains,), text)
    if scenario.control_interval_s:
        text = (
            "A stretch's end, each chain's bits, setting and true power, and blockers' amplitudes"
        )
        signals["courses"] = RecordedSignal(
            "rf64_le", "<f8", (1 + 3 * chains + scenario.blockers,), text
        )
        text = "An allocation: whether it is afresh, its clocks, and each chain's gain and bits"
        signals["frames"] = RecordedSignal("rf64_le", "<f8", (2 + 2 * chains,), text)
    return signals


def file_names() -> list[str]:
    """Every file that a session may write."""
    signals = [name for signal in _SIGNAL_NAMES for name in sigmf_names(signal)]
    return [MANIFEST, SCENARIO, BLOCKS, REPORT, SIMULATOR_LOG, *signals]


class Recorder:
    """Writes a session to a folder that has been claimed. With ``record``, its signals too."""

    def __init__(
        self, folder: Path, scenario: Scenario, hello: Hello, device: str, *, record: bool
    ) -> None:
        self.folder = folder
        self._signals = signals_of(scenario) if record else {}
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
        if scenario.rule and scenario.rule.in_core:
            self._manifest["rule_in_core"] = True
        if scenario.channel:
            channel = scenario.channel.resolve()
            inside = channel.parent == folder.resolve()
            scenario = scenario.replace(channel=channel.name if inside else channel)
        write_whole(folder / SCENARIO, scenario.to_settled_toml())
        self.summarise(None, complete=False)
        with ExitStack() as stack:
            self._files = {}
            in_time = _SIGNAL_NAMES[: 4 if Waveform.of(scenario).is_flat else 2]
            for name, signal in self._signals.items():
                rate_hz = scenario.sample_rate_hz if name in in_time else None
                self._files[name] = start_sigmf(
                    folder, name, signal.datatype, signal.channels, rate_hz, signal.description
                )
                stack.callback(self._files[name].close)
            self._lines = Appender(folder / BLOCKS)
            stack.callback(self._lines.close)
            self.close = stack.pop_all().close

    def piece(self, piece: Piece, codes: Ints) -> None:
        self._write(samples=piece.inputs, codes=codes, symbols=piece.symbols, linear=piece.linear)
        self._write(adjacent=piece.adjacent)

    def add(self, record: BlockRecord) -> None:
        """Ends a block. What has been written for it is then kept, whatever happens next."""
        if signals := record.link_signals:
            self._write(channels=signals.channel.matrix, **signals.further)
            if signals.estimate:
                self._write(estimates=signals.estimate.matrix)
            if signals.estimate and signals.estimate.interference is not None:
                self._write(interference=signals.estimate.interference.T)
            if signals.channel.leak is not None:
                self._write(echoes=signals.channel.leak.T)
        rows, self._rows = self._rows, dict.fromkeys(self._signals, 0)
        for name in ("samples", "codes") if rows and record.control else ():
            # While an allocation was waited for, pieces of the next block may have come too.
            own = int(record.airtime_samples)
            rows[name], self._rows[name] = own, rows[name] - own
        self._lines.write(to_json(to_line(record) | ({"rows": rows} if rows else {})).encode())
        for file in (*self._files.values(), self._lines):
            file.commit()

    def summarise(self, result: Result | None, *, complete: bool) -> None:
        ending = {"complete": complete, "result": result.to_dict() if result else None}
        write_whole(self.folder / MANIFEST, to_json(self._manifest | ending, indent=2))

    def _write(self, **arrays: Any) -> None:
        for name, array in arrays.items():
            if name in self._files and array is not None and array.size:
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
    @public
    def open(cls, folder: str | Path) -> Self:
        folder = Path(folder)
        if not (folder / MANIFEST).is_file():
            raise InputError(
                f"{folder} is not a folder with a {MANIFEST}; give one made by run {setting('out')}"
            )
        manifest = parse_json(read_text(folder / MANIFEST), str(folder / MANIFEST))[0]
        if not isinstance(manifest, dict) or manifest.get("format") != "beambits-run":
            raise InputError(f"{folder / MANIFEST} is not from beambits; give a folder made by run")
        if manifest.get("version") != VERSION:
            raise InputError(
                f"{folder} has format version {manifest.get('version')!r} and this beambits reads "
                f"version {VERSION}; upgrade beambits"
            )
        scenario = inert_scenario(folder / SCENARIO)
        if scenario.rule and manifest.get("rule_in_core"):
            scenario = scenario.replace(allocator=scenario.rule.as_reference())
        return cls(folder, scenario, manifest)

    def blocks(self) -> Iterator[Line]:
        """The results of each whole block."""
        with reading(self.folder / BLOCKS), (self.folder / BLOCKS).open("rb") as lines:
            for line in lines:
                if line.endswith(b"\n"):
                    yield json.loads(line)
