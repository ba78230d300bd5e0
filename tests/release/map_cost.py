"""The time of a 5 × 5 map, in studies of one of its cells: ``map_cost.py [DROPS]``.

The studies are those of the map's diagonal, and half of them run before the map.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from beambits import load_scenario
from beambits_sim import study

LINK = load_scenario(Path(__file__).parents[2] / "examples" / "blocked_link.toml")
GRID = {"blocker_db": [0, 10, 20, 30, 40], "adc_fj_per_step": [15, 65, 200, 494, 2000]}


def seconds(scenario, drops, **more):
    with tempfile.TemporaryDirectory() as out, warnings.catch_warnings(action="ignore"):
        started = time.perf_counter()
        study("payoff", out, "verilator", scenario=scenario, drops=drops, **more)
        return time.perf_counter() - started


def compare(drops=16):
    diagonal = zip(*GRID.values(), strict=True)
    cells = [LINK.replace(**dict(zip(GRID, values, strict=True))) for values in diagonal]
    seconds(cells[-1], 2)  # For the imports and the builds.
    studies = [seconds(cell, drops) for cell in cells[::2]]
    whole = seconds(LINK, drops, vary=GRID)
    studies += [seconds(cell, drops) for cell in cells[1::2]]
    print(f"the map takes {whole:.0f} s, which is {whole / np.mean(studies):.1f} studies")


if __name__ == "__main__":
    compare(*map(int, sys.argv[1:]))
