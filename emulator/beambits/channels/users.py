"""Which users of a file are taken."""

import itertools
import re

from beambits.base.errors import InputError
from beambits.base.limits import MOST_USERS, within_limit
from beambits.base.messages import setting
from beambits.base.seeds import RandomStream, generator
from beambits.files.channel_array import ChannelArray
from beambits.files.rays import Rays
from beambits.scenario.settings import Scenario


def pick_users(source: ChannelArray | Rays, scenario: Scenario, name: str) -> list[int]:
    """Picks the scenario's users from ``source``, and returns their positions in it, from 0."""
    count = scenario.users if "users" in scenario.model_fields_set else None
    if scenario.pick_users == "random":
        order = generator(scenario.seed, RandomStream.USERS).permutation(source.users).tolist()
        users = sorted(itertools.islice(filter(source.has_paths, order), scenario.users))
        count = scenario.users
        held = f"{name} has {len(users)} users with paths"
    elif scenario.pick_users:
        users = _listed_users(scenario.pick_users, source.users, name)
        held = f"{setting('pick_users')} lists {len(users)} users"
    else:
        users = list(range(source.users))
        held = f"{name} has {source.users} users"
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
