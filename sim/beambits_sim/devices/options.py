"""The options of the core that a user asks of a device."""

from collections.abc import Iterator, Mapping
from typing import Any

from beambits.base.errors import InputError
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


def in_words(options: Mapping[str, Any]) -> Iterator[str]:
    """Yields the options as a stored sweep or study names its device."""
    for name in filter(options.__contains__, OPTIONS):
        if name == "lanes" or options[name] != OPTIONS[name].default:
            is_bare = name in ("lanes", "converter")  # As the first releases wrote them.
            yield str(options[name]) if is_bare else f"{name}={options[name]}"
