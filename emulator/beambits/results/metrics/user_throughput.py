"""The distribution of single users' throughputs, over users and drops."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from beambits.base.arrays import Bools, Floats, Ints
from beambits.results.display import Picture
from beambits.results.distribution import Distribution
from beambits.results.metric import Metric
from beambits.results.record import BlockRecord
from beambits.scenario.settings import Scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PERCENTS = np.linspace(0, 100, 41)
_KINDS = {"measured": 0, "predicted": 1, "ideal": 3}  # Their rows in ``UserRates.by_kind``.


_MOST_DRAWN = 8  # Distributions, in one picture.

Distributions = Mapping[str, Distribution]
"""The distribution of ``predicted`` and ``ideal`` throughputs, and of ``measured`` ones if any."""


@dataclass(frozen=True)
class UserStatistic:
    """A statistic in bit/s: from the device's codes, from the noise model, and unquantized."""

    measured: float | None
    predicted: float
    ideal: float


@dataclass(frozen=True)
class UserThroughput:
    """Statistics of the throughput that a user has in a drop, over all who send in all drops."""

    geometric_mean: UserStatistic
    fifth_percentile: UserStatistic
    median: UserStatistic

    @classmethod
    def of(cls, found: Distributions) -> "UserThroughput":
        by_kind = {
            kind: [each.geometric_mean, *each.percentiles([5, 50]).tolist()]
            for kind, each in found.items()
        }
        measured: list[float | None] = [None, None, None]
        if "measured" in by_kind:
            measured = [*by_kind["measured"]]
            if by_kind["predicted"][0] and not measured[0]:
                measured[0] = None
        return cls(*map(UserStatistic, measured, by_kind["predicted"], by_kind["ideal"]))

    def labelled(self) -> dict[str, UserStatistic]:
        return {
            "A user's geometric mean (Mbit/s)": self.geometric_mean,
            "A user's median (Mbit/s)": self.median,
            "A user's 5th percentile (Mbit/s)": self.fifth_percentile,
        }


@dataclass(frozen=True)
class Percentiles:
    """The same throughputs at every 2.5th percentile from 0 to 100, in bit/s."""

    measured: list[float] | None
    predicted: list[float]
    ideal: list[float]

    @classmethod
    def of(cls, found: Distributions) -> "Percentiles":
        lists = {kind: each.percentiles(PERCENTS).tolist() for kind, each in found.items()}
        return cls(lists.get("measured"), lists["predicted"], lists["ideal"])


class DropThroughput:
    """Each user's throughput in the drop at hand: ``Σ rate × symbols of data`` over ``Σ airtime``.

    Without drops, as in a channel file, every block is one.
    """

    def __init__(self, scenario: Scenario, *, has_drops: bool) -> None:
        self._length = scenario.blocks_per_drop if has_drops else 1
        self._symbols_hz = scenario.lengths.data_symbols * scenario.sample_rate_hz
        self._rates: Floats | float = 0.0
        self._airtime = 0
        self._active: Bools | slice = slice(None)

    def add(self, rates: Floats, record: BlockRecord) -> Iterator[Floats]:
        """Takes (..., users) ``rates`` of a record, and yields :meth:`bps` of each drop it ends."""
        airtimes: Ints = np.atleast_1d(record.airtime_samples)
        if record.bits.ndim == 1:
            rates = rates[None]
        first = 0
        while first < record.blocks:
            stop = first + self._length - (record.block + first) % self._length
            self._rates = self._rates + rates[first:stop].sum(axis=0)
            self._airtime += int(airtimes[first:stop].sum())
            if record.active is not None:
                self._active = np.atleast_2d(record.active)[first]
            if stop <= record.blocks:
                yield self.bps()
                self._rates, self._airtime = 0.0, 0
            first = stop

    def __bool__(self) -> bool:
        """Whether a drop is under way."""
        return bool(self._airtime)

    def bps(self) -> Floats:
        """The (..., users that send) throughputs in the drop so far."""
        return np.asarray(self._rates)[..., self._active] * self._symbols_hz / self._airtime


class UserThroughputs(Metric[UserThroughput]):
    """The geometric mean, the fifth percentile and the median of the users' throughputs.

    A weak user's measured throughput can be lost in the scatter of its measurement, and come out
    at or below zero. It then counts as zero in percentiles, and there is no measured geometric
    mean.
    """

    key = "user_throughput_bps"

    def start(self) -> None:
        self._drop = DropThroughput(self.scenario, has_drops=self.others.has_drops)
        self._finished = {kind: Distribution() for kind in _KINDS}

    def add(self, record: BlockRecord) -> None:
        if record.carried:
            for bps in self._drop.add(record.carried.by_kind, record):
                _count(bps, self._finished)

    def distributions(self) -> dict[str, Distribution]:
        """Each kind's distribution, unless it is not known. A drop that was cut short counts."""
        found = self._finished
        if self._drop:
            found = {kind: each.copy() for kind, each in found.items()}
            _count(self._drop.bps(), found)
        count = found["predicted"].count
        return {kind: each for kind, each in found.items() if count and each.count == count}

    def result(self) -> UserThroughput | None:
        found = self.distributions()
        return UserThroughput.of(found) if "ideal" in found else None


def _count(bps: Floats, distributions: dict[str, Distribution]) -> None:
    rows = np.maximum(bps, 0).tolist()
    for kind, row in _KINDS.items():
        if not np.isnan(sum(rows[row])):
            distributions[kind].add(rows[row])


class UserPercentiles(Metric[Percentiles]):
    """The distribution of the users' throughputs, to plot."""

    key = "user_percentiles_bps"

    def result(self) -> Percentiles | None:
        found = self.others[UserThroughputs].distributions()
        return Percentiles.of(found) if "ideal" in found else None

    @staticmethod
    def pictures(figure: Percentiles) -> Mapping[str, Picture]:
        curves = {"Measured": figure.measured, "Predicted": figure.predicted}
        known = {label: curve for label, curve in curves.items() if curve}
        return {"users": partial(_draw, known, {"Unquantized": figure.ideal})}


def draw_several(cases: Mapping[str, Percentiles], axes: "Axes") -> None:
    """Draws some of the labelled ``cases``, spread over all, beside the unquantized ones."""
    from beambits.results.plotting import literal  # Slow to import.

    curves, unquantized = {}, dict[str, list[float]]()
    for label in list(cases)[:: -(-len(cases) // _MOST_DRAWN)]:
        case = cases[label]
        curves[literal(label)] = case.measured or case.predicted
        if case.ideal not in unquantized.values():  # A label with _ stays out of the legend.
            unquantized[f"_{len(unquantized)}" if unquantized else "Unquantized"] = case.ideal
    _draw(curves, unquantized, axes)


def _draw(
    curves: Mapping[str, list[float]], unquantized: Mapping[str, list[float]], axes: "Axes"
) -> None:
    """Draws cumulative distributions from their percentiles, each under its label."""
    from beambits.results.plotting import style  # Slow to import.

    for index, (label, bps) in enumerate(curves.items()):
        axes.plot(np.divide(bps, 1e6), PERCENTS, label=label, markevery=4, **style(index))
    for label, bps in unquantized.items():
        axes.plot(np.divide(bps, 1e6), PERCENTS, ":", color="black", label=label)
    if any(max(bps) > 0 for bps in unquantized.values()):
        axes.set_xscale("log", nonpositive="mask")
    axes.set(xlabel="A user's throughput (Mbit/s)", ylabel="Users that get less (%)", ylim=(0, 100))
    axes.legend(fontsize=9)
