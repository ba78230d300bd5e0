"""The cheapest design of each architecture on each rung, by analysis and then on samples."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from beambits.base.errors import InputError
from beambits.base.messages import setting
from beambits.studies.designs import FIXED_IN_CORE, IN_CORE, RUNGS, Goal, ReceiverDesign
from beambits.studies.performance import Performance, Traffic
from beambits.studies.search.evaluator import Evaluator
from beambits.studies.search.exploration import Part, part_of
from beambits.studies.search.space import PLAIN, SHEDDING, Family
from beambits.studies.search.target import Measure, ScoreRatio, Target, Trial, score, score_over

_MORE = 1.001  # Another design becomes the reference only if it gives more by this factor.
_WORTH_A_SESSION = 1.005  # A confirmed design gives way only to one that is cheaper by this factor.
_FAR_SHORT = 0.9  # A design below this share of the target is no rival, however few the drops.
_SURPRISE = (
    1.003  # If samples beat a late design's forecast by this factor, cheaper ones are tried.
)


class Requirement(NamedTuple):
    """A requirement is the ``measure`` to keep: ``bps``, or else all but ``loss`` of the most.

    ``while_blocked`` asks that of the blocked time and of the calm time, each by itself.
    """

    loss: float
    measure: Measure = "throughput"
    bps: float | None = None
    while_blocked: bool = False


class Search:
    """A search finds the cheapest designs that meet a target. Its constructor runs it, by analysis.

    Attributes
    ----------
    reference : the one given, or else the best that the link's own receiver can do by itself
    found : every design that was evaluated
    missed : those that analysis admitted and samples did not
    ruled_out : the tiles whose ceiling lies below the target, of which no design was evaluated
    """

    def __init__(
        self,
        evaluator: Evaluator,
        space: Sequence[Family],
        requirement: Requirement,
        reference: ReceiverDesign | None = None,
        earlier_trials: Mapping[ReceiverDesign, Trial] | None = None,
    ) -> None:
        self.evaluator, self.space, self.requirement = evaluator, space, requirement
        self.found: dict[ReceiverDesign, Performance] = {}
        self.missed: list[ReceiverDesign] = []
        self.ruled_out: list[Family] = []
        self.reference = self.evaluate([reference])[0] if reference else self._most_of_own()
        self.target = replace(self._target(), earlier_trials=earlier_trials or {})
        self._explore_all()

    def score(self, each: Performance) -> float:
        return self.target.score(each)

    def family(self, design: ReceiverDesign) -> Family:
        own = design.architecture, design.subarray
        return next(each for each in self.space if (each.architecture, each.subarray) == own)

    def evaluate(self, designs: Iterable[ReceiverDesign]) -> list[Performance]:
        found = self.evaluator.evaluate(designs)
        self.found |= {each.design: each for each in found}
        return found

    def among(self, goal: Goal) -> list[Performance]:
        return [each for design, each in self.found.items() if goal.admits(design)]

    def admitted(self, goal: Goal) -> list[Performance]:
        """Returns the goal's designs that meet the target, as far as is known."""
        return list(filter(self.target.is_met, self.among(goal)))

    def cheapest(self, goal: Goal) -> Performance | None:
        """Returns the goal's design of least power. Of equals, it is the simplest."""

        def cost(each: Performance) -> float:
            design = each.design
            session = self.evaluator.measured.get(design)
            watts = session.power_w if session else _WORTH_A_SESSION * each.power_w
            needs = 4 * RUNGS.index(design.rung) + 2 * design.is_late + (not design.is_of(IN_CORE))
            return watts * (1 + 1e-9 * needs)

        return min(self.admitted(goal), key=cost, default=None)

    def confirm(self, named: Iterable[Performance]) -> bool:
        """Runs the ``named`` designs on samples, and tells whether all had run before.

        One that falls short is admitted no longer, and the search looks again around it.
        """
        designs = [self.reference.design, *(each.design for each in named)]
        new = [design for design in dict.fromkeys(designs) if design not in self.target.trials]
        self.evaluator.measure(new)
        self.found |= {e.design: e for e in self.evaluator.evaluate(new, with_users=True)}
        self.reference = self.found[self.reference.design]
        if not all(each.measured_bps for each in self._measured(self.reference.design)):
            raise InputError("the best design has no throughput on samples; check the link's SNR")
        expected = {design: self.target.expected_bps(self.found[design]) for design in new}
        trials = {d: Trial(self.score(self.found[d]), self._on_samples(d)) for d in new}
        self.target = replace(self.target, trials={**self.target.trials, **trials})
        self.missed += [
            design
            for design, trial in trials.items()
            if trial.measured_bps < self.target.bps <= max(trial.predicted_bps, expected[design])
        ]
        doubted = {design.without_knob() for design in self.missed}
        doubted |= {
            design.without_knob()
            for design, trial in trials.items()
            if design.is_late and trial.measured_bps > _SURPRISE * expected[design]
        }
        again: dict[tuple[str, str | None], set[Part]] = {}
        for design in (each for each in new if each.without_knob() in doubted):
            parts = again.setdefault((design.architecture, design.subarray), set())
            parts |= (
                {part_of(design), "range"} if design.is_of(FIXED_IN_CORE) else {part_of(design)}
            )
        self._explore([(f, again.get((f.architecture, f.subarray), set())) for f in self.space])
        return not new

    def kept(self, design: ReceiverDesign) -> float:
        """Returns a design's share of the reference's score on samples, in the worse phase."""
        pairs = zip(self._measured(design), self._measured(self.reference.design), strict=True)
        return min(own.measured_bps / most.measured_bps for own, most in pairs)

    def is_enough(self, design: ReceiverDesign) -> bool:
        """Tells whether a design met the target on samples."""
        if self.requirement.bps:
            return all(each.measured_bps >= self.requirement.bps for each in self._measured(design))
        return self.kept(design) >= 1 - self.requirement.loss

    def over_reference(self, each: Performance) -> ScoreRatio:
        return score_over(each, self.reference, self.requirement.measure)

    def might_meet(self, each: Performance) -> bool:
        """Tells whether a design could meet the target on other drops."""
        expected = self.target.expected_bps(each)
        doubt = self.over_reference(each).margin * self.score(self.reference)
        return expected >= max(_FAR_SHORT * self.target.bps, self.target.bps - doubt)

    def _target(self) -> Target:
        """Returns the requirement as a target.

        A phase's weight brings the reference's score in that phase to its mean score.
        """
        requirement, most = self.requirement, self._mean_score(self.reference)
        if not most:
            raise InputError(_why_nothing(requirement.measure))
        weights = {}
        for name, phase in self.reference.phases.items():
            if not phase.seconds.any():
                raise InputError(
                    f"the link has no {name} block; give it a blocker that comes and goes, with "
                    f"bursts and gaps that outlast a block, or drop {setting('while_blocked')}"
                )
            if not self._mean_score(phase):
                raise InputError(_why_nothing(requirement.measure))
            weights[name] = 1.0 if requirement.bps else most / self._mean_score(phase)
        return Target(
            requirement.measure, requirement.bps or (1 - requirement.loss) * most, weights
        )

    def _mean_score(self, traffic: Traffic) -> float:
        return score(traffic, self.requirement.measure)

    def _measured(self, design: ReceiverDesign) -> list[Trial]:
        """Returns a design's scores on samples, in each of the target's phases or else overall."""
        session = self.evaluator.measured[design]
        phases: list[str | None] = [*self.target.weights] or [None]
        return [session.scores(self.requirement.measure, phase) for phase in phases]

    def _on_samples(self, design: ReceiverDesign) -> float:
        """Returns the least of a design's scores on samples, on the target's scale.

        Those of a late design are the measured ones alone.
        """
        pairs = zip(self._measured(design), self._measured(self.reference.design), strict=True)
        scores = []
        for own, most in pairs:
            for kind in Trial._fields[design.is_late :]:
                scale = (
                    1 if self.requirement.bps else self.score(self.reference) / getattr(most, kind)
                )
                scores.append(scale * getattr(own, kind))
        return min(scores)

    def _most_of_own(self) -> Performance:
        """Returns the reference design, by hill climbing from fixed ADCs of the most bits."""
        own = self.evaluator.link.scenario.architecture
        starts = [f.fixed(f.timings[0]) for f in self.space if f.architecture == own]
        best = max(self.evaluate(starts), key=self._mean_score)
        while True:
            rival = max(self.evaluate(self._neighbours(best.design)), key=self._mean_score)
            if self._mean_score(rival) <= _MORE * self._mean_score(best):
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
        """Explores every family whose ceiling reaches the target.

        Of an architecture that has none, the family with the highest ceiling is rated once.
        """
        ceilings = self.evaluator.ceiling(
            self.space, of_sum=self.requirement.measure == "throughput"
        )
        ranked = sorted(
            zip(map(self.target.score, ceilings), self.space, strict=True), key=lambda e: e[0]
        )
        hopeful = [family for most, family in ranked if most >= self.target.bps]
        highest = {family.architecture: family for _, family in ranked}
        self.evaluate(f.fixed(f.timings[0]) for f in highest.values() if f not in hopeful)
        self._explore([(f, {"ladder", "range", "budget"}) for f in self.space if f in hopeful])
        tried = {(design.architecture, design.subarray) for design in self.found}
        self.ruled_out = [f for f in self.space if (f.architecture, f.subarray) not in tried]

    def _explore(self, wanted: Sequence[tuple[Family, set[Part]]]) -> None:
        """Explores the ``wanted`` parts of each family.

        Parts that try the same fixed designs share a job. The longest jobs go first.
        """
        is_timed = self.space[0].is_timed
        jobs: list[list[Part]] = [["ladder"], ["range"]] if is_timed else [["ladder", "range"]]
        jobs.append(["budget"])
        work = [
            (family, own)
            for job in jobs
            for family, parts in wanted
            if (own := [part for part in job if part in parts])
        ]
        timing = self.reference.design.switching, self.reference.design.period
        seen = self.evaluator.explore(work, timing, self.target)
        self.found |= {each.design: each for each in seen}


def _why_nothing(measure: Measure) -> str:
    if measure == "throughput":
        return "no design has any throughput on this channel; check its SNR"
    return (
        "a user gets nothing from any design, so the geometric mean is 0; leave that user out, "
        f"or drop {setting('measure')}"
    )
