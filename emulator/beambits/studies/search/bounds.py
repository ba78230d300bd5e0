"""What the designs that were evaluated say of the rest of their family.

With one allocator and timing, more chains, more bits and less ``rate_loss`` give more throughput
and draw more power; and no allocator gives more than the finest fixed ADCs on as many chains. Over
many blocks, a longer period gives no more throughput, and saves nothing but switching. None of that
is a law: under MRC, for one, a weak chain can do harm. So every evaluation tests the bounds,
and where one was passed, it is widened by as much.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from beambits.base.arrays import Array, Bools, Floats
from beambits.channels.source import Channels
from beambits.studies.designs import PRICES, Performance, ReceiverDesign, at_unit_prices
from beambits.studies.search.space import Family

_RELEVANT = 0.7  # Of the family's most throughput. What happens far below that widens no bound.
_MANY_ALLOCATIONS = 100
_TRUSTED = 0.8  # Of what a design lost on samples, the share that its coarser like must allow for.

_Line = tuple[slice, slice]
"""The designs of one allocator and timing."""


class Bounds:
    """Arrays over a ``family``'s cells. What is not known is NaN.

    Attributes
    ----------
    kept_on_samples : the share of its throughput that a design is expected to keep on samples; 0
        if it has missed the target there
    """

    def __init__(self, family: Family, link: Channels) -> None:
        self.family, shape = family, family.shape
        self.throughput = np.full(shape, np.nan)
        self.kept_on_samples = np.ones(shape)
        self.exists = np.ones(shape, dtype=bool)
        self.exists[0, family.fixed_timings :] = False
        self._power, self._switching = np.full(shape, np.nan), np.zeros(shape)
        self._usage = np.zeros((len(PRICES), *shape))
        self._longer = [
            at
            for at, (_, period) in enumerate(family.timings)
            if at and 1 < period <= link.scenario.blocks / _MANY_ALLOCATIONS
        ]
        self._least: dict[tuple[float, ...], Floats] = {}
        plain = sum(loss is None for _, loss in family.rules)
        self._shedding = slice(plain, None)
        self._lines: list[_Line] = [
            (rules, slice(timing, timing + 1))
            for rules in (*(slice(rule, rule + 1) for rule in range(plain)), self._shedding)
            for timing in range(shape[1])
        ]
        scenario = family.design((0, 0, -1, 0)).on(link).scenario
        model, unit = scenario.power_model, at_unit_prices(scenario).power_model
        for at, chains in enumerate(family.chains):  # Fixed ADCs need no analysis for that.
            bits = np.outer(family.bits, np.ones(chains, int))
            self._power[0, :, at], parts = model.parts_w(bits)["total"], unit.parts_w(bits)
            self._usage[:, 0, :, at] = np.array([parts[part] for part in PRICES.values()])[:, None]

    def add(self, found: Performance) -> None:
        cell = self.family.cell(found.design)
        self.throughput[cell], self._power[cell] = found.throughput_bps, found.power_w
        self._usage[:, *cell], self._switching[cell] = found.usage, found.switching_w
        self._least.clear()
        self.__dict__.pop("most_throughput", None)

    def add_miss(self, design: ReceiverDesign, kept: float) -> None:
        """On samples ``design`` kept only that share, and no coarser one of its allocator will."""
        cell = self.family.cell(design)
        rules = self._shedding if design.rate_loss else slice(cell[0], cell[0] + 1)
        coarser = self.kept_on_samples[rules, ..., : cell[3] + 1]
        np.minimum(coarser, 1 - _TRUSTED * (1 - kept), out=coarser)
        self.kept_on_samples[cell] = 0

    @cached_property
    def most_throughput(self) -> Floats:
        """The upper bound; infinite where there is none."""
        bound = self._along(np.fmin.accumulate, self.throughput, downwards=True)
        bound[:, self._longer] = np.fmin(bound[:, self._longer], bound[:, :1])
        finest = bound[:1, : self.family.fixed_timings, :, -1:]
        bound = np.nan_to_num(np.fmin(bound, finest), nan=np.inf)
        counts = self.throughput > _RELEVANT * np.fmax.reduce(self.throughput, axis=None)
        excess = np.where(counts, self.throughput / np.maximum(bound, 1), 1)
        return np.fmax(bound * self._widest(np.maximum(excess, excess[0].max())), self.throughput)

    def power(self, changes: tuple[float, ...]) -> Floats:
        """If each of ``PRICES`` moved by so much."""
        return self._power + sum(
            by * usage for by, usage in zip(changes, self._usage, strict=True) if by
        )

    def least_power(self, changes: tuple[float, ...]) -> Floats:
        """The lower bound. Shedding more chains may switch more, so that is left out of it."""
        if changes not in self._least:
            power = self.power(changes)
            same_loss = np.fmax.accumulate(np.fmax.accumulate(power, axis=2), axis=3)
            any_loss = self._along(np.fmax.accumulate, power - self._switching)
            any_loss[:, self._longer] = np.fmax(any_loss[:, self._longer], any_loss[:, :1])
            bound = np.nan_to_num(np.fmax(same_loss, any_loss))
            self._least[changes] = bound / self._widest(np.where(power > 0, bound / power, 1))
        return self._least[changes]

    def splits(self, open_: Bools, *, from_top: bool = False) -> Iterator[ReceiverDesign]:
        """Of each allocator and timing, the open design that will settle most, however it fares."""
        for line in self._lines:
            if (own := open_[line]).any():
                below = own.cumsum(0).cumsum(2).cumsum(3)
                above = np.flip(np.flip(own).cumsum(0).cumsum(2).cumsum(3))
                is_new = np.isnan(self.throughput[line]).all()
                yield self._best(line, own * below * (1 if from_top or is_new else above))

    def nearest(self, distance: Floats) -> Iterator[tuple[float, ReceiverDesign]]:
        """Of each allocator and timing, the design of least finite ``distance``."""
        for line in self._lines:
            if np.isfinite(least := distance[line].min(initial=np.inf)):
                yield float(least), self._best(line, -distance[line])

    def _best(self, line: _Line, score: Array) -> ReceiverDesign:
        cell = np.unravel_index(score.argmax(), score.shape)
        return self.family.design(np.add(cell, [line[0].start, line[1].start, 0, 0]).tolist())

    def _along(
        self, accumulate: Callable[..., Floats], values: Floats, *, downwards: bool = False
    ) -> Floats:
        """Over the designs of the same allocator and timing with less of everything, or more."""
        order = slice(None, None, -1 if downwards else 1)
        found = accumulate(accumulate(values[..., order, order], axis=2), axis=3)[..., order, order]
        found[self._shedding] = accumulate(found[self._shedding][order], axis=0)[order]
        return found

    def _widest(self, excess: Floats) -> Floats:
        """For each cell, the most of ``excess`` with its allocator and timing."""
        most = excess.max(axis=(2, 3), keepdims=True)
        most[self._shedding] = most[self._shedding].max(axis=0)
        return most
