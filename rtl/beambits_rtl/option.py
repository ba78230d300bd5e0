"""The declaration of an option of the core.

The command line reads the declarations, so this module imports nothing slow.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class DesignError(ValueError):
    """A design cannot be built, and one of its settings is the remedy.

    As text it is ``advice`` and then that setting as a keyword. The command line spells a flag.
    A ``value`` of None only names the setting.
    """

    def __init__(self, advice: str, setting: str, value: str | bool | None = None) -> None:
        super().__init__(advice, setting, value)
        self.advice = advice
        self.setting = setting
        self.value = value

    def __str__(self) -> str:
        if self.value is None:
            return f"{self.advice} {self.setting}"
        return f"{self.advice} {self.setting}={self.value!r}"


class Needs(NamedTuple):
    """An option, once it differs from its default, needs the option ``name`` to have ``value``.

    ``advice`` gives the reason, and ends in the verb of the remedy. If the need ``is_implied``,
    a flag or a ``Device`` that leaves the other option out gets that value.
    """

    name: str
    value: str | bool
    advice: str
    is_implied: bool = False


class BuildField(NamedTuple):
    """The bits of the BUILD register that show an option.

    The map lists the field only in cores that use the option, unless it is listed ``always``. A
    field of one bit is 1 where the option differs from its default. ``name`` is by default the
    option's.
    """

    lsb: int
    width: int
    description: str
    always: bool = False
    name: str | None = None


@dataclass(frozen=True)
class Option:
    """An option of the core. Its check, its flag, its place in a ``Device``, in the Verilog's
    header, in the BUILD register and in the handshake all follow from this.

    Attributes
    ----------
    default : its value where nothing is asked for
    meaning : a sentence or two, for ``--help`` and the manual
    least, most : the range of a number. ``most`` may be a function of the design.
    choices : the values that it may have, if they can be listed
    fault : a further check, which returns the message for a design that it refuses
    needs : what it needs of other options
    build : its field of the BUILD register, if it has one
    has_flag : whether the commands that build a core have a flag for it
    in_sessions : whether a ``Device``, and so ``run`` and ``stream``, take it too. A session's
        scenario decides some options, and others mean nothing to a session.
    is_only_speed : whether every value gives the same results, so that a session may be run on a
        core that was built with another
    metavar, default_in_words : for ``--help``
    """

    default: Any
    meaning: str
    least: int | None = None
    most: int | Callable[[Any], int] | None = None
    choices: tuple[Any, ...] = ()
    fault: Callable[[Any], str | None] | None = None
    needs: tuple[Needs, ...] = ()
    build: BuildField | None = None
    has_flag: bool = True
    in_sessions: bool = True
    is_only_speed: bool = False
    metavar: str | None = None
    default_in_words: str | None = None

    def check(self, name: str, design: Any) -> None:
        """Raises ``ValueError`` unless this option, called ``name``, is usable in ``design``."""
        value = getattr(design, name)
        if self.least is not None:
            most = self.most(design) if callable(self.most) else self.most
            if value < self.least or (most is not None and value > most):
                span = f"{self.least} or more" if most is None else f"{self.least} to {most}"
                raise ValueError(f"{name} is {value}; choose {span}")
        if self.choices and value not in self.choices:
            *others, last = map(str, self.choices)
            raise ValueError(
                f"the {name} cannot be {value!r}; choose {', '.join(others)} or {last}"
            )
        for need in self.needs if value != self.default else ():
            if getattr(design, need.name) != need.value:
                raise DesignError(need.advice, need.name, need.value or None)
        if self.fault and (message := self.fault(design)):
            raise ValueError(message)


def option(default: Any, meaning: str, **details: Any) -> Any:
    """Returns a field of ``Design``, with its :class:`Option`."""
    return field(default=default, metadata={"option": Option(default, meaning, **details)})
