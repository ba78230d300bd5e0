"""A finished sweep: its rows, its summary and its pictures."""

from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from beambits.base.tables import Summary, Table
from beambits.results.display import Displayable, Picture, ResultRow
from beambits.results.metrics.user_throughput import Percentiles, draw_several

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LISTED = 40  # The summary lists no more points than this.


class SweepResult(Displayable, list[ResultRow]):
    """The rows of ``sweep.csv``.

    Its pictures are ``bit_error_rate`` if there is a constellation, ``rate``, ``efficiency`` and
    ``users``. ``percentiles`` are those of the users' throughputs, by the index of their point.
    ``reused`` counts the points that were taken from an earlier call, and not run again.
    """

    def __init__(
        self,
        rows: Iterable[ResultRow],
        varied: list[str],
        path: Path | None,
        percentiles: Mapping[int, Any],
        reused: int = 0,
    ) -> None:
        super().__init__(rows)
        self.reused = reused
        self._percentiles = percentiles
        self._varied, self._path = varied, path

    @property
    def rows(self) -> list[ResultRow]:
        return list(self)

    @property
    def failed(self) -> int:
        """The number of points that had a mismatch."""
        return sum(any(row[key] for key in row if key.startswith("mismatches")) for row in self)

    def png(self) -> bytes:
        from beambits.results.plotting import side_by_side

        return side_by_side(self._pictures().values(), width=5.4)

    @property
    def _kind(self) -> str:
        measured = (row["sum_rate_bps_hz_measured"] is not None for row in self)
        return "measured" if all(measured) else "predicted"

    @property
    def _has_errors(self) -> bool:
        return any(row.get("bit_error_rate_ideal") is not None for row in self)

    def _summary(self) -> Summary:
        kind, device = self._kind, self[0]["device"]
        columns = {
            "Gbit/s": (f"throughput_bps_{kind}", 1e9),
            "Power (W)": ("power_w_total", 1),
            "Mbit/J": (f"energy_efficiency_bit_j_{kind}", 1e6),
        }
        if all(f"user_throughput_bps_median_{kind}" in row for row in self):
            for title, name in (
                ("Geometric mean", "geometric_mean"),
                ("5th percentile", "fifth_percentile"),
            ):
                columns[f"{title} (Mbit/s)"] = f"user_throughput_bps_{name}_{kind}", 1e6
        if self._has_errors:
            columns["Bit error rate"] = f"bit_error_rate_{kind}".removesuffix("_measured"), 1
        listed = [
            [row[key] for key in self._varied]
            + [None if row[key] is None else row[key] / unit for key, unit in columns.values()]
            for row in self[:_MOST_LISTED]
        ]
        how = f"on {device}, {self.failed} with mismatches"
        note = f"{len(self)} points {'by analysis' if device == 'analysis' else how}"
        if self.reused:
            note += f", {self.reused} of them reused"
        if len(listed) < len(self):
            note += f", of which these are the first {len(listed)}"
        return [
            Table(
                [[*self._varied, *columns], *listed],
                note=f"{note}; see {self._path}" if self._path else note,
            )
        ]

    def _pictures(self) -> Mapping[str, Picture]:
        from beambits.studies.curves import Curves

        curves, kind = Curves(self, self._varied), self._kind
        errors = {"bit_error_rate": curves.draw_errors} if self._has_errors else {}
        rate = f"sum_rate_bps_hz_{kind}", 1, f"Sum rate, {kind} (bit/s/Hz)"
        efficiency = f"energy_efficiency_bit_j_{kind}", 1e6, f"Efficiency, {kind} (Mbit/J)"
        users = {"users": self._draw_users} if self._percentiles else {}
        return errors | {
            "rate": partial(curves.draw, *rate),
            "efficiency": partial(curves.draw, *efficiency),
            **users,
        }

    def _draw_users(self, axes: "Axes") -> None:
        cases = {}
        for index, percentiles in sorted(self._percentiles.items()):
            name = ", ".join(f"{key} {self[index][key]}" for key in self._varied)
            cases[name] = Percentiles(**percentiles)
        draw_several(cases, axes)
