"""One session or stream in a process of its own, so that its memory is its own."""

import json
import pickle
import sys
import time
from pathlib import Path
from typing import Literal

import numpy as np

from beambits import Scenario
from beambits.baseband.modulation import complex_normal
from beambits.files.output import to_json
from beambits.files.sigmf_writer import start_sigmf
from beambits.plan.hello import hello_for
from beambits.plan.resolver import samples_per_allocation
from beambits.results.result import Result
from beambits.streaming.result import StreamResult
from beambits_sim.benchmark.memory import MemoryWatch
from beambits_sim.commands.run import run
from beambits_sim.commands.stream import stream
from beambits_sim.devices.device import Device
from beambits_sim.embedding.front_end import FrontEnd
from beambits_sim.toolchain.processes import run_tool
from beambits_sim.toolchain.scratch import scratch_folder

Workload = Literal["run", "stream", "stream to a folder", "front end"]
TIME_LIMIT_S = 1800.0


def _record_noise(scenario: Scenario) -> str:
    block = complex_normal(np.random.default_rng(0), (scenario.samples, scenario.antennas))
    dataset = start_sigmf(Path(), "noise", "cf32_le", scenario.antennas, None, "Noise")
    for _ in range(scenario.blocks):
        dataset.write(block)
    dataset.commit()
    dataset.close()
    return "noise"


def _call_front_end(scenario: Scenario, device: Device, watch: MemoryWatch) -> float:
    block = complex_normal(np.random.default_rng(0), (scenario.samples, scenario.antennas))
    with FrontEnd(scenario, device) as front_end:
        started = time.perf_counter()
        for done in range(1, scenario.blocks + 1):
            front_end(block)
            watch(done, scenario.blocks)
        seconds = time.perf_counter() - started
    result = front_end.result()
    result.require()
    return result.samples / seconds


def _measure(
    job: Workload, scenario: Scenario, device: Device, workers: int
) -> tuple[float, float]:
    watch = MemoryWatch()
    result: Result | StreamResult
    if job == "front end":
        return _call_front_end(scenario, device, watch), max(watch.samples_mb)
    if job == "run":
        result = run(scenario, device, workers=workers, progress=watch)
    else:
        out = "out" if job == "stream to a folder" else None
        result = stream(_record_noise(scenario), scenario, device, out=out, progress=watch)
    result.require()
    return result.samples_per_s or 0.0, max(watch.samples_mb)


def measure_apart(
    job: Workload, scenario: Scenario, device: Device | str = "verilator", workers: int = 1
) -> tuple[float, float]:
    """Complex samples a second, and the peak memory in MB of the job and all that it started."""
    device = Device.of(device)
    # Building first keeps the compiler's memory out of the figure.
    device.choice().fitted(hello_for(scenario), samples_per_allocation(scenario)).built()
    with scratch_folder("bench") as folder:
        (folder / "job.pickle").write_bytes(pickle.dumps((job, scenario, device, workers)))
        command = [sys.executable, "-m", __name__]
        env = {"OPENBLAS_NUM_THREADS": "1"}
        run_tool(f"A session on {device.name}", command, folder, limit_s=TIME_LIMIT_S, env=env)
        rate, peak_mb = json.loads((folder / "result.json").read_text())
    return rate, peak_mb


if __name__ == "__main__":
    measured = _measure(*pickle.loads(Path("job.pickle").read_bytes()))
    Path("result.json").write_text(to_json(measured))
