"""The further inputs of a user's allocator, as ``--allocator-input NAME=VALUE`` gives them."""

import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any

from beambits.base.errors import InputError
from beambits.base.formats import MOST_INPUTS, REGISTER_BITS, SHED, AllocatorInput
from beambits.base.messages import setting

Inputs = str | Sequence[str] | Mapping[str, int]
"""Values by name: a dict, or ``NAME=VALUE`` once, in a list, or with commas between."""


def input_values(given: Inputs | None) -> dict[str, int]:
    """Returns the values by their names, in lower case and in order.

    >>> input_values(["Threshold=0x10,hold=-2"])
    {'hold': -2, 'threshold': 16}
    """
    items: list[tuple[Any, Any]]
    if isinstance(given, Mapping):
        items = list(given.items())
    else:
        text = given if isinstance(given, str) else ",".join(map(str, given or ()))
        items = [each.partition("=")[::2] for each in text.split(",") if each.strip()]
    values: dict[str, int] = {}
    for spelled, value in items:
        name = str(spelled).strip().lower()
        if values.setdefault(name, number := _whole(name, value)) != number:
            raise InputError(f"{name} is given two values; keep one")
        widest = SHED if name == SHED.name else AllocatorInput(name, REGISTER_BITS, 0, number < 0)
        if fault := widest.fault(number):
            raise InputError(fault)
    if len(values) > MOST_INPUTS:
        raise InputError(f"an allocator has at most {MOST_INPUTS} further inputs; join some")
    return dict(sorted(values.items()))


def inputs_text(values: Mapping[str, int]) -> str:
    return ",".join(f"{name}={value}" for name, value in sorted(values.items()))


def _whole(name: str, value: Any) -> int:
    if isinstance(value, numbers.Integral):
        return int(value)
    text = str(value).strip()
    try:
        return int(text, 0 if re.match(r"[+-]?0[xbo]", text, flags=re.I) else 10)
    except ValueError:
        raise InputError(
            f"the input {name} cannot be {text!r}; give a whole number, as in "
            + setting("allocator_input", f"{name}=12")
        ) from None
