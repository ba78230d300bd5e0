"""Bisection along a design's knob, to the least power at which it meets the target."""

import math
from collections.abc import Callable

import numpy as np

from beambits.studies.designs import ReceiverDesign
from beambits.studies.performance import Performance
from beambits.studies.search.space import Line
from beambits.studies.search.target import Target

Rate = Callable[[ReceiverDesign], Performance]

_CLOSE = 1.003  # A bisection ends when it cannot gain more than this factor in power.
_NEARLY_STRAIGHT = 1.02  # Within this factor in power, a line's score is interpolated.
_OVERSHOOT = 1.2  # An extrapolated step is longer by this factor, so that it passes the target.


def cheapest_on(
    line: Line, target: Target, rate: Rate, limit_w: float = np.inf
) -> ReceiverDesign | None:
    """Returns the cheapest design on the ``line`` that meets the target, if any does.

    It gives up at a design that falls short and draws ``limit_w`` already.
    """
    low, high, at = -1, len(line), line.start
    visited: list[tuple[int, Performance]] = []
    while high - low > 1:
        found = rate(line[at])
        visited.append((at, found))
        if target.is_met(found):
            high = at
        elif found.power_w >= limit_w:
            break
        else:
            low = at
        if low < 0 or high == len(line):
            at = int(np.clip(_outwards(line, visited, target, limit_w), low + 1, high - 1))
            continue
        short, enough = rate(line[low]), rate(line[high])
        way = _share_of_the_way(target.bps, *map(target.expected_bps, (short, enough)))
        if _is_settled(short.power_w, enough.power_w, way):
            break
        if short.power_w < limit_w < enough.power_w:
            way = min(way, _share_of_the_way(limit_w, short.power_w, enough.power_w))
        if len({target.is_met(each) for _, each in visited[-3:]}) == 1:  # One end is stuck.
            way = 0.5
        at = int(np.clip(round(low + np.clip(way, 0.1, 0.9) * (high - low)), low + 1, high - 1))
    if high < len(line):
        return line[high]
    peak = _peak(line, target, rate) if low == len(line) - 1 else None
    return cheapest_on(line.family.line(peak, line.knob), target, rate, limit_w) if peak else None


def _share_of_the_way(value: float, start: float, end: float) -> float:
    return (value - start) / (end - start)


def _is_settled(short_w: float, enough_w: float, way: float) -> bool:
    """Tells whether a bisection can end. The target lies ``way`` from one power to the other."""
    least_w = short_w
    if enough_w < _NEARLY_STRAIGHT * short_w:
        least_w += way * (enough_w - short_w)
    return enough_w < _CLOSE * least_w


def _outwards(
    line: Line, visited: list[tuple[int, Performance]], target: Target, limit_w: float
) -> int:
    """Returns the next place to try, while all ``visited`` designs lie on one side of the target.

    Strides grow fourfold, unless the last two designs show the target to be nearer.
    """
    at, last = visited[-1]
    is_met, stride = target.is_met(last), line.stride * 4 ** (len(visited) - 1)
    if is_met and line.knob == "chains" and last.power_w > limit_w:
        return int((at + 1) * limit_w / last.power_w)  # Power is about proportional to the chains.
    if len(visited) > 1:
        before, earlier = visited[-2]
        gaps = [abs(target.expected_bps(each) - target.bps) for each in (earlier, last)]
        if gaps[1] < gaps[0]:
            to_target = abs(at - before) * gaps[1] / (gaps[0] - gaps[1])
            stride = min(stride, math.ceil(_OVERSHOOT * to_target))
    return at - stride if is_met else at + stride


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
