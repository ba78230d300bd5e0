"""The saving of each step up the ladder, and its picture."""

import itertools
from typing import Any

from matplotlib.axes import Axes

from beambits.results.plotting import COLOURS
from beambits.results.ratio_estimate import RatioEstimate
from beambits.studies.designs import FIXED_IN_CORE, IN_CORE, RUNGS, Goal
from beambits.studies.performance import Performance
from beambits.studies.search.search import Search

_HATCHES = ("", "//", "xx", "..")


def steps(search: Search, architecture: str) -> dict[str, dict[str, Any] | None]:
    """Returns for each rung above the first the share of the last rung's power that it ``saves``.

    ``resolution`` is the whole way from ``gating`` to ``chains``: what adaptive ADCs are worth.
    ``in_core`` is from fixed ADCs in the core to the cheapest design there. ``by_part`` splits each
    saving among the receiver's parts.
    """
    pairs = {rung: (before, rung) for before, rung in itertools.pairwise(RUNGS)}
    pairs |= {"resolution": (RUNGS[1], RUNGS[-1]), IN_CORE: (FIXED_IN_CORE, IN_CORE)}
    return {
        step: saving(search, *(search.cheapest(Goal(architecture, kind)) for kind in kinds))
        for step, kinds in pairs.items()
    }


def saving(
    search: Search, before: Performance | None, after: Performance | None
) -> dict[str, Any] | None:
    """Returns the share of one confirmed design's power that another saves, if both exist.

    On other drops the two would differ in score too. The margin counts that, at its price.
    """
    if not before or not after:
        return None
    saved_w = before.joules / before.seconds - after.joules / after.seconds
    price, is_fair = after.design.price or before.design.price, search.evaluator.link.scenario.fair
    if price and is_fair == (search.requirement.measure != "throughput"):
        gained = after.bits / after.seconds - before.bits / before.seconds
        if is_fair:
            gained = after.log_rates - before.log_rates
        saved_w = saved_w + (gained - gained.mean()) / price
    estimate = RatioEstimate()
    estimate.add(saved_w, before.joules / before.seconds)
    old, new = (search.evaluator.parts_w(each.design) for each in (before, after))
    by_part = {part: (old[part] - new[part]) / (old["total"] or 1) for part in old}
    saves = by_part.pop("total")
    return {"saves": saves, "margin": estimate.margin if old["total"] else 0.0, "by_part": by_part}


def draw_ladder(answer: dict[str, Any], axes: Axes) -> None:
    """Draws each architecture's rungs, as shares of the power of its lowest rung."""
    ladders = {name: rungs for name, rungs in answer["ladder"].items() if rungs[RUNGS[-1]]}
    draw_rungs({name.capitalize(): rungs for name, rungs in ladders.items()}, axes)


def draw_rungs(ladders: dict[str, dict[str, Any]], axes: Axes) -> None:
    """Draws a group of bars for each of the labelled ``ladders``. Each bar says its watts."""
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
