"""The display of any result at a prompt or in a notebook."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from beambits.base.errors import InputError, suggestion
from beambits.base.tables import Summary, as_html, as_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ResultRow = dict[str, Any]
"""A row of plain values, by the names of their columns."""

Picture = Callable[["Axes"], None]


class Displayable:
    """Prints as its command's summary, shows as tables in Jupyter, and plots."""

    def _summary(self) -> Summary:
        raise NotImplementedError

    def _pictures(self) -> Mapping[str, Picture]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._summary())

    def _repr_html_(self) -> str:
        return as_html(self._summary())

    def plot(self, ax: "Axes | None" = None, what: str | None = None) -> "Axes":
        """Draws the picture ``what``, or the first, on Matplotlib's ``ax`` or in a new figure."""
        from matplotlib.axes import Axes

        pictures = self._pictures()
        if what is not None and what not in pictures:
            raise InputError(f"there is no picture {what!r}; {suggestion(str(what), pictures)}")
        if ax is None:
            from matplotlib import pyplot

            _, ax = pyplot.subplots()
            ax.grid(alpha=0.3)
        elif not isinstance(ax, Axes):
            raise InputError(
                f"ax cannot be of type {type(ax).__name__}; give one Matplotlib Axes, "
                f"and name a picture as what={next(iter(pictures))!r}"
            )
        pictures[what or next(iter(pictures))](ax)
        return ax
