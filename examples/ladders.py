"""Makes the table and the picture of docs/payoff.md, in the folder that is its argument.

A study whose answer is there already is not run again.
"""

import json
import sys
from pathlib import Path

from matplotlib.figure import Figure

from beambits import Scenario
from beambits.studies.ladder import draw_rungs
from beambits_sim import study

PANEL = {
    "array": "8x8",
    "channel_model": "geometric",
    "power_control": 0.8,
    "snr_db": 0,
    "combiner": "lmmse",
    "max_bits": 8,
}
CALM = Scenario(**PANEL)
BLOCKED = {"blockers": 1, "blocker_duty": 0.25, "activity": 0.6}
# Each link's scenario, its drops, and its target in Gbit/s.
LINKS = {
    "Calm": (CALM, 30, 37),
    "Blocked": (CALM.replace(**BLOCKED), 30, 23.5),
    "Blocked, quick toggles": (CALM.replace(**BLOCKED, switch_duration_s=1e-9), 30, 23.5),
    "Calm, estimated": (CALM.replace(csi="estimated"), 10, 34),
}


def answer_for(name, out):
    folder = out / name.lower().replace(",", "").replace(" ", "-")
    if not (folder / "payoff.json").exists():
        scenario, drops, gbps = LINKS[name]
        study("payoff", folder, scenario=scenario, drops=drops, target_gbps=gbps, progress=True)
    return json.loads((folder / "payoff.json").read_text())


def table_rows(name, answer):
    for architecture, rungs in answer["ladder"].items():
        if all(rungs.values()):
            designs = *rungs.values(), answer["in_core"][architecture]
            watts = " | ".join(
                f"{each['measured_power_w']:.4g}" if each else "" for each in designs
            )
            step = answer["steps"][architecture]["resolution"]
            saved = f"{100 * step['saves']:.1f} ± {100 * step['margin']:.1f}"
            yield f"| {name} | {architecture} | {watts} | {saved} |"
            name = ""


if __name__ == "__main__":
    out = Path(sys.argv[1])
    answers = {name: answer_for(name, out) for name in LINKS}
    for name, answer in answers.items():
        print(*table_rows(name, answer), sep="\n")
    figure = Figure(figsize=(9, 4), layout="constrained")
    digital = {
        name.replace(", ", ",\n"): each["ladder"]["digital"] for name, each in answers.items()
    }
    draw_rungs(digital, axes := figure.subplots())
    axes.set(xlabel="Link", title="A digital receiver's least power on each rung")
    figure.savefig(out / "ladders.png", dpi=100)
