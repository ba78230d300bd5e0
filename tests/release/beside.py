"""Speed and memory over those of a release, in turns: ``beside.py CHECKOUT [ROUNDS [PATTERN]]``.

Each case gives a rate and a peak of memory in MB. A whole job's rate is one over its seconds.
"""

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

HERE = Path(__file__).parents[2]
EXAMPLE = HERE / "examples" / "allocator"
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


def run(*flags, **variables):
    command = [sys.executable, "-m", "beambits_sim", "run", "--device", "verilator", *flags]
    subprocess.run(
        command, env=os.environ | variables, capture_output=True, check=True, timeout=900
    )


def first_run():
    with tempfile.TemporaryDirectory() as cache:
        return timed(partial(run, BEAMBITS_CACHE=cache))[0], np.nan


def run_after_an_edit():
    """Ten blocks with the example allocator, in a form that no cache has seen."""
    with tempfile.TemporaryDirectory() as folder:
        module = Path(folder, "six_db.v")
        flags = "--allocator", f"{EXAMPLE}/rule.py:six_db", "--allocator-rtl", module
        text = (EXAMPLE / module.name).read_text()
        module.write_text(text)
        run(*flags, "--blocks", "10")
        module.write_text(text.replace("fewer", f"fewer_{time.time_ns()}"))
        return timed(partial(run, *flags, "--blocks", "10"))[0], np.nan


CASES = {
    "the session": partial(suite.measure_apart, "run", suite._BASE),
    **suite._paths(),
    "predict": partial(prediction, Scenario(blocks=5000)),
    "predict, OFDM and LMMSE": partial(prediction, OFDM.replace(blocks=40, blocks_per_drop=10)),
    "the first run": first_run,
    "a run after an edit": run_after_an_edit,
    "payoff": partial(payoff, Scenario()),
    "payoff, OFDM": partial(payoff, Scenario(waveform="ofdm", array="8x8")),
}


def measured(checkout, case):
    path = os.pathsep.join(str(Path(checkout, top).resolve()) for top in ("emulator", "rtl", "sim"))
    command, env = [sys.executable, __file__, "--case", case], os.environ | {"PYTHONPATH": path}
    return json.loads(subprocess.check_output(command, env=env, timeout=1800))


def one_round(number, release, case):
    """The rate and the memory here, and then in the release. They take turns to go first."""
    both = [(HERE, case), (release, case)]
    if number % 2:
        return [measured(*each) for each in both[::-1]][::-1]
    return [measured(*each) for each in both]


def shown(rate):
    return f"{rate / 1e6:.1f} million a second" if rate > 1000 else f"{1 / rate:.3g} s"


def compare(release, rounds=5, pattern=""):
    for case in filter(re.compile(pattern).search, CASES):
        figures = np.array([one_round(number, release, case) for number in range(int(rounds))])
        (rate, peak_mb), (their_rate, _) = np.median(figures, axis=0)
        speeds, memories = (figures[:, 0] / figures[:, 1]).T
        line = f"{case:24} speed {np.median(speeds):.2f} ({speeds.min():.2f} to {speeds.max():.2f})"
        line += f", {shown(rate)} against {shown(their_rate)}"
        if np.isfinite(peak_mb):
            line += f"; memory {np.median(memories):.2f}, {peak_mb:.0f} MB"
        print(line, flush=True)


if __name__ == "__main__":
    if sys.argv[1] == "--case":
        print(json.dumps(CASES[sys.argv[2]]()))
    else:
        compare(*sys.argv[1:])
