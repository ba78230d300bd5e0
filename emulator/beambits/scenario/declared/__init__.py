"""Every setting of a scenario, declared once, in a class for each topic.

To add a setting, declare it in its topic. It is then a checked field of ``Scenario``, a key of its
file and a column that a sweep can vary, with a flag if it asks for one. ``make manual`` writes its
row of ``docs/settings.md``.
"""

from dataclasses import replace

from beambits.scenario.declaration import Setting
from beambits.scenario.declared.array import ArrayTopic
from beambits.scenario.declared.channel import DrawnChannelTopic, FileTopic
from beambits.scenario.declared.link import LengthTopic, LinkTopic, LoadTopic, WaveformTopic
from beambits.scenario.declared.power import PowerTopic
from beambits.scenario.declared.receiver import (
    AllocationTopic,
    BasebandTopic,
    ControlTopic,
    ConverterTopic,
)


class Topics(
    ArrayTopic,
    LinkTopic,
    LoadTopic,
    WaveformTopic,
    DrawnChannelTopic,
    FileTopic,
    AllocationTopic,
    ControlTopic,
    ConverterTopic,
    BasebandTopic,
    PowerTopic,
    LengthTopic,
):
    """All topics, in the order of the manual. A default may follow the settings before it."""


def _settings_of(topic: type) -> dict[str, Setting]:
    kinds = topic.__annotations__
    for key, value in vars(topic).items():
        if isinstance(value, Setting) and key not in kinds:
            raise TypeError(f"the setting {key} has no type; annotate it in {topic.__name__}")
    return {key: replace(getattr(topic, key), kind=kind) for key, kind in kinds.items()}


TOPICS = {str(topic.__doc__).rstrip("."): _settings_of(topic) for topic in Topics.__bases__}
"""The settings of each topic, by its title."""

SETTINGS = {key: each for settings in TOPICS.values() for key, each in settings.items()}
