"""Which allocators a device can be checked against, and which it leaves to the host."""

from beambits.base.errors import InputError
from beambits.base.messages import setting
from beambits.scenario.settings import Scenario


def as_reference(scenario: Scenario) -> Scenario:
    """The scenario, with its allocator as the reference for a user's allocator RTL."""
    if scenario.rule:
        return scenario.replace(allocator=scenario.rule.as_reference())
    if not scenario.allocation_method.in_core:
        raise InputError(
            f"{scenario.allocator} runs only on the host, so it is no reference for an allocator's "
            f"RTL; give your rule, as {setting('allocator', 'FILE.py:NAME')}"
        )
    if not scenario.is_given("allocator"):
        raise InputError(
            "an allocator's RTL needs a reference to be checked against; add "
            f"{setting('allocator', 'FILE.py:NAME')}, or name the built-in one that it computes"
        )
    return scenario
