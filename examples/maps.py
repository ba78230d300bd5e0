"""Draws the maps of docs/payoff.md, in the folder that is its argument.

A map that is there already is not made again, and one that was interrupted resumes.
"""

import json
import math
import sys
from pathlib import Path

from matplotlib.figure import Figure

from beambits import load_scenario
from beambits.results.plotting import style
from beambits_sim import study

LINK = load_scenario(Path(__file__).with_name("blocked_link.toml"))
PASSIVE = {"phase_shifter_mw": 0, "insertion_loss_db": 8, "lna_gain_db": 20}
NR = {"waveform": "ofdm", "resource_blocks": 66, "blocker_band": "adjacent"}
BURST_S = 10e-6
LATE = {"blocker_burst_s": BURST_S, "control_interval_s": 256e-9, "samples": 2048, "doppler_hz": 0}
PARTS = {"blocker_db": [10, 20, 30, 40], "adc_fj_per_step": [15, 65, 494, 2000]}

# Each map's scenario, drops and grid.
MAPS = {
    "active": (LINK, 16, PARTS),
    "passive": (LINK.replace(**PASSIVE), 16, PARTS),
    "nr": (LINK.replace(**NR), 6, PARTS),
    "reaction": (
        LINK.replace(array="2x4", **LATE),
        4,
        {"blocker_db": [30], "clock_mhz": [1000, 300, 100, 40, 17]},
    ),
}

# The clocks that an allocation takes in the default core.
CLOCKS = {"dynamic-range": 138, "Algorithm 1": 815}


def cells_of(name, out):
    if not (out / name / "map.json").exists():
        scenario, drops, grid = MAPS[name]
        study("payoff", out / name, scenario=scenario, drops=drops, vary=grid, progress=True)
    return json.loads((out / name / "map.json").read_text())["cells"]


def draw_levels(cells, point, axes):
    """Draws a line for each level of the blocker, through the ``point`` of each of its cells."""
    for index, level in enumerate(PARTS["blocker_db"]):
        own = [point(cell) for cell in cells if cell["settings"]["blocker_db"] == level]
        if points := sorted(filter(None, own)):
            axes.plot(*zip(*points, strict=True), label=f"{level:g} dB", **style(index))
    axes.grid(alpha=0.3)
    axes.set(ylim=(-2, 80), ylabel="Power saved (%)")


def draw_shares(cells, receiver, step, title, axes):
    def point(cell):
        fixed, saved = cell["ladder"][receiver]["fixed"], cell["steps"][receiver][step]
        if not (fixed and saved):
            return None
        return 100 * fixed["parts_w"]["adc"] / fixed["measured_power_w"], 100 * saved["saves"]

    draw_levels(cells, point, axes)
    axes.set(xlim=(0, 100), xlabel="Fixed ADCs' share of the power (%)")
    axes.set_title(title, fontsize=10)


def draw_reaction(cells, axes):
    """Draws what the core saves a digital receiver. Its time is that of dynamic-range's clocks."""

    def point(cell):
        saved, interval_s = cell["steps"]["digital"]["in_core"], LATE["control_interval_s"]
        clocks_s = CLOCKS["dynamic-range"] / (1e6 * cell["settings"]["clock_mhz"])
        reaction_s = math.ceil(clocks_s / interval_s) * interval_s
        return saved and (reaction_s / BURST_S, 100 * saved["saves"])

    draw_levels(cells, point, axes)
    for name, clocks in CLOCKS.items():
        axes.axvline(place := clocks / 100e6 / BURST_S, color="grey", linestyle="--")
        axes.text(place, 78, f"{name} at 100 MHz ", rotation=90, ha="right", va="top", fontsize=9)
    axes.set(xscale="log", xlim=(0.02, 1), xlabel="Reaction time over the burst's length")
    axes.set_xticks([0.02, 0.05, 0.1, 0.2, 0.5, 1], ["0.02", "0.05", "0.1", "0.2", "0.5", "1"])
    axes.set_xticks([], minor=True)
    axes.set_title("Digital, the core's allocators, late", fontsize=10)


def save(path, rows, panels):
    columns = len(panels) // rows
    figure = Figure(figsize=(3.9 * columns, 3.3 * rows), layout="constrained")
    for (draw, *given), axes in zip(panels, figure.subplots(rows, columns).flat, strict=True):
        draw(*given, axes)
    figure.axes[0].legend(title="Blocker", fontsize=9, loc="upper left")
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    out = Path(sys.argv[1])
    active, passive, nr, reaction = (cells_of(name, out) for name in MAPS)
    digital = draw_shares, active, "digital", "resolution", "Digital, the optimiser, in no time"
    core = draw_shares, active, "digital", "in_core", "Digital, the core's allocators, in no time"
    save(out / "map.png", 1, [digital, core, (draw_reaction, reaction)])
    others = [
        (active, "hybrid", "Hybrid, active phase shifters"),
        (passive, "hybrid", "Hybrid, passive phase shifters"),
        (nr, "digital", "Digital, NR carrier of 100 MHz"),
    ]
    panels = [(draw_shares, cells, name, "resolution", title) for cells, name, title in others]
    save(out / "map_others.png", 1, panels)
