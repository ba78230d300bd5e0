"""The pictures of one result, each on axes that it is given."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from beambits.results.metrics.power import Power
from beambits.results.metrics.rates import Rates
from beambits.results.plotting import COLOURS


def draw_rates(users: list[Rates], axes: Axes) -> None:
    kinds = {"measured": "Measured", "predicted": "Predicted (AQNM)"}
    if users[0].measured is None:
        del kinds["measured"]
    for index, (kind, label) in enumerate(kinds.items()):
        places = np.arange(len(users)) + 0.4 * index - 0.2 * (len(kinds) - 1)
        heights = [getattr(rates, kind) or 0 for rates in users]
        hatch = "//" if index else None
        axes.bar(places, heights, 0.38, label=label, color=COLOURS[index], hatch=hatch)
    axes.set(xlabel="User", ylabel="Rate, log₂(1 + SINR) (bit/s/Hz)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.margins(y=0.16)
    axes.legend(loc="upper center", ncols=2)


def draw_power(power: Power, axes: Axes) -> None:
    parts = power.labelled()
    names = [label[0].upper() + label[1:] for label in parts]
    bars = axes.barh(names, list(parts.values()), color=COLOURS[0])
    axes.bar_label(bars, fmt="%.3g W", padding=3)
    axes.yaxis.set_inverted(True)
    axes.margins(x=0.15)
    axes.set(xlabel="Mean power (W)", ylabel="Part")


def draw_bits(histogram: list[int], blocks: int, axes: Axes) -> None:
    axes.bar(range(len(histogram)), np.divide(histogram, blocks), color=COLOURS[0])
    axes.set(xlabel="Resolution (bits); 0 is off", ylabel="Chains, on average")
    axes.set_xticks(range(len(histogram)))
