"""The declaration of a setting. The command line reads this, so it imports nothing slow."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, get_args, get_origin

from beambits.scenario.conditions import Condition

EarlierValues = dict[str, Any]
"""The values of the settings that are declared before some other."""


@dataclass(frozen=True)
class DerivedDefault:
    """A default that depends on earlier settings, with that rule ``in_words``."""

    in_words: str
    compute: Callable[[EarlierValues], Any]


@dataclass(frozen=True)
class Setting:
    """A setting is one key of a scenario.

    Its check, flag, label and row of the manual all follow from this.

    Attributes
    ----------
    label : its name in words, for the axis of a plot
    meaning : a sentence or two, for ``--help`` and the manual
    default : a value, or a :class:`DerivedDefault`
    unset : what holds if it is left at None, in words
    is_open : whether the input or the command may settle it if it is left out, as a channel file
        settles the users. Giving its default is then not the same as leaving it out.
    unit : of its value
    least, above, most : its range. ``above`` is a lower end that the range leaves out.
    choices : the names that it takes, unless its type lists them
    applies : all that must hold for it to have an effect. If it is given elsewhere, it draws a
        warning.
    flag : whether it has a flag of its own. ``--set`` reaches every setting.
    metavar, other_flags : what ``--help`` calls its value, and further spellings of its flag
    is_list : whether it is text with commas, which may also be given as a number or a sequence
    repeats : whether its flag may be given more than once, to make such a sequence
    page : the page of the manual that says more
    kind : its type, which is taken from its annotation
    """

    label: str
    meaning: str
    default: Any = None
    unset: str = "none"
    is_open: bool = False
    unit: str = ""
    least: float | None = None
    above: float | None = None
    most: float | None = None
    choices: tuple[str, ...] = ()
    applies: tuple[Condition, ...] = ()
    flag: bool = False
    metavar: str | None = None
    other_flags: tuple[str, ...] = ()
    is_list: bool = False
    repeats: bool = False
    page: str | None = None
    kind: Any = field(default=str, repr=False)

    @property
    def has_fixed_default(self) -> bool:
        """Whether leaving the setting out always means the same as giving its default."""
        return not (self.is_open or isinstance(self.default, DerivedDefault))

    @property
    def names(self) -> tuple[str, ...]:
        """The names that it takes, if it is a choice."""
        return get_args(self.kind) if get_origin(self.kind) is Literal else self.choices

    @property
    def kinds(self) -> tuple[Any, ...]:
        """The types that its value may have."""
        return get_args(self.kind) or (self.kind,)

    @property
    def axis_label(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    @property
    def default_in_words(self) -> str:
        if isinstance(self.default, DerivedDefault):
            return self.default.in_words
        if self.default is None:
            return self.unset
        if isinstance(self.default, float):
            return number(self.default)
        return str(self.default).lower()


def declare(label: str, meaning: str, **details: Any) -> Any:
    """Returns a :class:`Setting`, to assign to the annotated name of a key in a topic's class."""
    return Setting(label, meaning, **details)


def number(value: float) -> str:
    """Returns a number as the manual writes it.

    >>> number(8192), number(20.0), number(1e9), number(2**63 - 1)
    ('8,192', '20', '1e9', '2^63 − 1')
    """
    if isinstance(value, int) and value >= 2**20 and (value + 1).bit_count() == 1:
        return f"2^{value.bit_length()} − 1"
    if isinstance(value, int):
        return f"{value:,}"
    mantissa, _, exponent = f"{value:g}".partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa
