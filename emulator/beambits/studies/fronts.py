"""Each architecture's most throughput for its power."""

from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from beambits.allocation.table import FIXED
from beambits.results.display import ResultRow
from beambits.results.plotting import style


def front(rows: Iterable[ResultRow], score: str = "throughput_bps") -> list[ResultRow]:
    """Returns the designs that no other beats in both ``score`` and power, the cheapest first."""
    best: list[ResultRow] = []
    for each in sorted(rows, key=lambda each: (each["power_w"], -each[score])):
        if not best or each[score] > best[-1][score]:
            best.append(each)
    return best


def draw_fronts(rows: list[ResultRow], answer: dict[str, Any], axes: Axes) -> None:
    """Draws the designs that the search evaluated, most of which lie near the target."""
    is_sum = answer["measure"] == "throughput"
    score, target = "throughput_bps" if is_sum else "geometric_mean_bps", answer["target_bps"] / 1e9
    for index, name in enumerate(answer["rivals"]):
        own = [row for row in rows if row["architecture"] == name]
        fixed = [row for row in own if row["allocator"] == FIXED]
        for some, line, label in ((own, "-", name), (fixed, ":", None)):
            points = front(some, score)
            x, y = [p["power_w"] for p in points], [p[score] / 1e9 for p in points]
            axes.plot(x, y, linestyle=line, markersize=4, label=label, **style(index))
    axes.plot([], [], ":", color="grey", label="fixed ADCs only")
    axes.axhline(target, color="grey", linestyle="--", label="the target")
    ylabel = "Throughput (Gbit/s)" if is_sum else "A user's geometric mean (Gbit/s)"
    axes.set(xlabel="Power (W)", ylabel=ylabel, xscale="log")
    floor = 0.75 * target
    axes.set_ylim(floor, 1.05 * max(row[score] for row in rows) / 1e9)
    shown = [row["power_w"] for row in rows if row[score] >= floor * 1e9]
    if min(shown) > 0:
        axes.set_xlim(min(shown) / 1.5, None)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_title("Fronts of the designs evaluated, by analysis", fontsize=11)
    axes.legend(fontsize=9, loc="lower right")
