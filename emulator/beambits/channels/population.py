"""A file with more users than are served, from which each drop draws its own."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from beambits.base.errors import InputWarning
from beambits.channels.given import Given, Step, Strengths, over_noise, steps_of
from beambits.channels.users import pick_users
from beambits.files.channel_array import ChannelArray
from beambits.files.rays import Rays
from beambits.files.reading import Reading
from beambits.scenario.settings import Scenario
from beambits.scenario.stated import Stated

_STEPS_AT_ONCE = 16


class _OnDemand(Sequence[Step]):
    """Time steps, of which only a few are read at a time, as they are asked for."""

    def __init__(self, count: int, read: Callable[[int], Sequence[Step]]) -> None:
        self._count, self._read = count, lru_cache(maxsize=1)(read)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        first = range(self._count)[index] // _STEPS_AT_ONCE * _STEPS_AT_ONCE
        return self._read(first)[index - first]


@dataclass(frozen=True)
class Population:
    """All users of a file, in memory, with the settled ``scenario`` by which it was read."""

    source: ChannelArray | Rays
    scenario: Scenario
    reading: Reading

    def draw(self, drop: int) -> Given:
        """Returns the channel of the users that ``drop`` draws, scaled as the first drop's is.

        The scale rests on all of a file's steps, of which a drop may take only a few. So each
        user's strength is then worked out once, and an array's steps are read only as they are
        needed. Which subcarriers are null depends on all users and steps, so those are read
        together.
        """
        source, scenario = self.source, self.scenario
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # Given once.
            users = pick_users(source, scenario, scenario.users, self._name, drop)
            if source.steps <= scenario.blocks_per_drop or self.reading.subcarriers:
                return over_noise(self._steps(source, users), scenario, self.reading)[0]
            steps: Sequence[Step] = _OnDemand(source.steps, partial(self._steps_from, users))
            if isinstance(source, Rays):
                steps = self._steps(source, users)
            return over_noise(steps, scenario, self.reading, self._strengths(users))[0]

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def _name(self) -> str:
        return self.reading.file or "the array"

    @cached_property
    def _of_each_user(self) -> dict[int, Strengths]:
        return {}

    def _steps(self, source: ChannelArray | Rays, users: list[int]) -> Sequence[Step]:
        stated = Stated(carrier_ghz=self.scenario.carrier_ghz)
        return steps_of(source, users, self.scenario, stated, self._name)[1]

    def _steps_from(self, users: list[int], first: int) -> Sequence[Step]:
        assert isinstance(self.source, ChannelArray)
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            return self._steps(self.source.on_steps(first, _STEPS_AT_ONCE), users)

    def _strengths(self, users: list[int]) -> Strengths:
        """Returns those of ``users`` and then of the blockers, from each user's beside those."""
        known, count = self._of_each_user, 1 + self.scenario.blockers
        for user in set(users) - known.keys():
            steps = self._steps(self.source, [user])
            known[user] = Strengths.of(steps, count, self.scenario, self._name)
        peak = max(known[user].peak for user in users)
        powers = [known[user].power * (known[user].peak / peak) ** 2 for user in users]
        return Strengths(peak, np.hstack([*(each[:, :1] for each in powers), powers[0][:, 1:]]))
