"""What all groups of settings share: how a value may be typed."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator

from beambits.base.errors import suggestion

Amount = Annotated[float, Field(ge=0, le=1e9)]
Decibels = Annotated[float, Field(ge=-100, le=100)]


def _as_list(value: Any) -> str | None:
    if isinstance(value, Iterable) and not isinstance(value, str):
        return ",".join(map(str, value))
    return None if value is None else str(value).strip().lower()


List = Annotated[str | None, BeforeValidator(_as_list)]
"""Text with commas, which may be given as a number or as a sequence."""


@dataclass(eq=False)
class Table:
    """Annotates a setting that names one of ``rows``, unless it is given a function."""

    rows: Iterable[str]


class Group(BaseModel):
    """Settings that belong together, and check themselves."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _as_typed(cls, value: Any, info: Any) -> Any:
        kind = cls.model_fields[info.field_name].annotation
        if isinstance(value, bool) and bool not in (kind, *get_args(kind)):
            raise ValueError(f"{info.field_name} cannot be true or false; give it a value")
        if isinstance(value, str) and value.lower() == "none" and type(None) in get_args(kind):
            return None
        if value is None and type(None) in get_args(kind):
            return None
        if not callable(value) and (choices := cls.choices(info.field_name)):
            spellings = {letters(choice): choice for choice in choices}
            spellings |= {letters("µs"): "us", letters("μs"): "us"} if "us" in spellings else {}
            spellings |= {"cdl": "cdl-c"} if "cdlc" in spellings else {}
            if (chosen := spellings.get(letters(str(value)))) is None:
                hint = suggestion(str(value), choices)
                raise ValueError(f"{info.field_name} cannot be {value!r}; {hint}")
            return chosen
        return value

    @classmethod
    def choices(cls, key: str) -> list[str]:
        """The names that ``key`` takes, from its type or from a table that annotates it."""
        field = cls.model_fields[key]
        tables = (each.rows for each in field.metadata if isinstance(each, Table))
        listed = next(tables, get_args(field.annotation))
        return [choice for choice in listed if isinstance(choice, str)]


def letters(text: str) -> str:
    """The same for ``16-QAM`` and ``qam16``."""
    return "".join(re.findall(r"\d", text) + re.findall(r"[^\W\d_]", text.lower()))
