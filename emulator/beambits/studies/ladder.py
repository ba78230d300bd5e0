"""What each step up the ladder saves, and the picture of that."""

from typing import Any

from matplotlib.axes import Axes

from beambits.results.plotting import COLOURS
from beambits.results.ratio_estimate import RatioEstimate
from beambits.studies.designs import RUNGS, Performance
from beambits.studies.search.search import Goal, Search

_HATCHES = ("", "//", "xx", "..")


def steps(search: Search, architecture: str) -> dict[str, dict[str, float] | None]:
    """For each rung above the first, the share of the power of the one before that it ``saves``.

    ``resolution`` is the whole way from ``gating`` to ``chains``: what adaptive ADCs are worth.
    """
    best = {rung: search.cheapest(Goal(architecture, rung)) for rung in RUNGS}
    pairs = dict(zip(RUNGS[1:], RUNGS, strict=False))
    found = {rung: _saving(search, best[before], best[rung]) for rung, before in pairs.items()}
    return found | {"resolution": _saving(search, best[RUNGS[1]], best[RUNGS[-1]])}


def _saving(
    search: Search, before: Performance | None, after: Performance | None
) -> dict[str, float] | None:
    """On other drops the two would differ in score too. The margin counts that, at its price."""
    if not before or not after:
        return None
    saved_w = before.joules / before.seconds - after.joules / after.seconds
    price, is_fair = after.design.price or before.design.price, search.evaluator.link.scenario.fair
    if price and is_fair == (search.aim.measure != "throughput"):
        gained = after.bits / after.seconds - before.bits / before.seconds
        if is_fair:
            gained = after.log_rates - before.log_rates
        saved_w = saved_w + (gained - gained.mean()) / price
    estimate = RatioEstimate()
    estimate.add(saved_w, before.joules / before.seconds)
    watts = [search.evaluator.measured[each.design].power_w for each in (before, after)]
    if not watts[0]:
        return {"saves": 0.0, "margin": 0.0}
    return {"saves": 1 - watts[1] / watts[0], "margin": estimate.margin}


def draw_ladder(answer: dict[str, Any], axes: Axes) -> None:
    """Each architecture's rungs, as shares of the power of its lowest one that meets the target."""
    ladders = {name: rungs for name, rungs in answer["ladder"].items() if rungs[RUNGS[-1]]}
    draw_rungs({name.capitalize(): rungs for name, rungs in ladders.items()}, axes)


def draw_rungs(ladders: dict[str, dict[str, Any]], axes: Axes) -> None:
    """A group of bars for each of the labelled ``ladders``. Each bar says its watts."""
    for index, rung in enumerate(RUNGS):
        places, shares, labels = [], [], []
        for at, rungs in enumerate(ladders.values()):
            if rungs[rung]:
                most = max(each["measured_power_w"] for each in rungs.values() if each) or 1
                places.append(at + 0.21 * (index - 1.5))
                shares.append(100 * rungs[rung]["measured_power_w"] / most)
                labels.append(f"{rungs[rung]['measured_power_w']:.3g} W")
        look: dict[str, Any] = {"color": COLOURS[index], "hatch": _HATCHES[index]}
        bars = axes.bar(places, shares, 0.2, label=rung, edgecolor="white", **look)
        axes.bar_label(bars, labels, fontsize=8, rotation=90, padding=3)
    axes.set_xticks(range(len(ladders)), list(ladders))
    axes.set_yticks(range(0, 101, 20))
    axes.set(xlabel="Receiver", ylabel="Power, over the lowest rung's (%)", ylim=(0, 135))
    axes.grid(visible=False, axis="x")
    axes.legend(fontsize=9, ncols=len(RUNGS), loc="upper center", frameon=False)
