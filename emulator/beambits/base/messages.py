"""Messages that name settings, for whoever prints them to spell as flags or as keywords."""

import json
from collections.abc import Callable

Value = str | int | float | bool | list["Value"] | dict[str, "Value"] | None
"""The value that a message advises for a setting.

None advises no value, and only names the setting.
"""

Speller = Callable[[str, Value], str]

# Unicode keeps these two for a program's own use, so no text holds them.
_OPENS, _CLOSES = "\ufdd0", "\ufdd1"


def setting(name: str, value: Value = None) -> str:
    """A mention of a setting or an argument, by its Python name, to put into a message.

    >>> message = f"add {setting('waveform', 'ofdm')}, or drop {setting('resource_blocks')}"
    >>> spell(message, as_keyword)
    "add waveform='ofdm', or drop resource_blocks"
    """
    return f"{_OPENS}{json.dumps([name, value])}{_CLOSES}"


def spell(message: str, speller: Speller) -> str:
    """``message`` as it is printed, with each mention of a setting written by ``speller``."""
    spelled, *mentions = message.split(_OPENS)
    for part in mentions:
        mention, _, text = part.partition(_CLOSES)
        try:
            name, value = json.loads(mention)
        except (ValueError, TypeError):  # The mark was quoted from a garbled file.
            spelled += part
        else:
            spelled += speller(str(name), value) + text
    return spelled


def as_keyword(name: str, value: Value) -> str:
    """A setting as a caller in Python writes it."""
    return name if value is None else f"{name}={value!r}"
