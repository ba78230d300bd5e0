"""Series of means with their margins, as CSV and as a picture."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter, ScalarFormatter
from numpy.typing import ArrayLike

from beambits.results.metrics.user_throughput import Distributions
from beambits.results.plotting import style
from beambits.results.ratio_estimate import RatioEstimate
from beambits.studies.output import Output
from beambits.studies.study_result import StudyResult, records
from beambits.studies.users import report_users


@dataclass
class Chart:
    """A chart holds series of estimates against one variable.

    A series is named ``"what"`` or ``"what, variant"``. ``what`` decides its colour and marker,
    and ``variant`` its line.
    """

    name: str
    title: str
    x_label: str
    y_label: str
    log_x: bool = False
    log_y: bool = False
    series: dict[str, dict[float, RatioEstimate]] = field(default_factory=dict)

    @property
    def file_names(self) -> list[str]:
        return [f"{self.name}.png", f"{self.name}.csv"]

    def add(self, label: str, x: float, values: ArrayLike, over: ArrayLike = 1.0) -> None:
        """Adds samples to the point at ``x`` of a series, which estimates ``values / over``."""
        self.series.setdefault(label, {}).setdefault(x, RatioEstimate()).add(values, over)

    def value(self, label: str, x: float) -> float:
        return self.series[label][x].value

    def table(self) -> list[Sequence[Any]]:
        rows = [
            (label, x, point.value, point.value - point.margin, point.value + point.margin)
            for label, points in self.series.items()
            for x, point in points.items()
        ]
        return [("series", self.x_label, self.y_label, "95% low", "95% high"), *rows]

    def save(self, out: Output) -> None:
        picture, table = self.file_names
        out.picture(picture, [self.draw], width=8.4)
        out.table(table, self.table())

    def draw(self, axes: Axes) -> None:
        names = [label.partition(", ")[::2] for label in self.series]
        kinds = list(dict.fromkeys(kind for kind, _ in names))
        variants = list(dict.fromkeys(variant for _, variant in names if variant))
        for (label, points), (kind, variant) in zip(self.series.items(), names, strict=True):
            x = list(points)
            y, margin = np.array([(point.value, point.margin) for point in points.values()]).T
            appearance = style(kinds.index(kind))
            appearance["markersize"] = (
                6 if kinds.index(kind) else 10
            )  # The first may lie under another.
            line = ("-", "--", ":", "-.")[variants.index(variant) % 4 if variant else 0]
            axes.plot(x, y, linestyle=line, label=label, **appearance)
            low = np.maximum(y - margin, y / 4) if self.log_y else y - margin
            axes.fill_between(x, low, y + margin, color=appearance["color"], alpha=0.1, linewidth=0)
        if self.log_y:
            axes.set_yscale("log")
        if self.log_x:
            axes.set_xscale("log")
            axes.set_xticks(x)
            axes.xaxis.set_major_formatter(ScalarFormatter())
            axes.xaxis.set_minor_formatter(NullFormatter())
        axes.set(xlabel=self.x_label, ylabel=self.y_label)
        axes.set_title(self.title, fontsize=11)
        axes.legend(fontsize=9, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)


def study_of(out: Output, users: Mapping[str, Distributions], *charts: Chart) -> StudyResult:
    """Saves the charts and, unless it is empty, what ``users`` get. Returns them as a result."""
    for chart in charts:
        chart.save(out)
    return StudyResult(
        out.paths(name for chart in charts for name in chart.file_names),
        [row for chart in charts for row in records(chart.table())],
        {chart.name: chart.draw for chart in charts} | (report_users(out, users) if users else {}),
    )
