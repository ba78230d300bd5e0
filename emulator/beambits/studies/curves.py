"""A sweep's rows against one of its keys, with a curve for each setting of the others."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from beambits.base.arrays import Floats
from beambits.results.display import ResultRow
from beambits.results.plotting import literal, style
from beambits.scenario.declared import SETTINGS

_MOST_IN_A_LEGEND = 24
_POWERS = ("snr_db", "tx_power_dbm")
_DEEPEST = 1e-7  # The lowest predicted bit error rate that is shown.


class Curves:
    """Curves show a sweep's ``rows`` against one of the keys that were ``varied``.

    That key is the SNR or the power if it varies, or else the numeric key with the most values.
    """

    def __init__(self, rows: Sequence[ResultRow], varied: Sequence[str]) -> None:
        def breadth(key: str) -> tuple[bool, bool, int]:
            values = {row[key] for row in rows}
            is_numeric = all(type(value) in (int, float) for value in values)
            return is_numeric, key in _POWERS and len(values) > 1, len(values)

        across = max(varied, key=breadth)
        self._across = across
        self._is_numeric = breadth(across)[0]
        self._others = [key for key in varied if key != across]
        if self._is_numeric:
            rows = sorted(rows, key=lambda row: row[across])
        self._lines: dict[str, list[ResultRow]] = {}
        for row in rows:
            self._lines.setdefault(_name(row, self._others), []).append(row)

    def draw(self, column: str, unit: float, title: str, axes: Axes) -> None:
        """Draws one ``column`` of the rows, divided by ``unit``, with ``title`` on the y axis."""
        for name, line, x, appearance in self._each():
            axes.plot(x, _column(line, column) / unit, label=name, **appearance)
        self._finish(axes, title)

    def draw_errors(self, axes: Axes) -> None:
        """Draws the bit error rates.

        Measured rates have their 95% intervals. Where no error was counted, the upper bound is
        shown.
        """
        bounds = False
        shown = []
        for name, line, x, appearance in self._each():
            rate, low, high = (_column(line, f"bit_error_rate{s}") for s in ("", "_low", "_high"))
            if np.isnan(rate).all():
                axes.plot(
                    x,
                    _column(line, "bit_error_rate_predicted"),
                    label=name or "With ADCs",
                    **appearance,
                )
                continue
            seen = rate > 0
            none = rate == 0
            margins = (rate - low)[seen], (high - rate)[seen]
            axes.errorbar(
                x[seen], rate[seen], margins, capsize=3, label=name or "Measured", **appearance
            )
            axes.plot(x[none], high[none], "v", color=appearance["color"], markersize=8)
            if none.any():
                bounds = True
            shown += [*rate[seen], *high[none]]
        self._draw_unquantized(axes)
        if bounds:
            axes.plot([], [], "v", color="grey", label="No errors: upper bound")
        axes.set_yscale("log")
        bottom = min(shown) / 10 if shown else max(axes.get_ylim()[0], _DEEPEST)
        axes.set_ylim(bottom, 1)
        kind = "with 95% intervals" if shown else "predicted"
        self._finish(axes, f"Bit error rate, {kind}")

    def _draw_unquantized(self, axes: Axes) -> None:
        """Draws each unquantized bit error rate once, for all the curves that share it."""
        groups: dict[bytes, list[tuple[list[ResultRow], Any, dict[str, Any]]]] = {}
        for _, line, x, appearance in self._each():
            ideal = _column(line, "bit_error_rate_ideal")
            if not np.isnan(ideal).all():
                groups.setdefault(ideal.tobytes(), []).append((line, x, appearance))
        alone = len(groups) == 1
        for group in groups.values():
            line, x, appearance = group[0]
            firsts = [each[0] for each, *_ in group]
            shared = [key for key in self._others if len({row[key] for row in firsts}) == 1]
            name = "Unquantized, predicted"
            if shared and not alone:
                name += f", {_name(line[0], shared)}"
            axes.plot(
                x,
                _column(line, "bit_error_rate_ideal"),
                ":" if self._is_numeric else "_",
                color="black" if alone else appearance["color"],
                label=name,
            )

    def _each(self) -> Iterator[tuple[str, list[ResultRow], Any, dict[str, Any]]]:
        """Yields each curve's name, its rows, its places on the x axis and its style."""
        for index, (name, line) in enumerate(self._lines.items()):
            x = [row[self._across] for row in line]
            dashes = ("-", "--", "-.")[index // 8 % 3] if self._is_numeric else ""
            places = np.array(x if self._is_numeric else list(map(literal, x)))
            yield name, line, places, style(index) | {"linestyle": dashes}

    def _finish(self, axes: Axes, title: str) -> None:
        axes.set(xlabel=SETTINGS[self._across].axis_label, ylabel=title)
        if all(type(row[self._across]) is int for line in self._lines.values() for row in line):
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        if 1 < len(axes.get_legend_handles_labels()[0]) <= _MOST_IN_A_LEGEND:
            axes.legend(fontsize=8)


def _name(row: ResultRow, keys: Sequence[str]) -> str:
    return literal(", ".join(f"{key} = {row[key]}" for key in keys))


def _column(line: Sequence[ResultRow], name: str) -> Floats:
    return np.array([row[name] for row in line], dtype=float)
