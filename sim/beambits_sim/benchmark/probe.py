"""One session or stream in a process of its own, so that its memory is its own."""

import json
import sys
from pathlib import Path

import numpy as np

from beambits import Scenario
from beambits.baseband.modulation import complex_normal
from beambits.files.output import to_json
from beambits.files.sigmf_writer import start_sigmf
from beambits.results.result import Result
from beambits.streaming.stream import StreamResult
from beambits_sim.benchmark.memory import MemoryWatch
from beambits_sim.commands.run import run
from beambits_sim.commands.stream import stream


def _record_noise(scenario: Scenario) -> str:
    block = complex_normal(np.random.default_rng(0), (scenario.samples, scenario.antennas))
    dataset = start_sigmf(Path(), "noise", "cf32_le", scenario.antennas, None, "Noise")
    for _ in range(scenario.blocks):
        dataset.write(block)
    dataset.commit()
    dataset.close()
    return "noise"


def main(job: str, device: str, settings: str) -> None:
    scenario, watch = Scenario(**json.loads(settings)), MemoryWatch()
    result: Result | StreamResult
    if job == "stream":
        result = stream(_record_noise(scenario), scenario, device, out="out", progress=watch)
    else:
        result = run(scenario, device, progress=watch)
    result.require()
    sys.stdout.write(to_json([result.samples_per_s, max(watch.samples_mb)]))


if __name__ == "__main__":
    main(*sys.argv[1:])
