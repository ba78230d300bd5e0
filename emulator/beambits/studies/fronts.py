"""Each architecture's most throughput for its power."""

from collections.abc import Iterable

from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from beambits.results.plotting import literal, new_figure, style, to_png
from beambits.studies.designs import Performance
from beambits.studies.search.search import Goal, Search


def front(designs: Iterable[Performance]) -> list[Performance]:
    """Those that no other beats in both throughput and power, the cheapest first."""
    best: list[Performance] = []
    for each in sorted(designs, key=lambda each: (each.power_w, -each.throughput_bps)):
        if not best or each.throughput_bps > best[-1].throughput_bps:
            best.append(each)
    return best


def draw_fronts(search: Search, rivals: dict[str, dict[str, Performance | None]]) -> bytes:
    """Named designs are at their measured figures, with a letter that the legend explains."""
    figure, (axes,) = new_figure(width=11, height=5)
    most = search.reference.throughput_bps / 1e9
    named = [search.reference.design]
    for index, (name, both) in enumerate(rivals.items()):
        named += [each.design for each in both.values() if each]
        for fixed, line, label in ((False, "-", name), (True, ":", None)):
            points = front(search.among(Goal(name, fixed)))
            x, y = [p.power_w for p in points], [p.throughput_bps / 1e9 for p in points]
            axes.plot(x, y, linestyle=line, markersize=4, label=label, **style(index))
    axes.plot([], [], ":", color="grey", label="fixed ADCs only")
    axes.axhline((1 - search.loss) * most, color="grey", linestyle="--", label="the target")
    for number, design in enumerate(
        sorted(set(named), key=lambda each: search.found[each].power_w)
    ):
        measured, letter = search.bench.measured[design], chr(ord("A") + number)
        at = measured.power_w, measured.throughput_bps / 1e9
        colour = style(list(rivals).index(design.architecture))["color"]
        label = f"{letter}: {literal(design)}"
        axes.plot(*at, "*", color=colour, markeredgecolor="black", markersize=13, label=label)
        offset = ((-13, 5), (13, -12))[number % 2]
        axes.annotate(letter, at, offset, textcoords="offset points", ha="center", weight="bold")
    axes.set(xlabel="Power (W)", ylabel="Throughput (Gbit/s)", xscale="log")
    floor = max(0, 0.55 - search.loss) * most
    axes.set_ylim(floor, None)
    shown = [each.power_w for each in search.found.values() if each.throughput_bps >= floor * 1e9]
    if min(shown) > 0:
        axes.set_xlim(min(shown) / 1.5, None)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_title("Fronts of the designs evaluated, by analysis; stars are measured", fontsize=11)
    axes.legend(fontsize=9, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    return to_png(figure)
