"""Speed and memory over those of a release, in turns: ``beside.py CHECKOUT [ROUNDS [PATTERN]]``."""

import json
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from beambits import Scenario, predict
from beambits_sim import study
from beambits_sim.benchmark import suite

OFDM = Scenario(waveform="ofdm", array="16x16", channel_model="geometric", combiner="lmmse")


def timed(work):
    """How often a second, and this process's peak memory in MB."""
    started = time.perf_counter()
    work()
    seconds = time.perf_counter() - started
    return 1 / seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def prediction(scenario):
    with warnings.catch_warnings(action="ignore"):
        predict(scenario.replace(blocks=1))  # For the imports.
    return timed(partial(predict, scenario))


def payoff(scenario):
    with tempfile.TemporaryDirectory() as out:
        return timed(partial(study, "payoff", out, "verilator", scenario=scenario))[0], np.nan


CASES = {
    "the session": partial(suite.measure_apart, "run", suite._BASE),
    **suite._paths(),
    "predict": partial(prediction, Scenario(blocks=5000)),
    "predict, OFDM and LMMSE": partial(prediction, OFDM.replace(blocks=40, blocks_per_drop=10)),
    "payoff": partial(payoff, Scenario()),
    "payoff, OFDM": partial(payoff, Scenario(waveform="ofdm", array="8x8")),
}


def measured(checkout, case):
    path = os.pathsep.join(str(Path(checkout, top).resolve()) for top in ("emulator", "rtl", "sim"))
    command, env = [sys.executable, __file__, "--case", case], os.environ | {"PYTHONPATH": path}
    return json.loads(subprocess.check_output(command, env=env, timeout=1800))


def compare(release, rounds=5, pattern=""):
    here = Path(__file__).parents[2]
    for case in filter(re.compile(pattern).search, CASES):
        turns = [(measured(here, case), measured(release, case)) for _ in range(int(rounds))]
        speed, memory = np.median([np.divide(*both) for both in turns], axis=0)
        print(f"{case:28} speed {speed:.2f}, memory {memory:.2f}", flush=True)


if __name__ == "__main__":
    if sys.argv[1] == "--case":
        print(json.dumps(CASES[sys.argv[2]]()))
    else:
        compare(*sys.argv[1:])
