"""What the regression tells the benches, through the simulator's environment."""

import json
import os
import pickle
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from cocotb.utils import get_sim_time

from beambits.allocation.policy import Policy
from beambits.allocation.reference import Reference
from beambits.allocation.rule_reference import AnyReference, reference_for
from beambits_rtl import Design

DESIGN = Design(**json.loads(os.environ["BEAMBITS_DESIGN"]))

EFFORT = int(os.environ.get("BEAMBITS_EFFORT", 1))
"""How many times more random cases to run than the slowest simulator has time for."""

UNKNOWN_POWER_UP = "BEAMBITS_UNKNOWN_POWER_UP" in os.environ

POLICY: Policy = pickle.loads(Path("policy.pickle").read_bytes())
"""Holds the reference for a user's allocator."""

ALLOCATION_LIMIT = int(os.environ["BEAMBITS_ALLOCATION_LIMIT"])
"""The clocks that a user's allocator may take over one frame."""

CLOCK_NS = 10


def now() -> int:
    """The simulation's time, in clocks."""
    return int(get_sim_time("ns")) // CLOCK_NS


def reference_at(budget: int, shed: int) -> AnyReference:
    """What the allocator should answer with those values in its registers."""
    if POLICY.allocator.reference:
        return reference_for(replace(POLICY, budget_bits=budget, max_bits=DESIGN.max_bits))
    return Reference(budget, DESIGN.max_bits, shed)


def unless(does_not_apply: bool) -> Callable[[Any], Any]:
    """A decorator that removes a test. cocotb would run a skipped one that a filter names."""
    return lambda test: None if does_not_apply else test
