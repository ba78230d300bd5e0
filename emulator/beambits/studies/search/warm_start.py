"""The warm start of a search, from an earlier one on the same channels.

Its designs' allocations are priced at today's parts. Each line's best is then close to what the
line gives once it is tuned for those parts, so tuning begins there, or is left out.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from beambits.studies.designs import ReceiverDesign
from beambits.studies.performance import Performance
from beambits.studies.search.space import Family
from beambits.studies.search.target import Target

_TUNING_GAINS = 1.04  # The most by which tuning is taken to gain more on one line than on another.
_TWO_WIDTHS_GAIN = 1.15  # Other parts move chains between two widths, so tuning gains more there.


class WarmStart:
    """A warm start has each line's cheapest design that met the target, or else its nearest."""

    def __init__(self, found: Iterable[Performance], family: Family, target: Target) -> None:
        def rank(each: Performance) -> tuple[bool, float]:
            is_met = target.is_met(each)
            return is_met, -each.power_w if is_met else target.expected_bps(each)

        best = {each.design.without_knob(): each for each in sorted(found, key=rank)}
        self._starts = {line: each.design for line, each in best.items()}
        self._met = {line for line, each in best.items() if target.is_met(each)}
        self._least_w: dict[tuple[Any, ...], float] = {}
        for line, each in best.items():
            designs = family.line(each.design)
            is_spent = line not in self._met and designs.start == len(designs) - 1
            self._least_w[line] = np.inf if is_spent else each.power_w

    def start(self, design: ReceiverDesign) -> ReceiverDesign:
        """Returns the design at which to begin on the line through ``design``."""
        return self._starts.get(design.without_knob(), design)

    def might_cost_less(self, design: ReceiverDesign, limit_w: float) -> bool:
        """Tells whether the line through ``design`` might meet the target within ``limit_w``."""
        gains = _TWO_WIDTHS_GAIN if design.coarse_bits else _TUNING_GAINS
        return self._least_w.get(design.without_knob(), 0) < gains * limit_w

    def promising(self, designs: Sequence[ReceiverDesign], family: Family) -> list[ReceiverDesign]:
        """Returns those of ``designs`` whose line might be the cheapest of their lines.

        They are in order of falling width. None follows a line that fell short at its very end.
        A line that earlier searches never reached may win with these parts, so it is tried.
        """
        lines = {each: family.varied(each).without_knob() for each in designs}
        met_w = [self._least_w[line] for line in lines.values() if line in self._met]
        limit_w = _TUNING_GAINS * min(met_w, default=np.inf)
        least_w = {each: self._least_w.get(line, 0) for each, line in lines.items()}
        hopeful = itertools.takewhile(lambda each: least_w[each] < np.inf, designs)
        return [each for each in hopeful if least_w[each] < limit_w]
