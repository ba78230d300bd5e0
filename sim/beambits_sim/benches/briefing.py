"""The benches' description of a user's allocator."""

from dataclasses import dataclass

from beambits.allocation.policy import Policy

BRIEFING = "briefing.pickle"


@dataclass(frozen=True)
class Briefing:
    """The ``policy`` that holds the allocator's reference, and how to test against that.

    Attributes
    ----------
    varied : the inputs to vary, which are those that the allocator or its rule has
    unnamed : those among them that the rule does not name
    checks_of_state : the lines of the RTL's checks that make sense only after a reset
    frames : the first and the last frame that each test plays, counted from 1; by default all
    """

    policy: Policy
    varied: tuple[str, ...] = ()
    unnamed: tuple[str, ...] = ()
    checks_of_state: frozenset[tuple[str, int]] = frozenset()
    frames: tuple[int, int] | None = None
