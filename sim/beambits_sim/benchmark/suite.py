"""The measurements of ``beambits bench``."""

import json
import os
import platform
import statistics
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from beambits.base.errors import DeviceError, InputError
from beambits.base.progress import Progress, no_progress
from beambits.channels.schedule import scheduled_gains
from beambits.channels.source import Channels
from beambits.scenario.settings import Scenario
from beambits.session.exchange import hello_for
from beambits.session.simulation import known_blocks
from beambits_rtl import Design
from beambits_sim.devices.launch import Device
from beambits_sim.devices.local import LocalDevice
from beambits_sim.toolchain import tools
from beambits_sim.toolchain.cocotb_sim import build_simulation
from beambits_sim.toolchain.processes import run_tool
from beambits_sim.toolchain.scratch import scratch_folder
from beambits_sim.toolchain.source import Source

_SAMPLES = 4096
_BLOCKS = 30
_TIME_LIMIT_S = 1800.0
_SESSION, _PEER, _BARE, _NOISE = (
    "session on verilator",
    "cocotb peer",
    "bare C++ loop",
    "NumPy noise",
)
_LONG = "ten times the blocks"
_STREAM, _LONG_STREAM = "stream of 16 antennas", "stream ten times as long"


@dataclass(frozen=True)
class Measurement:
    """The median over the rounds, with the least and the most. Memory is of model and device."""

    per_s: float
    low: float
    high: float
    peak_mb: float | None


@dataclass(frozen=True)
class Benchmark:
    """``rates`` are complex samples a second, but for the reference's allocations.

    ``ratios`` are medians of ratios taken within each round.
    """

    machine: str
    rates: dict[str, Measurement]
    ratios: dict[str, float]


def bench(*, rounds: int = 3, quick: bool = False, progress: Progress = no_progress) -> Benchmark:
    """Measures every case once a round. ``quick`` keeps only the session and its yardsticks."""
    if rounds < 1:
        raise InputError(f"rounds cannot be {rounds}; choose 1 or more")
    tools.require_verilator()
    cases: dict[str, Callable[[], tuple[float, float | None]]] = {
        _SESSION: partial(_session, "verilator"),
        _BARE: _bare_loop,
        _PEER: _peer,
        _NOISE: _noise,
    }
    if not quick:
        cases[_LONG] = partial(_session, "verilator", blocks=10 * _BLOCKS)
        for chains in (32, 256, 512, 1024):
            blocks = max(5, _BLOCKS * 128 // chains)
            cases[f"{chains} chains"] = partial(
                _session, "verilator", antennas=2 * chains, blocks=blocks
            )
        for name, blocks in ((_STREAM, 50), (_LONG_STREAM, 500)):
            cases[name] = partial(_session, "verilator", "stream", antennas=16, blocks=blocks)
        cases["session on model"] = partial(_session, "model")
        slow = {
            "cocotb-verilator": 256,
            "cocotb-icarus": 32 * bool(tools.icarus().path),
            "amaranth": 32,
        }
        for device in filter(slow.__getitem__, slow):
            cases[f"session on {device}"] = partial(
                _session, device, blocks=2, samples=slow[device]
            )
        cases["reference allocations"] = _allocations

    rates: dict[str, list[float]] = defaultdict(list)
    memory: dict[str, list[float]] = defaultdict(list)
    for turn in range(rounds):
        for done, (name, case) in enumerate(cases.items(), 1):
            rate, peak_mb = case()
            rates[name].append(rate)
            memory[name] += [peak_mb] if peak_mb else []
            progress(turn * len(cases) + done, rounds * len(cases))

    pairs = {
        "session / cocotb peer": (rates[_SESSION], rates[_PEER]),
        "session / bare loop": (rates[_SESSION], rates[_BARE]),
        "session / NumPy noise": (rates[_SESSION], rates[_NOISE]),
        "time a sample, ten times the blocks": (rates[_SESSION], rates[_LONG]),
        "memory, ten times the blocks": (memory[_LONG], memory[_SESSION]),
        "time a sample, 1024 / 128 chains": (rates[_SESSION], rates["1024 chains"]),
        "time a sample, stream ten times as long": (rates[_STREAM], rates[_LONG_STREAM]),
        "memory, stream ten times as long": (memory[_LONG_STREAM], memory[_STREAM]),
    }
    return Benchmark(
        f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, "
        f"Verilator {tools.verilator().version}",
        {
            name: Measurement(
                statistics.median(r := rates[name]), min(r), max(r), max(memory[name], default=None)
            )
            for name in cases
        },
        {name: float(np.median(np.divide(*pair))) for name, pair in pairs.items() if all(pair)},
    )


def _session(device: str, job: str = "run", **settings: int) -> tuple[float, float]:
    scenario = json.dumps({"samples": _SAMPLES, "blocks": _BLOCKS} | settings)
    command = [sys.executable, "-m", "beambits_sim.benchmark.probe", job, device, scenario]
    # Building first keeps the compiler's memory out of the figure.
    Device(device).prepare(hello_for(Scenario(**json.loads(scenario))))
    with scratch_folder("bench") as folder:
        output = run_tool(f"A session on {device}", command, folder, limit_s=_TIME_LIMIT_S)
    rate, peak_mb = json.loads(output.splitlines()[-1])
    return rate, peak_mb


def _bare_loop() -> tuple[float, None]:
    """The harness on a session's own voltages, a whole block a call. Only those calls are timed."""
    scenario = Scenario(samples=_SAMPLES, blocks=_BLOCKS)
    seconds = 0.0
    with LocalDevice("verilator", Source(Design())).open() as backend:
        backend.start(hello_for(scenario))
        for block in known_blocks(Channels(scenario)):
            block.bits = backend.allocate(block.allocation.gains[None])[0].astype(np.int64)
            voltages = np.concatenate([piece.inputs for piece in block.pieces(block.bits)])
            started = time.perf_counter()
            backend.convert(voltages, True)
            seconds += time.perf_counter() - started
    return _BLOCKS * _SAMPLES * scenario.chains / seconds, None


def _peer() -> tuple[float, None]:
    simulation = build_simulation("verilator", Source(Design()).text())
    env = simulation.environment(
        ["beambits_sim.benchmark.peer"], {"COCOTB_TEST_FILTER": "one_await"}
    )
    with scratch_folder("bench") as folder:
        run_tool("The cocotb peer", simulation.command, folder, limit_s=_TIME_LIMIT_S, env=env)
        if not (rate := Path(folder, "rate.txt")).exists():
            raise DeviceError("the cocotb peer failed; run beambits verify")
        return float(rate.read_text()), None


def _noise() -> tuple[float, None]:
    rng, block = np.random.default_rng(0), np.empty((_SAMPLES, 128, 2), dtype=np.float32)
    started = time.perf_counter()
    for _ in range(_BLOCKS):
        rng.standard_normal(out=block, dtype=np.float32)
    return _BLOCKS * block.size / 2 / (time.perf_counter() - started), None


def _allocations() -> tuple[float, None]:
    scenario = Scenario(blocks=2000)
    gains = np.array([row for _, row in scheduled_gains(Channels(scenario))])
    started = time.perf_counter()
    scenario.policy.bits(gains)
    return len(gains) / (time.perf_counter() - started), None
