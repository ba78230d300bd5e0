"""The options of the core that a user asks of a device."""

from collections.abc import Iterator, Mapping
from typing import Any

from beambits.base.errors import InputError, warn
from beambits.base.messages import setting
from beambits_rtl.design import OPTIONS, Design


def check_built_with(options: Mapping[str, Any], design: Design, holder: str) -> None:
    """Refuses ``options`` that differ from those of the ``design`` that ``holder`` has already."""
    for name, asked in options.items():
        built = getattr(design, name)
        if asked != built and not OPTIONS[name].is_only_speed:
            has = f"with {setting(name, built)}" if built else f"without {setting(name)}"
            raise InputError(
                f"{holder} was built {has}; drop {setting(name, asked)}, or build it with that"
            )


def warn_unless_built_with(options: Mapping[str, Any], design: Design, holder: str) -> None:
    """Warns of ``options`` that have no effect, since ``holder`` has its ``design`` already."""
    for name, asked in options.items():
        if asked != getattr(design, name):
            warn(f"{setting(name, asked)} has no effect: {holder} was generated for {design}")


def changed_options(design: Design) -> dict[str, Any]:
    """Returns the options in which ``design`` differs from the default one."""
    values = {name: getattr(design, name) for name in OPTIONS}
    if design.lanes == min(Design.lanes, design.max_chains):
        del values["lanes"]
    return {name: value for name, value in values.items() if value != OPTIONS[name].default}


def in_words(options: Mapping[str, Any]) -> Iterator[str]:
    """Yields the options as a stored sweep or study names its device."""
    for name in filter(options.__contains__, OPTIONS):
        if name == "lanes" or options[name] != OPTIONS[name].default:
            is_bare = name in ("lanes", "converter")  # As the first releases wrote them.
            yield str(options[name]) if is_bare else f"{name}={options[name]}"
