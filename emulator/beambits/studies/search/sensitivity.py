"""The range of each part's figure within which no other architecture or higher rung wins."""

from typing import NamedTuple

import numpy as np

from beambits.scenario.settings import Scenario
from beambits.studies.designs import Goal
from beambits.studies.performance import PRICES, Performance
from beambits.studies.search.search import Search

TOLERANCE = 0.01
"""A rival wins only once it draws less by this share."""

_FARTHEST = 10  # The search ends at this multiple of a part's figure, or of its default.
_USUAL_PJ_PER_BIT = 10.0  # This stands for the default, which is 0.


class Limit(NamedTuple):
    """A limit is the ``value`` beyond which the ``successor`` wins, or the end of the search."""

    value: float
    successor: Performance | None


def figures(scenario: Scenario) -> dict[str, float]:
    """Returns the figure of each of ``PRICES``. A list of ``adc_mw`` is varied by a factor."""
    keys = ["adc_mw" if scenario.adc_mw and part == "adc" else k for k, part in PRICES.items()]
    return {key: 1.0 if key == "adc_mw" else getattr(scenario, key) for key in keys}


def ranges(search: Search) -> dict[str, tuple[Limit, Limit]]:
    """Returns the lower and the upper limit of each of ``PRICES``, with the others as they are.

    It compares the designs that were found, each with its bits as they are. The winner's side may
    change to any design that its architecture and rung allow.
    """
    scenario = search.evaluator.link.scenario
    usual = Scenario(baseband_pj_per_bit=_USUAL_PJ_PER_BIT)
    winner = search.cheapest(Goal())
    assert winner
    own = search.admitted(Goal(winner.design.architecture, winner.design.rung))
    designs = {each.design for each in own}
    rivals = [each for each in search.admitted(Goal()) if each.design not in designs]
    limits = {}
    for part, (key, now) in enumerate(figures(scenario).items()):
        end = _FARTHEST * max(now, figures(usual).get(key, 0))
        limits[key] = _limit(own, rivals, part, now, 0), _limit(own, rivals, part, now, end)
    return limits


def _limit(
    own: list[Performance], rivals: list[Performance], part: int, now: float, end: float
) -> Limit:
    """Finds where, from ``now`` to ``end``, a rival first beats all of ``own`` by ``TOLERANCE``.

    Each design's power is a straight line in the share of the way that has been gone.
    """
    watts = (1 - TOLERANCE) * np.array([each.power_w for each in own])
    slopes = (1 - TOLERANCE) * np.array([each.usage[part] for each in own]) * (end - now)
    first, successor = 1.0, None
    for rival in rivals:
        excess, gain = rival.power_w - watts, slopes - rival.usage[part] * (end - now)
        way = np.max(excess[gain > 0] / gain[gain > 0], initial=0)
        if way < first and np.all(excess - way * gain <= 1e-9 * watts):
            first, successor = way, rival
    return Limit(float(now + first * (end - now)), successor)
