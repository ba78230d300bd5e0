"""What a scenario asks of a device."""

from beambits.link.protocol import Hello
from beambits.scenario.settings import Scenario


def hello_for(scenario: Scenario) -> Hello:
    """The settings of the device that a scenario needs."""
    return Hello(
        chains=scenario.chains,
        budget_bits=scenario.budget_bits,
        max_bits=scenario.max_bits,
        input="thermometer" if scenario.flawed_comparators else "voltage",
        # Pilots and data are blocks of their own to the device, so it cannot count the period.
        period=1 if scenario.csi == "estimated" else scenario.blocks_per_allocation,
        shed=scenario.policy.shed,
        correction=scenario.bubble_correction,
    )
