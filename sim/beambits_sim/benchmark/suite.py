"""The measurements of ``beambits bench``."""

import os
import platform
import statistics
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from beambits.base.calls import public
from beambits.base.errors import InputError
from beambits.base.progress import Progress, no_progress
from beambits.scenario.settings import Scenario
from beambits_sim.benchmark import yardsticks
from beambits_sim.benchmark.probe import measure_apart
from beambits_sim.devices.device import Device
from beambits_sim.toolchain import tools

_TimedCase = Callable[[], tuple[float, float | None]]

_BASE = Scenario(samples=4096, blocks=30)
_LATE = _BASE.replace(
    control_interval_s=256e-9, blockers=1, blocker_duty=0.25, blocker_burst_s=2e-5
)
_TIMED, _LONG_TIMED = "intervals of 256 samples", "intervals, ten times the blocks"
_SESSION, _BARE = "session on verilator", "bare C++ loop"
_PEER, _NOISE = "cocotb peer", "NumPy noise"
_LONG = "ten times the blocks"
_STREAM, _LONG_STREAM = "stream of 16 antennas", "stream ten times as long"


@dataclass(frozen=True)
class Measurement:
    """One case's rate: the median over the rounds, with the least and the most.

    ``peak_mb`` is the memory of the model and the device together.
    """

    per_s: float
    low: float
    high: float
    peak_mb: float | None


@dataclass(frozen=True)
class Benchmark:
    """The result of a benchmark.

    ``rates`` are complex samples a second, but for the reference's allocations.

    ``ratios`` are medians of ratios taken within each round.
    """

    machine: str
    rates: dict[str, Measurement]
    ratios: dict[str, float]


@public
def bench(*, rounds: int = 3, quick: bool = False, progress: Progress = no_progress) -> Benchmark:
    """Measures every case once a round. ``quick`` keeps only the session and its yardsticks."""
    if rounds < 1:
        raise InputError(f"rounds cannot be {rounds}; choose 1 or more")
    tools.require_verilator()
    timed_sessions: list[float] = []

    def bare_loop() -> tuple[float, None]:
        rate, session = yardsticks.bare_loop(_BASE)
        timed_sessions.append(session)
        return rate, None

    paths = {} if quick else _paths()
    cases: dict[str, _TimedCase] = {
        _SESSION: partial(measure_apart, "run", _BASE),
        _BARE: bare_loop,
        _PEER: lambda: (yardsticks.cocotb_peer(), None),
        _NOISE: lambda: (yardsticks.numpy_noise(_BASE), None),
        **paths,
    }
    if not quick:
        cases |= _sizes_and_devices()

    rates: dict[str, list[float]] = defaultdict(list)
    memory: dict[str, list[float]] = defaultdict(list)
    for turn in range(rounds):
        for done, (name, case) in enumerate(cases.items(), 1):
            rate, peak_mb = case()
            rates[name].append(rate)
            if peak_mb:
                memory[name].append(peak_mb)
            progress(turn * len(cases) + done, rounds * len(cases))

    pairs = {
        "session / cocotb peer": (rates[_SESSION], rates[_PEER]),
        "session / bare loop": (timed_sessions, rates[_BARE]),
        "session / NumPy noise": (rates[_SESSION], rates[_NOISE]),
        **{f"{name} / session": (rates[name], rates[_SESSION]) for name in paths},
        "time a sample, ten times the blocks": (rates[_SESSION], rates[_LONG]),
        "memory, ten times the blocks": (memory[_LONG], memory[_SESSION]),
        "memory, intervals, ten times the blocks": (memory[_LONG_TIMED], memory[_TIMED]),
        "time a sample, 1024 / 128 chains": (rates[_SESSION], rates["1024 chains"]),
        "time a sample, stream ten times as long": (rates[_STREAM], rates[_LONG_STREAM]),
        "memory, stream ten times as long": (memory[_LONG_STREAM], memory[_STREAM]),
    }
    return Benchmark(
        f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, "
        f"Verilator {tools.verilator().version}",
        {
            name: Measurement(
                per_s=statistics.median(rates[name]),
                low=min(rates[name]),
                high=max(rates[name]),
                peak_mb=max(memory[name], default=None),
            )
            for name in cases
        },
        {name: float(np.median(np.divide(*pair))) for name, pair in pairs.items() if all(pair)},
    )


def _paths() -> dict[str, _TimedCase]:
    """The other ways through the same 128 chains."""
    run = partial(measure_apart, "run")
    cores = max(2, os.cpu_count() or 1)
    signal = _BASE.replace(antennas=256, blocks=20)
    ofdm = Scenario(waveform="ofdm", array="16x16", channel_model="geometric", blocks=6)
    flawed = _BASE.replace(comparator_offset_lsb=0.5, comparator_noise_lsb=0.25, blocks=8)
    drops = _BASE.replace(blocks=100 * cores, blocks_per_drop=10)
    return {
        "binary converters": partial(run, _BASE, Device("verilator", converter="binary")),
        "stream of 256 antennas": partial(measure_apart, "stream", signal),
        "FrontEnd, 256 antennas": partial(measure_apart, "front end", signal),
        "OFDM, known channel": partial(run, ofdm),
        "OFDM, estimated channel": partial(run, ofdm.replace(csi="estimated")),
        "blocks of 64 samples": partial(run, _BASE.replace(samples=64, blocks=800)),
        "flawed comparators": partial(run, flawed),
        _TIMED: partial(run, _LATE),
        f"{_TIMED}, dynamic-range": partial(
            run, _LATE.replace(allocator="dynamic-range", budget_bits=6)
        ),
        "a worker for each core": partial(run, drops, workers=cores),
    }


def _sizes_and_devices() -> dict[str, _TimedCase]:
    run = partial(measure_apart, "run")
    cases: dict[str, _TimedCase] = {_LONG: partial(run, _BASE.replace(blocks=10 * _BASE.blocks))}
    cases[_LONG_TIMED] = partial(run, _LATE.replace(blocks=10 * _BASE.blocks))
    for chains in (32, 256, 512, 1024):
        blocks = max(5, _BASE.blocks * 128 // chains)
        cases[f"{chains} chains"] = partial(run, _BASE.replace(antennas=2 * chains, blocks=blocks))
    for name, blocks in ((_STREAM, 50), (_LONG_STREAM, 500)):
        signal = _BASE.replace(antennas=16, blocks=blocks)
        cases[name] = partial(measure_apart, "stream to a folder", signal)
    cases["session on model"] = partial(run, _BASE, "model")
    for device, samples in (("cocotb-verilator", 256), ("cocotb-icarus", 32), ("amaranth", 32)):
        if device != "cocotb-icarus" or tools.icarus().path:
            short = _BASE.replace(blocks=2, samples=samples)
            cases[f"session on {device}"] = partial(run, short, device)
    cases["reference allocations"] = lambda: (yardsticks.reference_allocations(), None)
    return cases
