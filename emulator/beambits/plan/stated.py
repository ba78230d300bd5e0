"""Tells the settings that a user gave from those that are left open."""

from dataclasses import fields

from beambits.scenario.settings import Scenario
from beambits.scenario.stated import Stated


def stated_by(scenario: Scenario) -> Stated:
    """Returns what the scenario states. An ``array`` states its antennas."""
    keys = [each.name for each in fields(Stated) if scenario.is_given(each.name)]
    if scenario.antennas_given:
        keys.append("antennas")
    return Stated(**{key: getattr(scenario, key) for key in keys})
