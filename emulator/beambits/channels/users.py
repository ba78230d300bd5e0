"""The choice of users from a channel file."""

import itertools
import re

from beambits.base.errors import InputError
from beambits.base.limits import MOST_USERS, within_limit
from beambits.base.messages import setting
from beambits.base.seeds import RandomStream, generator
from beambits.files.channel_array import ChannelArray
from beambits.files.rays import Rays
from beambits.scenario.settings import Scenario


def pick_users(
    source: ChannelArray | Rays, scenario: Scenario, count: int | None, name: str, drop: int = 0
) -> list[int]:
    """Picks the scenario's users from ``source``, and returns their positions in it, from 0.

    ``count`` is how many were asked for, if the user said.
    Its last ``blockers`` are no users. Those that are picked at random are drawn for ``drop``.
    """
    candidates = source.users - scenario.blockers
    if candidates < 1:
        raise InputError(
            f"{name} has {source.users} transmitters, so {scenario.blockers} blockers leave no "
            f"user; lower {setting('blockers')}"
        )
    beside = " beside its blockers" if scenario.blockers else ""
    if scenario.pick_users == "random":
        key = (drop,) if drop else ()
        order = generator(scenario.seed, RandomStream.USERS, *key).permutation(candidates)
        with_paths = filter(source.has_paths, map(int, order))
        users = sorted(itertools.islice(with_paths, scenario.users))
        count = scenario.users
        held = f"{name} has {len(users)} users with paths{beside}"
    elif scenario.pick_users:
        users = _listed_users(scenario.pick_users, candidates, name)
        held = f"{setting('pick_users')} lists {len(users)} users"
    else:
        users = list(range(candidates))
        held = f"{name} has {candidates} users{beside}"
    if count and count > len(users):
        raise InputError(f"{held}, not {count}; lower {setting('users')}")
    remedy = (
        f"choose some with {setting('users')} or {setting('pick_users')}, or check "
        f"{setting('axes')}"
    )
    within_limit(f"the user count of {name}", count or len(users), MOST_USERS, remedy)
    return users[:count]


def _listed_users(text: str, held: int, name: str) -> list[int]:
    """Parses a list such as ``0,5,10-13``, for a file that has ``held`` users."""
    users: list[int] = []
    for item in text.split(","):
        found = re.fullmatch(r"\s*(\d+)\s*(?:[-:]\s*(\d+)\s*)?", item)
        if not found:
            raise InputError(
                f"{setting('pick_users')} cannot be {text!r}; write random, or a list such as "
                "0,5,10-13"
            )
        first, last = int(found[1]), int(found[2] or found[1])
        if not first <= last < held:
            raise InputError(
                f"{name} has users 0 to {held - 1}, counted from 0, and not {item.strip()}; "
                f"correct {setting('pick_users')}"
            )
        users += range(first, last + 1)
    if len(set(users)) < len(users):
        raise InputError(f"{setting('pick_users')} lists a user twice; list each once")
    return users
