"""The benches' settings, which the regression passes in the simulator's environment."""

import functools
import json
import os
import pickle
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from cocotb.utils import get_sim_time

from beambits.allocation.policy import Policy
from beambits.base.formats import SHED
from beambits_rtl import Design
from beambits_sim.benches.briefing import BRIEFING, Briefing
from beambits_sim.benches.playing import CLOCK_NS, all_inputs

DESIGN = Design(**json.loads(os.environ["BEAMBITS_DESIGN"]))

IN_A_BEAT = DESIGN.samples_per_clock
"""The benches count a block's length in turns, each of this many samples of each chain."""

EFFORT = int(os.environ.get("BEAMBITS_EFFORT", 1))
"""The number of random cases, as a multiple of what the slowest simulator has time for."""

UNKNOWN_POWER_UP = "BEAMBITS_UNKNOWN_POWER_UP" in os.environ

SUBJECT: Briefing = pickle.loads(Path(BRIEFING).read_bytes())

POLICY = SUBJECT.policy
"""Holds the reference for a user's allocator."""

ALLOCATION_LIMIT = int(os.environ["BEAMBITS_ALLOCATION_LIMIT"])
"""The clocks that a user's allocator may take over one frame."""


def now() -> int:
    """The simulation's time, in clocks."""
    return int(get_sim_time("ns")) // CLOCK_NS


@functools.lru_cache(1024)
def policy_at(budget: int, values: tuple[int, ...]) -> Policy:
    """Returns the policy with that budget, and those ``values`` of SHED and the further inputs.

    The reference is not told of an input that neither the allocator nor its rule has.
    """
    pairs = zip(all_inputs(DESIGN), values, strict=True)
    inputs = {each.name: value for each, value in pairs if each.name in SUBJECT.varied}
    allocator = POLICY.allocator
    if not allocator.reference:  # The built-in allocators all shed what the register says.
        has_shed = not DESIGN.external_allocator or SHED.name in inputs
        allocator, inputs = replace(allocator, sheds=True), {SHED.name: values[0] * has_shed}
    sizes: dict[str, Any] = {"budget_bits": budget, "max_bits": DESIGN.max_bits}
    return replace(POLICY, allocator=allocator, inputs=tuple(inputs.items()), **sizes)


def unless(does_not_apply: bool) -> Callable[[Any], Any]:
    """A decorator that removes a test. cocotb would run a skipped one that a filter names."""
    return lambda test: None if does_not_apply else test
