"""The order in which source files compile: a package or a macro before its use."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from beambits.base.errors import warn
from beambits_sim.toolchain.hdl.tokens import Word

_TESTS = ("`ifdef", "`ifndef", "`elsif")


@dataclass
class Names:
    """The names that a file defines for later files, and those that it takes from earlier ones.

    A macro has its grave accent, and a package has none. A macro that a file defines only if it is
    not defined yet is both given and ``tested``.
    """

    file: str
    group: int
    given: set[str] = field(default_factory=set)
    used: set[str] = field(default_factory=set)
    tested: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, file: str, group: int, words: Sequence[Word]) -> "Names":
        names = cls(file, group)
        for word, following in pairwise(each.text for each in words):
            if word == "`define":
                names.given.add(f"`{following}")
            elif word == "`undef":
                names.given.discard(f"`{following}")
                names.used.discard(f"`{following}")
            elif word in _TESTS and f"`{following}" not in names.given:
                names.tested.add(f"`{following}")
            elif word == "package":
                names.given.add(following)
            elif (word.startswith("`") or following == "::") and word not in names.given:
                names.used.add(word)
        return names

    @property
    def settled(self) -> set[str]:
        """The names that it gives whatever came before."""
        return self.given - self.tested


def compile_order(files: Sequence[Names]) -> list[int]:
    """Returns the files' indices in their order, but each after those that it takes names from.

    Within a list, a macro that is only tested moves no file, since a simulator would build the
    other branch. That draws a warning, as does a circle of such files.
    """
    order: list[int] = []

    def place(at: int, waiting: tuple[int, ...]) -> None:
        if at in order or at in waiting:
            return
        file = files[at]
        for name in sorted(file.used | file.tested):
            homes = [other for other, each in enumerate(files) if name in each.settled]
            if name not in file.used:
                homes = [other for other in homes if files[other].group != file.group]
            elif not homes:
                homes = [other for other, each in enumerate(files) if name in each.given]
            if homes and not set(homes) & set(order):
                place(homes[0], (*waiting, at))
        order.append(at)

    for at in range(len(files)):
        place(at, ())
    _warn_of_late_macros([files[at] for at in order])
    return order


def _warn_of_late_macros(files: Sequence[Names]) -> None:
    defined: set[str] = set()
    for at, file in enumerate(files):
        for name in sorted(file.tested - defined):
            if later := next((each for each in files[at + 1 :] if name in each.settled), None):
                warn(
                    f"{file.file} tests {name[1:]} before {later.file} defines it, and so finds it "
                    "undefined; if it should not, give that file first"
                )
        defined |= file.given
