"""The cheapest design of each architecture on each rung, by analysis and then on samples."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from beambits.allocation.table import FIXED
from beambits.base.errors import InputError
from beambits.base.messages import setting
from beambits.studies.designs import IN_CORE, RUNGS, Performance, ReceiverDesign
from beambits.studies.search.evaluator import Evaluator
from beambits.studies.search.exploration import Part
from beambits.studies.search.space import PLAIN, SHEDDING, Family
from beambits.studies.search.target import Kept, Measure, Target, Trial, score, score_over

_MORE = 1.001  # Another design is the reference only if it gives more by this factor.
_WORTH_A_SESSION = 1.005  # A confirmed design gives way only to one that is cheaper by this factor.
_FAR_SHORT = 0.9  # Of the target. However few the drops, such a design is not taken for a rival.
_TOGGLES = 1.1  # For those, the highest rung can draw so many times what fixed ADCs do.
_MOST_TILES = 3  # That are explored in full.


class Aim(NamedTuple):
    """What to keep of the ``measure``: ``bps`` or, without that, all but ``loss`` of the most."""

    loss: float
    measure: Measure = "throughput"
    bps: float | None = None


class Goal(NamedTuple):
    """The cheapest design of an architecture, or of any; on a rung, or ``IN_CORE``."""

    architecture: str | None = None
    kind: str = RUNGS[-1]


class Search:
    """Making one runs it, by analysis.

    Attributes
    ----------
    reference : the one given, or else the best that the link's own receiver can do by itself
    found : every design that was evaluated
    missed : those that analysis admitted and samples did not
    """

    def __init__(
        self,
        evaluator: Evaluator,
        space: Sequence[Family],
        aim: Aim,
        reference: ReceiverDesign | None = None,
    ) -> None:
        self.evaluator, self.space, self.aim = evaluator, space, aim
        self.found: dict[ReceiverDesign, Performance] = {}
        self.missed: list[ReceiverDesign] = []
        self.reference = self.evaluate([reference])[0] if reference else self._most_of_own()
        if not self.score(self.reference):
            raise InputError(_why_nothing(aim.measure))
        self.target = Target(aim.measure, aim.bps or (1 - aim.loss) * self.score(self.reference))
        self._explore_all()

    def score(self, each: Performance) -> float:
        return score(each, self.aim.measure)

    def family(self, design: ReceiverDesign) -> Family:
        own = design.architecture, design.subarray
        return next(each for each in self.space if (each.architecture, each.subarray) == own)

    def evaluate(self, designs: Iterable[ReceiverDesign]) -> list[Performance]:
        found = self.evaluator.evaluate(designs)
        self.found |= {each.design: each for each in found}
        return found

    def among(self, goal: Goal) -> list[Performance]:
        return [
            each
            for design, each in self.found.items()
            if goal.architecture in (None, design.architecture) and design.is_of(goal.kind)
        ]

    def admitted(self, goal: Goal) -> list[Performance]:
        """Those that meet the target, as far as is known."""
        return list(filter(self.target.is_met, self.among(goal)))

    def cheapest(self, goal: Goal) -> Performance | None:
        """Of equals, the simplest."""

        def cost(each: Performance) -> float:
            design = each.design
            session = self.evaluator.measured.get(design)
            watts = session.power_w if session else _WORTH_A_SESSION * each.power_w
            return watts * (1 + 1e-9 * (2 * RUNGS.index(design.rung) + (not design.is_of(IN_CORE))))

        return min(self.admitted(goal), key=cost, default=None)

    def confirm(self, named: Iterable[Performance]) -> bool:
        """Runs them on samples, and tells whether all had run before.

        One that falls short is admitted no longer, and the search looks again around it.
        """
        designs = [self.reference.design, *(each.design for each in named)]
        new = [design for design in dict.fromkeys(designs) if design not in self.target.trials]
        self.evaluator.measure(new)
        self.found |= {e.design: e for e in self.evaluator.evaluate(new, with_users=True)}
        self.reference = self.found[self.reference.design]
        if not self._measured(self.reference.design).measured_bps:
            raise InputError("the best design has no throughput on samples; check the link's SNR")
        trials = {d: Trial(self.score(self.found[d]), self._on_samples(d)) for d in new}
        self.target = replace(self.target, trials={**self.target.trials, **trials})
        self.missed += [
            design
            for design, trial in trials.items()
            if trial.measured_bps < self.target.bps <= trial.predicted_bps
        ]
        doubted = {design.without_knob() for design in self.missed}
        self._explore(
            (self.family(design), "ladder" if design.adapt or design.allocator == FIXED else "core")
            for design in new
            if design.without_knob() in doubted
        )
        return not new

    def kept(self, design: ReceiverDesign) -> float:
        """Its share of the reference's score, on samples."""
        own, reference = map(self._measured, (design, self.reference.design))
        return own.measured_bps / reference.measured_bps

    def is_enough(self, design: ReceiverDesign) -> bool:
        """Whether it met the target on samples."""
        if self.aim.bps:
            return self._measured(design).measured_bps >= self.aim.bps
        return self.kept(design) >= 1 - self.aim.loss

    def over_reference(self, each: Performance) -> Kept:
        return score_over(each, self.reference, self.aim.measure)

    def might_meet(self, each: Performance) -> bool:
        """Whether it could meet the target on other drops."""
        expected = self.target.expected_bps(each)
        doubt = self.over_reference(each).margin * self.score(self.reference)
        return expected >= max(_FAR_SHORT * self.target.bps, self.target.bps - doubt)

    def _measured(self, design: ReceiverDesign) -> Trial:
        """Its session's scores. Where a user's rate is too small to measure, analysis tells it."""
        session = self.evaluator.measured[design]
        if self.aim.measure == "throughput":
            return Trial(session.predicted_bps, session.throughput_bps)
        mean = session.users["geometric_mean"]
        return Trial(mean["predicted"], mean["measured"] or mean["predicted"])

    def _on_samples(self, design: ReceiverDesign) -> float:
        """The lesser of its session's two scores, on the target's scale."""
        own, reference = map(self._measured, (design, self.reference.design))
        if self.aim.bps:
            return min(own)
        shares = (mine / most for mine, most in zip(own, reference, strict=True))
        return min(shares) * self.score(self.reference)

    def _most_of_own(self) -> Performance:
        """Climbs from fixed ADCs of the most bits on every chain, for as long as that gains."""
        own = self.evaluator.link.scenario.architecture
        starts = [f.fixed(f.timings[0]) for f in self.space if f.architecture == own]
        best = max(self.evaluate(starts), key=self.score)
        while True:
            rival = max(self.evaluate(self._neighbours(best.design)), key=self.score)
            if self.score(rival) <= _MORE * self.score(best):
                return best
            best = rival

    def _neighbours(self, design: ReceiverDesign) -> Iterator[ReceiverDesign]:
        family = self.family(design)
        for switching, period in family.timings:
            yield design._replace(switching=switching, period=period)
        for bits in (design.budget_bits - 1, design.budget_bits + 1):
            if 1 <= bits <= family.max_bits:
                yield design._replace(budget_bits=bits)
        if not family.tile_size:
            counts = (design.chains + by for by in (-design.chains // 4, -1, 1))
            yield from (design._replace(chains=n) for n in counts if 1 <= n <= family.chains)
        for allocator in filter(None, [*PLAIN, family.rule]):
            yield design._replace(allocator=allocator, rate_loss=None)
        for loss in (0.005, 0.02, 0.06):
            yield design._replace(allocator=SHEDDING, rate_loss=loss)

    def _explore_all(self) -> None:
        """A tile's highest rung tells whether its other rungs are worth a look."""
        untiled = [family for family in self.space if not family.subarray]
        tiled = [family for family in self.space if family.subarray]
        least_w: dict[str | None, float] = {}
        for _, same_size in itertools.groupby(tiled, lambda family: family.tile_size):
            enough = list(filter(self.target.is_met, self._explore((f, "top") for f in same_size)))
            for each in sorted(enough, key=lambda each: -each.power_w):
                least_w[each.design.subarray] = each.power_w
            if not enough:  # Larger tiles have fewer chains still.
                break
        tiled = sorted(
            (f for f in tiled if f.subarray in least_w), key=lambda f: least_w[f.subarray]
        )
        parts: tuple[Part, ...] = ("ladder", "core")
        self._explore((family, part) for part in parts for family in [*untiled, *tiled[:1]])
        for family in tiled[1:_MOST_TILES]:
            fixed = self.cheapest(Goal(family.architecture, RUNGS[0]))
            if not fixed or least_w[family.subarray] < _TOGGLES * fixed.power_w:
                self._explore((family, part) for part in parts)

    def _explore(self, parts: Iterable[tuple[Family, Part]]) -> list[Performance]:
        unique = {(f.architecture, f.subarray, part): (f, part) for f, part in parts}
        timing = self.reference.design.switching, self.reference.design.period
        seen = self.evaluator.explore(unique.values(), timing, self.target)
        self.found |= {each.design: each for each in seen}
        return seen


def _why_nothing(measure: Measure) -> str:
    if measure == "throughput":
        return "no design has any throughput on this channel; check its SNR"
    return (
        "a user gets nothing from any design, so the geometric mean is 0; leave that user out, "
        f"or drop {setting('measure')}"
    )
