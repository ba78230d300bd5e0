"""A file with more users than are served, from which each drop draws its own."""

import warnings
from dataclasses import dataclass

from beambits.base.errors import InputWarning
from beambits.channels.given import Given, over_noise, steps_of
from beambits.channels.users import pick_users
from beambits.files.channel_array import ChannelArray
from beambits.files.rays import Rays
from beambits.files.reading import Reading
from beambits.scenario.settings import Scenario
from beambits.scenario.stated import Stated


@dataclass(frozen=True)
class Population:
    """All users of a file, in memory, with the settled ``scenario`` by which it was read."""

    source: ChannelArray | Rays
    scenario: Scenario
    reading: Reading

    def draw(self, drop: int) -> Given:
        """Returns the channel of the users that ``drop`` draws, scaled as the first drop's is."""
        scenario, name = self.scenario, self.reading.file or "the array"
        with warnings.catch_warnings(
            action="ignore", category=InputWarning
        ):  # They were given once.
            users = pick_users(self.source, scenario, scenario.users, name, drop)
            stated = Stated(carrier_ghz=scenario.carrier_ghz)
            _, steps, _ = steps_of(self.source, users, scenario, stated, name)
            return over_noise(steps, scenario, self.reading)[0]
