"""Branch and bound: evaluate designs until no other can keep the throughput on less power."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from beambits.allocation.table import FIXED
from beambits.base.arrays import Bools, Floats
from beambits.base.errors import InputError
from beambits.studies.designs import PRICES, Performance, ReceiverDesign
from beambits.studies.search.bounds import Bounds
from beambits.studies.search.evaluator import Evaluator
from beambits.studies.search.space import Family

TOLERANCE = 0.01
"""An adaptive design is not looked for if it could save no more than this share of the power."""

_MORE = 1.001  # Nor one with more throughput than the reference, by less than this factor.
_FAR_SHORT = 0.9  # Of the target. However few the drops, such a design is not taken for a rival.
_MOST_EVALUATED = 3000  # Of one architecture.
_MOST_FOR_REFERENCE = 400
_CHALLENGING_WORK, _CHALLENGERS = 2**22, (4, 300)  # For each architecture.


class Goal(NamedTuple):
    """The cheapest design of an architecture, or of any, if each of ``PRICES`` moved by so much."""

    architecture: str | None = None
    fixed: bool = False
    changes: tuple[float, ...] = (0,) * len(PRICES)

    def among(self, found: Iterable[Performance]) -> list[Performance]:
        return [
            each
            for each in found
            if self.architecture in (None, each.design.architecture)
            and (not self.fixed or each.design.allocator == FIXED)
        ]


class Search:
    """Its target is all but ``loss`` of the reference's throughput.

    Attributes
    ----------
    reference : the one given, or else the design of the link's architecture with most throughput
    found : every design that was evaluated
    missed : those that analysis admitted and samples did not
    unfinished : the architectures for which it stopped while the bounds left designs open
    """

    def __init__(
        self,
        evaluator: Evaluator,
        space: Sequence[Family],
        loss: float,
        reference: ReceiverDesign | None = None,
    ) -> None:
        self.evaluator, self.space, self.loss = evaluator, space, loss
        self.found: dict[ReceiverDesign, Performance] = {}
        self.missed: list[ReceiverDesign] = []
        self.unfinished: set[str] = set()
        self._own = evaluator.link.scenario.architecture
        self._bounds = {(f.architecture, f.subarray): Bounds(f, evaluator.link) for f in space}
        self._evaluated, self._challenged = Counter[str](), Counter[str]()
        self._given = reference
        self._most: dict[str, Performance] = {}
        self._admitted: list[Performance] | None = None
        self.evaluate([reference] if reference else (d for f in space for d in _ladder(f)))
        if not self.reference.throughput_bps:
            raise InputError("no design has any throughput on this channel; check its SNR")

    @property
    def reference(self) -> Performance:
        return self.found[self._given] if self._given else self._most[self._own]

    @property
    def target_bps(self) -> float:
        return (1 - self.loss) * self.reference.throughput_bps

    def family(self, design: ReceiverDesign) -> Family:
        return self._bounds[design.architecture, design.subarray].family

    def evaluate(self, designs: Iterable[ReceiverDesign]) -> bool:
        """Whether any was new."""
        new = [design for design in dict.fromkeys(designs) if design not in self.found]
        for each in self.evaluator.evaluate(new):
            self.found[design := each.design] = each
            self._evaluated[name := design.architecture] += 1
            self._most[name] = max(self._most.get(name, each), each, key=_throughput)
            self._admitted = None
            self._bounds[design.architecture, design.subarray].add(each)
        return bool(new)

    def among(self, goal: Goal) -> list[Performance]:
        return goal.among(self.found.values())

    def most(self, architecture: str, *, fixed: bool = False) -> Performance:
        return max(self.among(Goal(architecture, fixed)), key=_throughput)

    def admitted(self, goal: Goal) -> list[Performance]:
        """Those that meet the target, as far as is known."""
        if self._admitted is None:
            target = self.target_bps
            enough = (each for each in self.found.values() if each.throughput_bps >= target)
            self._admitted = [each for each in enough if self._on_samples(each) >= target]
        return goal.among(self._admitted)

    def cheapest(self, goal: Goal) -> Performance | None:
        """Of equals, a fixed one."""

        def cost(each: Performance) -> float:
            return _power(each, goal) * (1 + 1e-9 * (each.design.allocator != FIXED))

        return min(self.admitted(goal), key=cost, default=None)

    def settle(self, goals: Sequence[Goal]) -> None:
        """Until analysis leaves no doubt of the cheapest design of each goal."""
        self.narrow(lambda: goals)
        while self.evaluate(self._challengers(goals)):
            self.narrow(lambda: goals)

    def narrow(self, goals: Callable[[], Sequence[Goal]]) -> None:
        """By the bounds alone. Fixed designs go first, since they rule out the most."""
        closed: set[Goal] = set()  # Bounds seldom widen, so these wait for a last look.
        while True:
            is_last_look = not closed
            if not (
                self.evaluate(self._above_reference())
                or self.evaluate(self._splits((g._replace(fixed=True) for g in goals()), closed))
                or self.evaluate(self._splits(goals(), closed))
            ):
                if is_last_look:
                    return
                closed.clear()

    def confirm(self, named: Iterable[Performance]) -> bool:
        """Whether all keep the target on samples. Any that does not is admitted no longer."""
        self._given = reference = self.reference.design
        designs, measured = (
            list(dict.fromkeys(each.design for each in named)),
            self.evaluator.measured,
        )
        self.evaluator.measure(
            each for each in dict.fromkeys([reference, *designs]) if each not in measured
        )
        if not measured[reference].throughput_bps:
            raise InputError("the best design has no throughput on samples; check the link's SNR")
        misses = []
        for design in designs:
            predicted = measured[design].predicted_bps / measured[reference].predicted_bps
            if min(predicted, self.kept(design)) < 1 - self.loss:
                bounds = self._bounds[design.architecture, design.subarray]
                bounds.add_miss(design, min(1, self.kept(design) / predicted))
                misses.append(design)
        self.missed, self._admitted = self.missed + misses, None
        return not misses

    def kept(self, design: ReceiverDesign) -> float:
        """Its share of the reference's throughput, on samples."""
        measured = self.evaluator.measured
        return measured[design].throughput_bps / measured[self.reference.design].throughput_bps

    def might_keep(self, each: Performance) -> bool:
        """Whether it could meet the target on other drops."""
        if each.throughput_bps < _FAR_SHORT * self.target_bps:
            return False
        kept = each.throughput_over(self.reference)
        share = self.kept(each.design) if each.design in self.missed else None
        on_samples = (
            min(self._on_samples(each), each.throughput_bps) / self.reference.throughput_bps
        )
        return (share or on_samples) + kept.margin >= 1 - self.loss

    def _on_samples(self, each: Performance) -> float:
        design = each.design
        if design in self.evaluator.measured and design not in self.missed:
            return np.inf
        bounds = self._bounds[design.architecture, design.subarray]
        return each.throughput_bps * float(bounds.kept_on_samples[bounds.family.cell(design)])

    def _of(self, architecture: str | None) -> list[Bounds]:
        return [b for b in self._bounds.values() if architecture in (None, b.family.architecture)]

    def _above_reference(self) -> Iterator[ReceiverDesign]:
        if self._given or self._evaluated[self._own] > _MOST_FOR_REFERENCE:
            return
        most = _MORE * self.reference.throughput_bps
        for bounds in self._of(self._own):
            unknown = bounds.exists & np.isnan(bounds.throughput)
            yield from bounds.splits(unknown & (bounds.most_throughput > most), from_top=True)

    def _distances(
        self, goal: Goal, target: float
    ) -> Iterator[tuple[Bounds, Bools, Floats, Floats]]:
        """The designs not yet evaluated; and the shares by which the bounds put them under the
        target, and over the cheapest so far."""
        best = self.cheapest(goal)
        least_w = max(_power(best, goal), 1e-30) if best else np.inf
        for bounds in self._of(goal.architecture):
            if bounds.most_throughput.max() < _FAR_SHORT * target:
                continue
            rules = slice(1 if goal.fixed else None)
            unknown = bounds.exists[rules] & np.isnan(bounds.throughput[rules])
            short = 1 - bounds.most_throughput[rules] * bounds.kept_on_samples[rules] / target
            yield bounds, unknown, short, bounds.least_power(goal.changes)[rules] / least_w - 1

    def _splits(self, goals: Iterable[Goal], closed: set[Goal]) -> Iterator[ReceiverDesign]:
        """A goal that has none is added to ``closed``, and those there are passed over."""
        for goal in (goal for goal in dict.fromkeys(goals) if goal not in closed):
            closed.add(goal)
            for bounds, unknown, short, dear in self._distances(goal, self.target_bps):
                open_ = unknown & (short <= 0) & (dear < (0 if goal.fixed else -TOLERANCE))
                if not open_.any():
                    continue
                if self._evaluated[name := bounds.family.architecture] < _MOST_EVALUATED:
                    closed.discard(goal)
                    yield from bounds.splits(open_)
                else:
                    self.unfinished.add(name)

    def _challengers(self, goals: Iterable[Goal]) -> Iterator[ReceiverDesign]:
        """Tries to beat the answer, with the designs that the bounds rule out most narrowly."""
        allowed = int(np.clip(_CHALLENGING_WORK // self.evaluator.work, *_CHALLENGERS))
        for goal in goals:
            name = str(goal.architecture)
            near: list[tuple[float, ReceiverDesign]] = []
            if self._challenged[name] >= allowed:
                continue
            for bounds, unknown, short, dear in self._distances(goal, self.target_bps):
                if goal.fixed:  # Their power is no bound, but exact.
                    unknown = unknown & (dear < 0)
                near += bounds.nearest(np.where(unknown, np.maximum(short, dear), np.inf))
            near.sort(key=lambda each: each[0])
            for _, design in near[: max(2, allowed // 20)]:
                self._challenged[name] += 1
                yield design


def _throughput(each: Performance) -> float:
    return each.throughput_bps


def _power(each: Performance, goal: Goal) -> float:
    return each.power_w + (float(each.usage @ goal.changes) if any(goal.changes) else 0.0)


def _ladder(family: Family) -> Iterator[ReceiverDesign]:
    """Fixed designs across the family, which test the bounds first and outline its front."""
    *_, chains, bits = family.shape
    for count in dict.fromkeys(chains * part // 16 for part in (16, 12, 8, 6, 4, 2, 1)):
        yield family.design((0, 0, max(0, count - 1), bits - 1))
    for at in range(0, bits, 1 if family.subarray is None else bits):
        yield family.design((0, 0, chains - 1, min(at + 2 * bool(family.subarray), bits - 1)))
