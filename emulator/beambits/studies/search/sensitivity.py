"""How far each part's figure may move before another design wins."""

from typing import NamedTuple

from beambits.scenario.settings import Scenario
from beambits.studies.designs import PRICES, Performance
from beambits.studies.search.search import TOLERANCE, Goal, Search

_FARTHEST = 10  # Times the link's figure, or the default if that is more.
_USUAL_PJ_PER_BIT = 10.0  # In place of the default, which is 0.


class Limit(NamedTuple):
    """Beyond ``value`` the ``successor`` wins. With none, ``value`` is as far as was looked."""

    value: float
    successor: Performance | None


def ranges(search: Search) -> dict[str, tuple[Limit, Limit]]:
    """For each of ``PRICES``, with the others as they are, the least and the most.

    A design's power is a line in each figure, so one that is cheapest at both ends of a range is so
    throughout. The search is therefore run again at each end.
    """
    scenario, usual = (
        search.evaluator.link.scenario,
        Scenario(baseband_pj_per_bit=_USUAL_PJ_PER_BIT),
    )
    own = {key: getattr(scenario, key) for key in PRICES}
    ends = {key: (0, _FARTHEST * max(own[key], getattr(usual, key))) for key in PRICES}

    def limits() -> dict[str, tuple[Limit, Limit]]:
        winner, rivals = search.cheapest(Goal()), search.admitted(Goal())
        assert winner
        return {
            key: (
                _limit(winner, rivals, part, own[key], ends[key][0]),
                _limit(winner, rivals, part, own[key], ends[key][1]),
            )
            for part, key in enumerate(PRICES)
        }

    def goals() -> list[Goal]:
        return [
            Goal(changes=tuple(limit.value - own[key] if key == each else 0 for each in PRICES))
            for key, both in limits().items()
            for limit in both
        ]

    search.narrow(goals)
    return limits()


def _limit(
    winner: Performance, rivals: list[Performance], part: int, own: float, end: float
) -> Limit:
    """The first rival to be ``TOLERANCE`` cheaper than the winner, from ``own`` to ``end``."""
    watts, usage = (1 - TOLERANCE) * winner.power_w, (1 - TOLERANCE) * winner.usage[part]
    crossings = [
        ((rival.power_w - watts) / gain, -gain, at)
        for at, rival in enumerate(rivals)
        if (gain := (usage - rival.usage[part]) * (end - own)) > 0
    ]
    way, _, at = min(crossings, default=(1, 0, 0))
    return Limit(float(own + way * (end - own)), rivals[at]) if way < 1 else Limit(end, None)
