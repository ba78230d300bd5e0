"""One panel of a map: a saving of one architecture, over the varied settings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from beambits.base.arrays import Floats
from beambits.results.display import ResultRow
from beambits.results.plotting import literal, style

TITLES = {
    "resolution_saves": "resolution saves, in no time (%)",
    "in_core_saves": "the core saves (%)",
}

_DARKEST = 50  # The darkest saving, in percent. Every panel has the same scale.


def draw_map(
    rows: Sequence[ResultRow], keys: Sequence[str], architecture: str, column: str, axes: Axes
) -> None:
    """Draws a line for one of ``keys``, and a table of coloured cells for two."""
    own = [row for row in rows if row["architecture"] == architecture]
    values = [list(dict.fromkeys(row[key] for row in own)) for key in keys]
    saves = np.full([len(each) for each in values], np.nan)
    for row in own:
        place = tuple(each.index(row[key]) for key, each in zip(keys, values, strict=True))
        saves[place] = np.nan if row[column] is None else 100 * row[column]
    if len(keys) == 1:
        axes.plot(saves, **style(0))
        axes.set(ylabel="Saving (%)", ylim=(-1, max(10, 1.1 * np.nanmax([0, *saves]))))
    else:
        draw_cells(saves, axes)
        axes.set_yticks(range(len(values[0])), map(_label, values[0]))
        axes.set_ylabel(keys[0])
    axes.set_xticks(range(len(values[-1])), map(_label, values[-1]))
    axes.set_xlabel(keys[-1])
    axes.set_title(f"{architecture.capitalize()}: {TITLES[column]}", fontsize=11)


def draw_cells(percents: Floats, axes: Axes) -> None:
    """Colours each cell by its saving, and writes that in it. A dash marks one with no design."""
    axes.imshow(percents, "Blues", vmin=0, vmax=_DARKEST, origin="lower", aspect="auto")
    axes.grid(visible=False)
    for (row, column), value in np.ndenumerate(percents):
        text, colour = "—" if np.isnan(value) else f"{round(value)}", "black"
        if value > 0.6 * _DARKEST:
            colour = "white"
        axes.text(column, row, text, color=colour, ha="center", va="center")


def _label(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else literal(value)
