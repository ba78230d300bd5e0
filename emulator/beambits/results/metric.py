"""The interface of a metric, which adds up the records of blocks, in constant memory."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Generic, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from beambits.base.arrays import Floats, Ints
from beambits.base.tables import Row
from beambits.results.display import Picture
from beambits.results.record import BlockRecord
from beambits.scenario.settings import Scenario

Figure = TypeVar("Figure")
SomeMetric = TypeVar("SomeMetric", bound="Metric[Any]")


class Metric(ABC, Generic[Figure]):
    """One figure of a result. A subclass in a file of ``results/metrics`` joins every result.

    Attributes
    ----------
    key : the figure's name, as an attribute of a result, a JSON key and a sweep's column
    place : where its rows go among those of the other metrics, in a printed summary
    scenario : that of the blocks
    others : the set that it belongs to, in which it can look up another metric by its class
    """

    key: ClassVar[str]
    place: ClassVar[int] = 100

    def __init__(self, metrics: "MetricSet") -> None:
        self.scenario = metrics.scenario
        self.others = metrics
        self.start()

    def start(self) -> None:
        """Sets up its sums, before the first record."""

    def add(self, record: BlockRecord) -> None:
        """Adds the record of the next block, or of the next stack of blocks."""

    @abstractmethod
    def result(self) -> Figure | None:
        """The figure over the blocks so far: a number, a list or a dataclass of those.

        None says that the figure does not apply to such blocks. The result then lacks the key,
        unless it has a field of that name.
        """

    @staticmethod
    def summary_rows(figure: Figure) -> list[Row]:
        """Returns the rows that a printed summary has for ``figure``, each a label and a value."""
        return []

    @staticmethod
    def pictures(figure: Figure) -> Mapping[str, Picture]:
        """Returns the pictures of ``figure`` that a result's ``plot`` offers, by name."""
        return {}


class MetricSet:
    """A metric of each of ``kinds``, all of which see the same records.

    ``has_drops`` says whether new users are drawn after every ``blocks_per_drop`` blocks.
    """

    def __init__(
        self, scenario: Scenario, kinds: Iterable[type[Metric[Any]]], *, has_drops: bool = False
    ) -> None:
        self.scenario = scenario
        self.has_drops = has_drops
        self._metrics = {kind: kind(self) for kind in kinds}

    def __getitem__(self, kind: type[SomeMetric]) -> SomeMetric:
        return cast(SomeMetric, self._metrics[kind])

    def add(self, record: BlockRecord) -> None:
        for metric in self._metrics.values():
            metric.add(record)

    def figures(self) -> dict[str, Any]:
        """The result of every metric that applies, by its key."""
        results = {metric.key: metric.result() for metric in self._metrics.values()}
        return {key: figure for key, figure in results.items() if figure is not None}


class Mean:
    """A weighted mean of numbers or of arrays, over single blocks or stacks of them.

    >>> mean = Mean()
    >>> mean.add([1.0, 10.0], 1)
    >>> mean.add([[4.0, 20.0], [0.0, 10.0]], np.array([1, 2]))
    >>> mean.value
    array([ 1.25, 12.5 ])
    """

    def __init__(self) -> None:
        self.total: Any = 0.0
        self.weight = 0.0

    def add(self, values: ArrayLike, weights: Floats | Ints | float) -> None:
        """Adds the ``values`` of one block, or of a stack of blocks along their first axis.

        ``weights`` are the record's ``each_block`` or, for a mean over time, its airtime.
        """
        if isinstance(weights, np.ndarray):
            self.total = self.total + np.tensordot(weights, np.asarray(values), 1)
            self.weight += float(weights.sum())
        else:
            self.total = self.total + weights * np.asarray(values)
            self.weight += weights

    def __bool__(self) -> bool:
        """Whether anything has been added."""
        return bool(self.weight)

    @property
    def value(self) -> Floats:
        """The mean so far, in the shape of one block's values."""
        return np.asarray(self.total / self.weight)


def or_none(values: Floats) -> list[float | None]:
    """Returns figures as a list, with None for one that does not exist, as a silent user's."""
    return [None if np.isnan(value) else value for value in values.tolist()]


class UserMean:
    """Each user's mean over the blocks in which it sends. One that never does has NaN."""

    def __init__(self) -> None:
        self._values, self._sends = Mean(), Mean()

    def add(self, values: Floats, record: BlockRecord) -> None:
        """Takes ``values`` of the blocks of ``record``, whose last axis is the users."""
        if record.active is not None:
            sends = (
                record.active[..., None, :] if values.ndim > record.active.ndim else record.active
            )
            self._sends.add(sends, record.each_block)
            values = np.where(sends, values, 0)
        self._values.add(values, record.each_block)

    def __bool__(self) -> bool:
        """Whether anything has been added."""
        return bool(self._values)

    @property
    def value(self) -> Floats:
        if not self._sends:
            return self._values.value
        with np.errstate(invalid="ignore"):
            return self._values.value / self._sends.value

    @property
    def over_users(self) -> Floats:
        """The mean over every user and block that counts."""
        share = self._sends.value.mean() if self._sends else 1.0
        return self._values.value.mean(axis=-1) / share

    @property
    def summed(self) -> Floats:
        """The mean over the blocks of the sum over their users."""
        return self._values.value.sum(axis=-1)
