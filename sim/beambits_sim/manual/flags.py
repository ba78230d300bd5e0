"""The reference of the commands and their flags, from the command line itself."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import typer

from beambits.scenario.declared import SETTINGS
from beambits_sim.cli import app
from beambits_sim.cli.help import COMMAND_GROUPS
from beambits_sim.manual.markdown import listed, table

_FlagRow = tuple[str, str]
"""A flag as it is typed, and its meaning."""


def sections() -> Iterator[str]:
    """Yields the lines of a section for each command, and of one for the flags that they share."""
    commands = dict(_commands())
    takers: dict[_FlagRow, list[str]] = {}
    for name, command in commands.items():
        for flag in _flags(command):
            if not _is_setting(flag):
                takers.setdefault(_cells(flag), []).append(name)
    for name, command in commands.items():
        yield from ("", f"### `{name}`", "", command.help, "")
        if own := [row for row, names in takers.items() if names == [name]]:
            arguments_first = sorted(own, key=lambda row: row[0].startswith("`-"))
            yield from table(("Flag", "Meaning"), arguments_first)
    yield from ("", "### Shared flags", "")
    shared = {row: names for row, names in sorted(takers.items()) if len(names) > 1}
    spellings = Counter(spelling for spelling, _ in shared)
    rows = (
        (spelling, meaning + f" ({listed(names)})" * (spellings[spelling] > 1))
        for (spelling, meaning), names in shared.items()
    )
    yield from table(("Flag", "Meaning"), rows)


def _commands() -> Iterator[tuple[str, Any]]:
    """Yields each command with its name, in the order of ``--help``."""
    top: Any = typer.main.get_command(app)
    for names in COMMAND_GROUPS.values():
        for name in names:
            command = top.commands[name]
            if inner := getattr(command, "commands", None):
                yield from ((f"{name} {each}", inner[each]) for each in inner)
            else:
                yield name, command


def _flags(command: Any) -> list[Any]:
    return [each for each in command.params if not each.hidden and each.name != "help_all"]


def _is_setting(flag: Any) -> bool:
    """Tells whether a flag has the name and the meaning of a scenario's setting."""
    return flag.name in SETTINGS and flag.help.startswith(SETTINGS[flag.name].meaning)


def _cells(flag: Any) -> _FlagRow:
    is_argument = flag.param_type_name == "argument"
    spelling = (flag.metavar or flag.name.upper()) if is_argument else flag.opts[0]
    meaning = " ".join(flag.help.split()).replace("*", "\\*")
    if flag.show_default and flag.default and not is_argument:
        meaning += f" [default: {flag.default}]"
    return f"`{spelling}`", meaning
