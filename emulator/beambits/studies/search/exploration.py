"""A worker's search of one family, in which each design is tuned until it meets the target."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from beambits.allocation.table import FIXED, GREEDY
from beambits.base.formats import DYNAMIC_RANGE, NOISE_MARGIN_DB
from beambits.studies.designs import FIXED_IN_CORE, IN_CORE, RUNGS, Goal, ReceiverDesign
from beambits.studies.performance import BLOCKED, CALM, Performance
from beambits.studies.search.evaluation import Analyser
from beambits.studies.search.lines import cheapest_on
from beambits.studies.search.space import PLAIN, SHEDDING, Family, Timing
from beambits.studies.search.target import Target
from beambits.studies.search.warm_start import WarmStart

Part = Literal["ladder", "range", "budget"]
"""A part of a search: the rungs, fixed ADCs and ``dynamic-range``, or allocators with a budget."""

_HOPELESS = 0.9  # No choice of bits lifts a design from this share of the target.
_TOO_COARSE = 0.97  # If a width cannot reach this share of the target, fewer bits are not tried.
_CLEARLY_MORE = 1.3  # A width that draws more by this factor cannot win, even with other parts.
_SPARE_CHAINS = 1.05, 1.25  # Factors on the chains of the best fixed design.
_EXPENSIVE_SWITCHING = 0.02  # The share of the power above which toggles count as expensive.
_FEWER_CHAINS = 0.85, 0.7, 0.55  # The budget grows with the chains, so these fill in between bits.
_WORTH_TWO_WIDTHS = 0.98  # Two fixed widths are tried if adapting leaves less of the power.
_MOST_BITS_APART = 4  # The coarse ADCs have at most this many bits fewer than the fine ones.
_COARSE_SHARES = 0.25, 0.75  # These shares of coarse chains are tried beside a half.
_OTHER_CHAINS = 0.9, 0.96, 1.04, 1.1  # Factors on the chains of the best design so far.


class Exploration(NamedTuple):
    """An exploration is a worker's job: some ``parts`` of the search of one family.

    ``timing`` is tried first, and ``known`` designs need no evaluation. ``warm_start`` are what
    designs gave on the same channels with other parts.
    """

    analyser: Analyser
    family: Family
    parts: Sequence[Part]
    timing: Timing
    target: Target
    known: Mapping[ReceiverDesign, Performance]
    warm_start: Sequence[Performance] = ()


def part_of(design: ReceiverDesign) -> Part:
    """Returns the part of an exploration that tries ``design``."""
    if design.allocator == DYNAMIC_RANGE or (design.allocator == FIXED and design.is_late):
        return "range"
    return "ladder" if design.allocator in (FIXED, GREEDY) else "budget"


def explore(job: Exploration) -> list[Performance]:
    """Returns every design that the job looked at."""
    explorer = Explorer(job)
    for part in job.parts:
        {"ladder": explorer.ladder, "range": explorer.range, "budget": explorer.budget}[part]()
    return list(explorer.seen.values())


class Explorer:
    """An explorer gives each kind of design the same care: every width, then variations."""

    def __init__(self, job: Exploration) -> None:
        self.job, self.family, self.target = job, job.family, job.target
        self.seen: dict[ReceiverDesign, Performance] = {}
        self._cheapest_of_line: dict[tuple[Any, ...], ReceiverDesign] = {}
        self._scenario = job.analyser.link.scenario
        # Else late fixed ADCs would depend on what an allocator saves, and so on its clock.
        self._always_two_widths = job.family.is_timed and self._scenario.csi == "known"
        self._warm_start = WarmStart(job.warm_start, job.family, job.target)
        self._all_on = self.family.varied(
            self.family.fixed(job.timing), chains=self.family.most_chains
        )

    def ladder(self) -> None:
        """Explores every rung. Its designs react in no time."""
        top = self._top()
        if not top and not any(map(self.target.is_met, self.seen.values())):
            return
        half = -(-self.family.most_chains // 2)
        self.every_width(self._all_on._replace(chains=half, beam_choice="rate"))
        if fixed := self.cheapest(Goal(kind=RUNGS[0])):
            by_power = fixed.design._replace(beam_choice=None)
            self.vary(by_power, self._widths_near(by_power))
            if self._scenario.csi == "estimated":  # Else timing saves nothing.
                self.vary(self._best(Goal(kind=RUNGS[0])), self._timings())
            if self._always_two_widths and self.family.tile_size:  # As the late designs have.
                widest = by_power._replace(chains=self.family.most_chains)
                self._two_widths(widest, Goal(kind=RUNGS[0]))
        if not top:
            return
        gating = top._replace(adapt="gating")
        most_bits = self._finest_worth_gating(fixed.design) if fixed else self.family.max_bits
        gating = self.every_width(gating, most_bits) or gating
        self.vary(gating, self._timings())
        # The gating's width is a good one for pilots, and for choosing beams.
        is_used = top.beam_choice or self._scenario.csi == "estimated"
        bits = (gating if is_used else top).budget_bits
        self.follow(gating._replace(adapt="width", budget_bits=bits))
        for adapt in RUNGS[2:]:
            # A descent for every width is slow, so only the timings that have won are tried.
            for winner in filter(None, map(self._best_of_adapt, ("gating", "chains"))):
                self.vary(winner, [{"adapt": adapt, "budget_bits": bits}], Goal(kind=adapt))
        if fixed and not self.family.tile_size:
            self._with_few_spare_chains(fixed.design, gating, top)
        if self.family.drops_low_bits:
            self._dropping_low_bits(top, fixed.design if fixed else self._all_on, gating)
        if self._is_beaten(Goal(kind=RUNGS[1]), Goal()):
            self._two_widths(self._best_of_adapt("gating") or gating, Goal(kind=RUNGS[1]))

    def _is_beaten(self, fixed_adcs: Goal, adaptive: Goal) -> bool:
        """Tells whether adaptive ADCs save enough for fixed ones of two widths to be tried."""
        if self._scenario.csi != "known" or not (best := self.cheapest(adaptive)):
            return False
        rival = self.cheapest(fixed_adcs)
        return not rival or best.power_w < _WORTH_TWO_WIDTHS * rival.power_w

    def _two_widths(self, design: ReceiverDesign, goal: Goal) -> None:
        """Tries fixed ADCs of two widths: pairs around the design's, and then other shares."""
        if (chains := design.chains) < 2:
            return
        half = design._replace(coarse_chains=chains // 2)
        for fine in range(
            design.budget_bits, min(design.budget_bits + 1, self.family.max_bits) + 1
        ):
            coarser = range(fine - 1, max(0, fine - 1 - _MOST_BITS_APART), -1)
            self.vary(half._replace(budget_bits=fine), ({"coarse_bits": b} for b in coarser), goal)
        best = self.cheapest(goal)
        if best and best.design.coarse_chains and best.design.knob != "coarse_chains":
            counts = {max(1, round(share * chains)) for share in _COARSE_SHARES} - {chains}
            self.vary(best.design, ({"coarse_chains": count} for count in sorted(counts)), goal)

    def _top(self) -> ReceiverDesign | None:
        """Returns the best design of ``greedy`` with all its freedom, if that meets the target."""
        starts = self._all_on, self.family.varied(self._all_on, beam_choice="rate")
        full = max(map(self.rate, starts), key=self.target.expected_bps)
        worth = self._scenario.users if self._scenario.fair else full.throughput_bps
        price = worth / max(full.power_w, 1e-6)
        if self._is_hopeless(full.design):
            return None
        top = self.follow(full.design._replace(allocator=GREEDY, adapt=RUNGS[-1], price=price))
        if top:
            self.vary(top, self._timings())
        return top

    def _finest_worth_gating(self, fixed: ReceiverDesign) -> int:
        """Returns one bit more than the finest fixed ADCs that are not clearly too expensive."""
        designs = (e for e in self.seen.values() if e.design.allocator == FIXED)
        limit_w = _CLEARLY_MORE * self.seen[fixed].power_w
        widths = [
            e.design.budget_bits for e in designs if self.target.is_met(e) and e.power_w <= limit_w
        ]
        return min(max(widths) + 1, self.family.max_bits)

    def _best_of_adapt(self, adapt: str) -> ReceiverDesign | None:
        best = self.cheapest(Goal(), [e for e in self.seen.values() if e.design.adapt == adapt])
        return best.design if best else None

    def _with_few_spare_chains(
        self, fixed: ReceiverDesign, gating: ReceiverDesign, top: ReceiverDesign
    ) -> None:
        """Tries the optimiser on a few more chains than ``fixed`` has, if toggles are expensive.

        A chain changes its beam for nothing, while one that goes on or off pays for toggles.
        """
        found = [self.seen[each] for each in (gating, top) if each in self.seen]
        if all(each.switching_w <= _EXPENSIVE_SWITCHING * each.power_w for each in found):
            return
        sizes = self._chains_times(fixed, _SPARE_CHAINS)
        self.vary(gating._replace(beam_choice="rate"), sizes)
        best = self._best_of_adapt(RUNGS[1])
        if (
            best
            and best.chains == gating.chains
            and self.seen[best].power_w <= self.seen[top].power_w
        ):
            return  # Spare chains have not helped gating, and widths have added nothing to it.
        self.vary(top._replace(beam_choice="rate", budget_bits=fixed.budget_bits), sizes)

    def _dropping_low_bits(
        self, top: ReceiverDesign, fixed: ReceiverDesign, gating: ReceiverDesign
    ) -> None:
        """Gives the rungs of fixed ADCs the optimiser, to choose which low bits they pass on."""
        always_on = top._replace(powers_down="nothing", beam_choice=fixed.beam_choice)
        # Where the ADCs are cheap, the finest are best, since bits that are dropped cost nothing.
        finest = {"budget_bits": self.family.max_bits}
        for size in self._chains_times(fixed, (1, *_SPARE_CHAINS)):
            self.vary(always_on._replace(**size), [*self._widths_near(fixed), finest])
        gated = top._replace(powers_down="chains")
        self.vary(gated, [*self._widths_near(gating), finest])
        if best := self.cheapest(Goal(kind=RUNGS[1])):
            self.vary(best.design, self._timings())

    def range(self) -> None:
        """Explores fixed ADCs on the strongest beams, and ``dynamic-range`` around the best."""
        widest = []  # The best fixed designs, on every antenna.
        for gain_control in ("fixed", "measured") if self.family.is_timed else (None,):
            start = self._all_on._replace(gain_control=gain_control)
            if self._is_hopeless(start):
                continue
            half = start._replace(chains=-(-self.family.most_chains // 2))
            fixed = self.every_width(half)
            if fixed and self._scenario.csi == "estimated":
                self.vary(fixed, self._timings(), self._rivals_of(fixed))
            if self.family.has_any_core and gain_control != "fixed":
                self._dynamic_range(fixed or start, None)
                if self.family.drops_low_bits:
                    self._dynamic_range(fixed or start, "nothing")
            if fixed and self.family.tile_size:
                widest.append(fixed._replace(chains=self.family.most_chains))
        if self._always_two_widths or self._is_beaten(Goal(kind=FIXED_IN_CORE), Goal(kind=IN_CORE)):
            for design in widest:
                self._two_widths(design, Goal(kind=FIXED_IN_CORE))

    def _dynamic_range(self, fixed: ReceiverDesign, powers_down: str | None) -> None:
        """Searches the margin for caps from the fixed width up, and then other counts of chains."""
        start = fixed._replace(
            allocator=DYNAMIC_RANGE, noise_margin_db=NOISE_MARGIN_DB, powers_down=powers_down
        )
        own = Goal(kind=start.rung, allocator=DYNAMIC_RANGE)
        caps = range(fixed.budget_bits, min(fixed.budget_bits + 2, self.family.max_bits) + 1)
        for size in self._chains_times(fixed, (1, _SPARE_CHAINS[-1])):
            widths = ({"budget_bits": bits} for bits in caps)
            self.vary(start._replace(**size), widths, self._rivals_of(start))
            start = best.design if (best := self._cheapest_like(start, own)) else start
        if best:
            others = self._chains_times(start, _OTHER_CHAINS)
            self.vary(start, others, self._rivals_of(start))
            if not start.is_late:
                self.vary(start, self._timings(), self._rivals_of(start))

    def _cheapest_like(self, design: ReceiverDesign, goal: Goal) -> Performance | None:
        alike = (e for e in self.seen.values() if e.design.powers_down == design.powers_down)
        return self.cheapest(goal, alike)

    def budget(self) -> None:
        """Explores the core's allocators that share out a budget, and the user's rule."""
        start = self.family.fixed(self.job.timing)
        if self.family.is_timed:
            start = start._replace(gain_control="measured")
        if self.family.rule:
            self._rule(start._replace(allocator=self.family.rule))
        if self._is_hopeless(self._all_on._replace(gain_control=start.gain_control)):
            return
        shedding = None
        if not (start.is_late and self._scenario.fair):  # Detectors cannot tell users apart.
            shedding = self.every_width(start._replace(allocator=SHEDDING, rate_loss=0.05))
        if shedding:
            counts = [self.family.most_chains, *(x * self.family.chains for x in _FEWER_CHAINS)]
            sizes = [{"chains": max(1, round(count))} for count in counts]
            widths = list(self._widths_near(shedding))
            self.vary(shedding, (sizes[0] | width for width in widths))
            self.vary(shedding, (size | width for size in sizes[1:] for width in widths[:2]))
        around, timings = shedding or start, self._timings(start)
        for allocator in PLAIN:
            plain = around._replace(allocator=allocator, rate_loss=None)
            self.vary(plain, (a | b for a in timings for b in self._widths_near(plain)))
        if shedding:
            self.vary(shedding, (timing | width for width in widths[:2] for timing in timings))

    def _rule(self, start: ReceiverDesign) -> None:
        for gain_control in ("measured", "fixed") if start.is_late else (start.gain_control,):
            if best := self.every_width(start._replace(gain_control=gain_control)):
                self.vary(best, self._timings(best), Goal(allocator=self.family.rule))

    def _is_hopeless(self, all_on: ReceiverDesign) -> bool:
        """Tells whether LMMSE on a known channel falls far short with every chain and bit."""
        # On a known channel, LMMSE gains by every chain and bit. Other receivers may lose by them.
        if self._scenario.combiner != "lmmse" or self._scenario.csi != "known":
            return False
        return self.target.expected_bps(self.rate(all_on)) < _HOPELESS * self.target.bps

    def every_width(self, start: ReceiverDesign, most_bits: int = 0) -> ReceiverDesign | None:
        """Follows the line of each number of bits, from the most down. Returns the best of all."""
        best: Performance | None = None
        most_bits = most_bits or self.family.max_bits
        widths = [start._replace(budget_bits=bits) for bits in range(most_bits, 0, -1)]
        for bits in [each.budget_bits for each in self._warm_start.promising(widths, self.family)]:
            start, seen_before = start._replace(budget_bits=bits), len(self.seen)
            if design := self.follow(start, _CLEARLY_MORE * best.power_w if best else np.inf):
                best = min(best or self.seen[design], self.seen[design], key=lambda e: e.power_w)
                start = design
                continue
            scores = map(self.target.expected_bps, list(self.seen.values())[seen_before:])
            if max(scores, default=np.inf) < _TOO_COARSE * self.target.bps:
                break
        return best.design if best else None

    def vary(
        self, design: ReceiverDesign, variations: Iterable[dict[str, Any]], goal: Goal | None = None
    ) -> None:
        """Follows each variation's line, for as long as it might be the cheapest of the goal's."""
        goal = goal or Goal(kind=IN_CORE if part_of(design) == "budget" else design.rung)
        for changes in variations:
            best, varied = self.cheapest(goal), self.family.varied(design, **changes)
            limit_w = best.power_w if best else np.inf
            if self._warm_start.might_cost_less(varied, limit_w):
                self.follow(varied, limit_w)

    def follow(self, start: ReceiverDesign, limit_w: float = np.inf) -> ReceiverDesign | None:
        """Returns the cheapest design on the line through ``start`` that meets the target.

        If each phase must, the optimiser's price is first set for the calm time, and then its
        weight for the blocked time.
        """
        start = self._warm_start.start(self.family.varied(start))
        if found := self._cheapest_of_line.get(start.without_knob()):
            return found
        if self.target.weights and start.allocator == GREEDY:
            for knob, phase in (("price", CALM), ("blocked_weight", BLOCKED)):
                line = self.family.line(start, knob)
                found = cheapest_on(line, self.target.of_phase(phase), self.rate, limit_w)
                if not found:
                    return None
                start = found
        found = cheapest_on(self.family.line(start), self.target, self.rate, limit_w)
        if found and self.seen[found].power_w <= limit_w:
            self._cheapest_of_line[found.without_knob()] = found
        return found

    def rate(self, design: ReceiverDesign) -> Performance:
        if design not in self.seen:
            self.seen[design] = self.job.known.get(design) or self.job.analyser.evaluate(design)
        return self.seen[design]

    def cheapest(
        self, goal: Goal, among: Iterable[Performance] | None = None
    ) -> Performance | None:
        admitted = (
            e for e in (self.seen.values() if among is None else among) if goal.admits(e.design)
        )
        return min(filter(self.target.is_met, admitted), key=lambda e: e.power_w, default=None)

    def _best(self, goal: Goal) -> ReceiverDesign:
        best = self.cheapest(goal)
        assert best
        return best.design

    def _rivals_of(self, design: ReceiverDesign) -> Goal:
        """Returns the designs that one in the core must beat to be named."""
        kind = FIXED_IN_CORE if design.rung == RUNGS[0] else IN_CORE
        if design.is_late:  # The answer names each allocator's best.
            return Goal(None, kind, design.allocator, design.gain_control)
        return Goal(kind=kind)

    def _widths_near(self, design: ReceiverDesign) -> Iterator[dict[str, Any]]:
        for bits in (design.budget_bits, design.budget_bits + 1, design.budget_bits - 1):
            if 1 <= bits <= self.family.max_bits:
                yield {"budget_bits": bits}

    def _chains_times(
        self, design: ReceiverDesign, factors: Iterable[float]
    ) -> list[dict[str, Any]]:
        rounded = ((math.ceil if x > 1 else math.floor)(x * design.chains) for x in factors)
        counts = {min(max(1, count), self.family.most_chains) for count in rounded}
        return [{"chains": count} for count in sorted(counts)]

    def _timings(self, design: ReceiverDesign | None = None) -> list[dict[str, Any]]:
        """Returns the timings to try.

        A late receiver's bits follow every reading, so only its soundings have a period.
        """
        if design and design.is_late and self._scenario.csi == "known":
            return [{}]
        return [{"switching": how, "period": period} for how, period in self.family.timings]
