"""Each architecture's most throughput for its power."""

from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from beambits.allocation.table import FIXED
from beambits.results.display import ResultRow
from beambits.results.plotting import literal, style
from beambits.studies.designs import ReceiverDesign

_OFFSETS = (-26, 6), (-10, 24), (22, -34), (30, -14)  # Points. Named designs lie close together.


def front(rows: Iterable[ResultRow]) -> list[ResultRow]:
    """The designs that no other beats in both throughput and power, the cheapest first."""
    best: list[ResultRow] = []
    for each in sorted(rows, key=lambda each: (each["power_w"], -each["throughput_bps"])):
        if not best or each["throughput_bps"] > best[-1]["throughput_bps"]:
            best.append(each)
    return best


def draw_fronts(rows: list[ResultRow], answer: dict[str, Any], axes: Axes) -> None:
    """Named designs are at their measured figures, with a letter that the legend explains."""
    rivals, kept = answer["rivals"], 1 - answer["loss"]
    most = answer["reference"]["predicted_throughput_bps"] / 1e9
    for index, name in enumerate(rivals):
        own = [row for row in rows if row["architecture"] == name]
        fixed = [row for row in own if row["allocator"] == FIXED]
        for points, line, label in ((front(own), "-", name), (front(fixed), ":", None)):
            x, y = [p["power_w"] for p in points], [p["throughput_bps"] / 1e9 for p in points]
            axes.plot(x, y, linestyle=line, markersize=4, label=label, **style(index))
    axes.plot([], [], ":", color="grey", label="fixed ADCs only")
    axes.axhline(kept * most, color="grey", linestyle="--", label="the target")
    named = [answer["reference"], *(each for both in rivals.values() for each in both.values())]
    places = {
        ReceiverDesign(**each["design"]): (
            each["measured_power_w"],
            each["measured_throughput_bps"] / 1e9,
        )
        for each in named
        if each
    }
    for number, (design, at) in enumerate(sorted(places.items(), key=lambda each: each[1])):
        letter = chr(ord("A") + number)
        colour = style(list(rivals).index(design.architecture))["color"]
        label = f"{letter}: {literal(design)}"
        axes.plot(*at, "*", color=colour, markeredgecolor="black", markersize=13, label=label)
        axes.annotate(
            letter,
            at,
            _OFFSETS[number % len(_OFFSETS)],
            textcoords="offset points",
            ha="center",
            weight="bold",
            arrowprops={"arrowstyle": "-", "linewidth": 0.6, "shrinkB": 6},
        )
    axes.set(xlabel="Power (W)", ylabel="Throughput (Gbit/s)", xscale="log")
    floor = max(0, kept - 0.45) * most
    axes.set_ylim(floor, 1.08 * max(row["throughput_bps"] for row in rows) / 1e9)
    shown = [row["power_w"] for row in rows if row["throughput_bps"] >= floor * 1e9]
    if min(shown) > 0:
        axes.set_xlim(min(shown) / 1.5, None)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_title("Fronts of the designs evaluated, by analysis; stars are measured", fontsize=11)
    axes.legend(fontsize=9, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
