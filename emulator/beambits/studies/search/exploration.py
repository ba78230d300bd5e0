"""The cheapest designs of one family, which one worker finds by turning each design's knob."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from beambits.allocation.table import GREEDY
from beambits.studies.designs import IN_CORE, RUNGS, Performance, ReceiverDesign
from beambits.studies.search.evaluation import Bench
from beambits.studies.search.space import PLAIN, SHEDDING, Family, Line, Timing
from beambits.studies.search.target import Target

Part = Literal["top", "ladder", "core"]
"""The highest rung alone; every rung; or the core's allocators and the user's rule."""

_CLOSE = 1.003  # A bisection ends when its two ends' powers are within this factor.
_HOPELESS = 0.5  # Of the target, with every chain on. No choice of bits makes up for so much.
_TOO_COARSE = 0.97  # Of the target. If a width cannot reach this, fewer bits are not tried.
_CLEARLY_MORE = 1.3  # Dearer widths are of no use, even if the parts were others.
_SPARE_CHAINS = 1.05, 1.25  # Times those of the best fixed design.
_DEAR_SWITCHING = 0.02  # Of the power.
_FEWER_CHAINS = 0.85, 0.7, 0.55  # The budget grows with the chains, so these fill in between bits.


class Exploration(NamedTuple):
    """A job. ``timing`` is tried first, and ``known`` designs need no evaluation."""

    bench: Bench
    family: Family
    part: Part
    timing: Timing
    target: Target
    known: Mapping[ReceiverDesign, Performance]


def explore(job: Exploration) -> list[Performance]:
    """Returns every design that it looked at."""
    explorer = Explorer(job)
    {"top": explorer.top, "ladder": explorer.ladder, "core": explorer.core}[job.part]()
    return list(explorer.seen.values())


class Explorer:
    """Gives each kind of design the same care: every width, and then variations of the best."""

    def __init__(self, job: Exploration) -> None:
        self.job, self.family, self.target = job, job.family, job.target
        self.seen: dict[ReceiverDesign, Performance] = {}
        self._all_on = self.family.varied(
            self.family.fixed(job.timing), chains=self.family.most_chains
        )

    def top(self) -> ReceiverDesign | None:
        """The best design of ``greedy`` with all its freedom, if that can meet the target."""
        starts = self._all_on, self.family.varied(self._all_on, beam_choice="rate")
        full = max(map(self.rate, starts), key=self.target.expected_bps)
        if self.target.expected_bps(full) < _HOPELESS * self.target.bps:
            return None
        scenario = self.job.bench.link.scenario
        worth = scenario.users if scenario.fair else full.throughput_bps
        price = worth / max(full.power_w, 1e-6)
        top = self.follow(full.design._replace(allocator=GREEDY, adapt=RUNGS[-1], price=price))
        if top:
            self.vary(top, self._timings())
        return top

    def ladder(self) -> None:
        top = self.top()
        if not top and not any(map(self.target.is_met, self.seen.values())):
            return
        half = -(-self.family.most_chains // 2)
        self.every_width(self._all_on._replace(chains=half, beam_choice="rate"))
        if fixed := self.cheapest(RUNGS[0]):
            by_power = fixed.design._replace(beam_choice=None)
            self.vary(by_power, self._widths_near(by_power))
            if self.job.bench.link.scenario.csi == "estimated":  # Else timing saves nothing.
                self.vary(self._best(RUNGS[0]), self._timings())
        if not top:
            return
        gating = self.every_width(top._replace(adapt="gating")) or top._replace(adapt="gating")
        timings = self._timings()
        for adapt in RUNGS[1:]:
            # The gating's width is a good one for pilots, and for choosing beams.
            is_used = top.beam_choice or self.job.bench.link.scenario.csi == "estimated"
            bits = gating.budget_bits if adapt == "gating" or is_used else top.budget_bits
            start = gating._replace(adapt=adapt, budget_bits=bits)
            self.vary(self.follow(start) or start, timings)
            best = self.cheapest(adapt)
            if best and best.design.adapt == RUNGS[1]:  # A descent for every width is slow.
                timings = [{"switching": best.design.switching, "period": best.design.period}]
        if fixed and not self.family.tile_size:
            self._with_few_spare_chains(fixed.design, [gating, top])

    def _with_few_spare_chains(self, fixed: ReceiverDesign, designs: list[ReceiverDesign]) -> None:
        """A chain changes its beam for nothing, while one that goes on or off pays for toggles."""
        found = [self.seen[each] for each in designs if each in self.seen]
        if all(each.switching_w <= _DEAR_SWITCHING * each.power_w for each in found):
            return
        counts = {min(math.ceil(x * fixed.chains), self.family.most_chains) for x in _SPARE_CHAINS}
        for design in designs:
            bits = fixed.budget_bits if design.adapt != RUNGS[1] else design.budget_bits
            design = design._replace(beam_choice="rate", budget_bits=bits)
            self.vary(design, ({"chains": count} for count in sorted(counts)))

    def core(self) -> None:
        start = self.family.fixed(self.job.timing)
        if self.family.rule and (
            best := self.every_width(start._replace(allocator=self.family.rule))
        ):
            self.vary(best, self._timings())
        shedding = self.every_width(start._replace(allocator=SHEDDING, rate_loss=0.05))
        if shedding:
            counts = [self.family.most_chains, *(x * self.family.chains for x in _FEWER_CHAINS)]
            sizes = [{"chains": max(1, round(count))} for count in counts]
            widths = list(self._widths_near(shedding))
            self.vary(shedding, (sizes[0] | width for width in widths))
            self.vary(shedding, (size | width for size in sizes[1:] for width in widths[:2]))
        around = shedding or start
        for allocator in PLAIN:
            plain = around._replace(allocator=allocator, rate_loss=None)
            self.vary(plain, (a | b for a in self._timings() for b in self._widths_near(plain)))
        if shedding:
            self.vary(
                shedding, (timing | width for width in widths[:2] for timing in self._timings())
            )

    def every_width(self, start: ReceiverDesign) -> ReceiverDesign | None:
        """Follows the line of each number of bits, from the most down. Returns the best of all."""
        best: Performance | None = None
        for bits in range(self.family.max_bits, 0, -1):
            start, seen_before = start._replace(budget_bits=bits), len(self.seen)
            if design := self.follow(start, _CLEARLY_MORE * best.power_w if best else np.inf):
                best = min(best or self.seen[design], self.seen[design], key=lambda e: e.power_w)
                start = design
                continue
            scores = map(self.target.expected_bps, list(self.seen.values())[seen_before:])
            if max(scores, default=np.inf) < _TOO_COARSE * self.target.bps:
                break
        return best.design if best else None

    def vary(self, design: ReceiverDesign, variations: Iterable[dict[str, Any]]) -> None:
        """Follows the line of each variation, for as long as it might be the cheapest so far."""
        kind = IN_CORE if self.job.part == "core" else design.rung
        for changes in variations:
            best = self.cheapest(kind)
            self.follow(design._replace(**changes), best.power_w if best else np.inf)

    def follow(self, start: ReceiverDesign, limit_w: float = np.inf) -> ReceiverDesign | None:
        """The cheapest design on the line through ``start`` that meets the target, if any does.

        It gives up at a design that falls short and draws ``limit_w`` already.
        """
        line = self.family.line(start)
        low, high, at, stride = -1, len(line), line.start, line.stride
        while high - low > 1:
            found = self.rate(line[at])
            if self.target.is_met(found):
                high = at
            elif found.power_w >= limit_w:
                break
            else:
                low = at
            if low < 0 or high == len(line):  # Strides grow until the target lies between the two.
                at = max(high - stride, 0) if low < 0 else min(low + stride, len(line) - 1)
                stride *= 4
            elif self.seen[line[high]].power_w < _CLOSE * self.seen[line[low]].power_w:
                break
            else:
                at = self._between(line, low, high)
        if high < len(line):
            return line[high]
        peak = self._peak(line) if low == len(line) - 1 else None
        return self.follow(peak, limit_w) if peak else None

    def _between(self, line: Line, low: int, high: int) -> int:
        """Where a straight line would meet the target, but never very near an end."""
        less, more = (self.target.expected_bps(self.seen[line[at]]) for at in (low, high))
        way = np.clip((self.target.bps - less) / (more - less), 0.1, 0.9)
        return int(np.clip(round(low + way * (high - low)), low + 1, high - 1))

    def _peak(self, line: Line) -> ReceiverDesign | None:
        """Under MRC, or with pilots, less can give more. Returns a knob that is then enough."""
        most = -np.inf
        for at in range(len(line) - 1, -1, -max(1, len(line) // 8)):
            found = self.rate(line[at])
            if self.target.is_met(found):
                return line[at]
            if self.target.expected_bps(found) <= most:
                break
            most = self.target.expected_bps(found)
        return None

    def rate(self, design: ReceiverDesign) -> Performance:
        if design not in self.seen:
            self.seen[design] = self.job.known.get(design) or self.job.bench.evaluate(design)
        return self.seen[design]

    def cheapest(self, kind: str) -> Performance | None:
        enough = (e for e in self.seen.values() if e.design.is_of(kind) and self.target.is_met(e))
        return min(enough, key=lambda each: each.power_w, default=None)

    def _best(self, kind: str) -> ReceiverDesign:
        best = self.cheapest(kind)
        assert best
        return best.design

    def _widths_near(self, design: ReceiverDesign) -> Iterator[dict[str, Any]]:
        for bits in (design.budget_bits, design.budget_bits + 1, design.budget_bits - 1):
            if 1 <= bits <= self.family.max_bits:
                yield {"budget_bits": bits}

    def _timings(self) -> list[dict[str, Any]]:
        return [{"switching": how, "period": period} for how, period in self.family.timings]
