"""The results that the cells of a map share, if they have the same channels.

Most designs give the same rates whatever the parts draw, and one that reacts in no time gives the
same whatever the control's timing. Such a design is only priced anew.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from beambits.allocation.table import FIXED
from beambits.base.formats import DYNAMIC_RANGE
from beambits.channels.source import Channels
from beambits.frontend.power import PowerModel
from beambits.scenario.declared.power import PowerTopic
from beambits.studies.designs import CONTROL_KEYS, ReceiverDesign
from beambits.studies.performance import Performance
from beambits.studies.search.evaluator import Evaluator
from beambits.studies.search.search import Search
from beambits.studies.search.space import PLAIN
from beambits.studies.search.target import Trial

POWER_KEYS = frozenset(PowerTopic.__annotations__)

_IGNORE_POWER = (FIXED, *PLAIN, DYNAMIC_RANGE)  # The other allocators weigh what the parts draw.


def channel_settings(cell: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """Returns what cells must have in common to pass results on.

    Whether a toggle has a duration decides how long a session's blocks are.
    """
    return [
        (key, value is None if key in POWER_KEYS or key in CONTROL_KEYS else value)
        for key, value in cell.items()
    ]


def is_moved(design: ReceiverDesign, changed: set[str]) -> bool:
    """Tells whether a design's bits or rates can differ once those settings have ``changed``."""
    if changed & POWER_KEYS and design.allocator not in _IGNORE_POWER:
        return True
    timing = changed.intersection(CONTROL_KEYS)
    if design.allocator == FIXED:  # It waits for no allocator, and with a fixed gain for nothing.
        timing -= set(CONTROL_KEYS) if design.gain_control == "fixed" else {"clock_mhz"}
    return design.is_late and bool(timing)


@dataclass
class SharedResults:
    """Shared results are the finished searches of cells with the same :func:`channel_settings`."""

    _searches: list[tuple[Mapping[str, Any], Search]] = field(default_factory=list)

    def add(self, cell: Mapping[str, Any], search: Search) -> None:
        self._searches.append((cell, search))

    def pass_on(self, cell: Mapping[str, Any], successor: Evaluator) -> dict[ReceiverDesign, Trial]:
        """Gives ``successor`` all that holds for its ``cell``, and a warm start for the rest.

        Returns the trials of the guessed designs, which show how far analysis errs.
        """
        trials: dict[ReceiverDesign, Trial] = {}
        parts_of = _PowerModels(successor.link).of
        for earlier, search in self._searches:
            changed, before = {k for k in cell if cell[k] != earlier[k]}, search.evaluator
            successor.analyser = successor.analyser._replace(token=before.analyser.token)
            successor.ceilings = before.ceilings
            for design in before.known.keys() - successor.known.keys():
                if not is_moved(design, changed):
                    successor.known[design] = before.known[design].built_of(parts_of(design))
            for design in before.sessions.keys() - successor.sessions.keys():
                if not is_moved(design, changed):
                    successor.sessions[design] = before.sessions[design].built_of(parts_of(design))
            if changed <= POWER_KEYS:
                trials |= search.target.trials
                moved = (each for each in search.found.values() if is_moved(each.design, changed))
                successor.warm_start += [_guess(e, parts_of(e.design), search) for e in moved]
        return trials


@dataclass
class _PowerModels:
    """The power models of designs on one link. No allocator's own setting changes a part."""

    link: Channels
    _known: dict[ReceiverDesign, PowerModel] = field(default_factory=dict)

    def of(self, design: ReceiverDesign) -> PowerModel:
        key = design._replace(price=None, rate_loss=None, noise_margin_db=None, blocked_weight=None)
        if key not in self._known:
            self._known[key] = design.on(self.link).scenario.power_model
        return self._known[key]


def _guess(found: Performance, parts: PowerModel, search: Search) -> Performance:
    """Prices a design's allocations anew. A price that gave them falls as the power rises."""
    guess, design = found.built_of(parts), found.design
    if design.price and guess.power_w and search.target.is_met(found):
        design = design._replace(price=design.price * found.power_w / guess.power_w)
    return replace(guess, design=design)
