"""One look for every figure. Importing this module imports Matplotlib."""

import io
import itertools
from collections.abc import Collection
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from beambits.files.reading import shown
from beambits.results.display import Picture

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9", "#777777")
"""Okabe and Ito's, which colour-blind readers can tell apart. Markers differ as well."""

_MARKERS = "os^Dvx+*P"


def style(index: int) -> dict[str, Any]:
    """Colour and marker of the ``index``-th series."""
    marker = _MARKERS[index % len(_MARKERS)]
    return {"color": COLOURS[index % len(COLOURS)], "marker": marker, "markerfacecolor": "none"}


def new_figure(
    columns: int = 1, rows: int = 1, *, width: float = 6.6, height: float = 4.4
) -> tuple[Figure, list[Axes]]:
    """Returns a figure of panels side by side, each of the given size in inches."""
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in panels:
        axes.grid(alpha=0.3)
        axes.set_axisbelow(True)
    return figure, panels


def side_by_side(pictures: Collection[Picture], rows: int = 1, **size: float) -> bytes:
    """Returns a PNG with a panel for each picture, in at most that many ``rows``."""
    rows = min(rows, len(pictures))
    figure, panels = new_figure(-(-len(pictures) // rows), rows, **size)
    for draw, axes in itertools.zip_longest(pictures, panels):
        (draw or Axes.remove)(axes)
    return to_png(figure)


def literal(text: object) -> str:
    """A user's text, which Matplotlib must not take for mathematics."""
    return shown(str(text)).replace("$", r"\$")


def to_png(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110, metadata={"Software": None})
    return image.getvalue()
