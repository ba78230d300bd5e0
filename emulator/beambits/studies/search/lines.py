"""Bisection along a design's knob, to the least power at which it meets the target."""

from collections.abc import Callable

import numpy as np

from beambits.studies.designs import ReceiverDesign
from beambits.studies.performance import Performance
from beambits.studies.search.space import Line
from beambits.studies.search.target import Target

Rate = Callable[[ReceiverDesign], Performance]

_CLOSE = 1.003  # A bisection ends when its two ends' powers are within this factor.


def cheapest_on(
    line: Line, target: Target, rate: Rate, limit_w: float = np.inf
) -> ReceiverDesign | None:
    """Returns the cheapest design on the ``line`` that meets the target, if any does.

    It gives up at a design that falls short and draws ``limit_w`` already.
    """
    if _cannot_win(line, target, rate, limit_w):
        return None
    low, high, at, stride = -1, len(line), line.start, line.stride
    while high - low > 1:
        found = rate(line[at])
        if target.is_met(found):
            high = at
        elif found.power_w >= limit_w:
            break
        else:
            low = at
        if low < 0 or high == len(line):  # Strides grow until the target lies between the two.
            at = max(high - stride, 0) if low < 0 else min(low + stride, len(line) - 1)
            stride *= 4
            continue
        short, enough = rate(line[low]), rate(line[high])
        if enough.power_w < _CLOSE * short.power_w:
            break
        at = _between(low, high, target.expected_bps(short), target.expected_bps(enough), target)
        if line.knob == "noise_margin_db":  # The score rises in steps, so no chord follows it.
            at = (low + high) // 2
    if high < len(line):
        return line[high]
    peak = _peak(line, target, rate) if low == len(line) - 1 else None
    return cheapest_on(line.family.line(peak, line.knob), target, rate, limit_w) if peak else None


def _cannot_win(line: Line, target: Target, rate: Rate, limit_w: float) -> bool:
    """Tells whether the most chains that ``limit_w`` allows fall short, though more are enough."""
    first = rate(line[line.start])
    if line.knob != "chains" or first.power_w <= limit_w or not target.is_met(first):
        return False
    at_limit = rate(line[int((line.start + 1) * limit_w / first.power_w)])
    return at_limit.power_w >= limit_w and not target.is_met(at_limit)


def _between(low: int, high: int, less: float, more: float, target: Target) -> int:
    """Returns where a straight line would meet the target, but never very near an end."""
    way = np.clip((target.bps - less) / (more - less), 0.1, 0.9)
    return int(np.clip(round(low + way * (high - low)), low + 1, high - 1))


def _peak(line: Line, target: Target, rate: Rate) -> ReceiverDesign | None:
    """Returns a design before the line's end that meets the target, if there is one.

    Under MRC, or with pilots, less power can give more throughput.
    """
    most = -np.inf
    for at in range(len(line) - 1, -1, -max(1, len(line) // 8)):
        found = rate(line[at])
        if target.is_met(found):
            return line[at]
        if target.expected_bps(found) <= most:
            break
        most = target.expected_bps(found)
    return None
