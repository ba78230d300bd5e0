"""The declared settings as the fields of a pydantic model, which checks each value."""

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    InstanceOf,
    ValidationInfo,
    create_model,
    field_validator,
)

from beambits.allocation.rule import Rule
from beambits.base.errors import suggestion
from beambits.scenario.declaration import DerivedDefault, Setting
from beambits.scenario.declared import SETTINGS, Topics

_OTHER_SPELLINGS = {"µs": "us", "μs": "us", "cdl": "cdl-c"}


class _LenientModel(BaseModel):
    """A model that takes values as people type them."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _as_typed(cls, value: Any, info: ValidationInfo) -> Any:
        key = str(info.field_name)
        declared = SETTINGS[key]
        if isinstance(value, bool) and bool not in declared.kinds:
            raise ValueError(f"{key} cannot be true or false; give it a value")
        is_none = value is None or (isinstance(value, str) and value.lower() == "none")
        if is_none and type(None) in declared.kinds:
            return None
        if declared.names and not callable(value):
            return _choice(key, value, declared.names)
        return _as_list(value) if declared.is_list else value

    @property
    def given(self) -> dict[str, Any]:
        """The settings that were given, in the order of their declarations."""
        values, given = vars(self), self.model_fields_set
        return {key: values[key] for key in SETTINGS if key in given}

    @property
    def decisive(self) -> dict[str, Any]:
        """The given settings, less those that only repeat a fixed default.

        They alone decide a scenario's results, so they are what equality compares.
        """
        return {
            key: value
            for key, value in self.given.items()
            if not SETTINGS[key].has_fixed_default or value != SETTINGS[key].default
        }

    def is_given(self, key: str) -> bool:
        """Tells whether a setting was given. Only one without a fixed default may be asked for."""
        assert not SETTINGS[key].has_fixed_default, f"declare {key} with is_open=True"
        return key in self.model_fields_set

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _LenientModel) and self.decisive == other.decisive

    def __hash__(self) -> int:
        return hash(tuple(self.decisive.items()))

    def __repr_args__(self) -> Iterable[tuple[str | None, Any]]:
        return self.given.items()

    @classmethod
    def choices(cls, key: str) -> list[str]:
        """Returns the names that the setting ``key`` takes, if it is a choice."""
        return list(SETTINGS[key].names)


def _choice(key: str, value: Any, names: tuple[str, ...]) -> str:
    if isinstance(value, str) and value in names:
        return str(value)
    spellings = {letters(name): name for name in names}
    spellings |= {letters(other): name for other, name in _OTHER_SPELLINGS.items() if name in names}
    if letters(str(value)) not in spellings:
        raise ValueError(f"{key} cannot be {value!r}; {suggestion(str(value), names)}")
    return spellings[letters(str(value))]


def _as_list(value: Any) -> str:
    if isinstance(value, Iterable) and not isinstance(value, str):
        return ",".join(map(str, value))
    return str(value).strip().lower()


def letters(text: str) -> str:
    """Returns the digits and letters of a name, which are the same for ``16-QAM`` and ``qam16``."""
    return "".join(re.findall(r"\d", text) + re.findall(r"[^\W\d_]", text.lower()))


def _field(declared: Setting) -> tuple[Any, Any]:
    kind = str | InstanceOf[Rule] if declared.kind == "str | Rule" else declared.kind
    details: dict[str, Any] = {"ge": declared.least, "gt": declared.above, "le": declared.most}
    if isinstance(declared.default, DerivedDefault):
        details["default_factory"] = declared.default.compute
    else:
        details["default"] = declared.default
    return kind, Field(title=declared.label, description=declared.meaning, **details)


if TYPE_CHECKING:

    class Fields(_LenientModel, Topics):
        """A type checker takes the fields' types from their declarations."""

else:
    Fields = create_model(
        "Fields", __base__=_LenientModel, **{key: _field(each) for key, each in SETTINGS.items()}
    )
