"""Help that lists commands and flags by subject.

Typer groups them only through Rich, whose import would triple the time that ``--help`` takes.
"""

from collections.abc import Iterable
from typing import Any

from typer.core import TyperCommand, TyperGroup

from beambits_sim.cli.options import FLAG_GROUPS

COMMAND_GROUPS = {
    "Commands that run the receiver": ("run", "stream", "allocate", "replay"),
    "Commands for studies": ("sweep", "study", "paper"),
    "Commands for the core": ("generate", "verify", "prove", "mutate", "synth"),
    "Commands for devices": ("board", "serve", "keygen"),
    "Commands that check this machine": ("doctor", "bench", "soak"),
}

_FEW_FLAGS = 16  # Up to this many flags are quicker to read as one list.
_TITLES = {name: title for title, flags in FLAG_GROUPS.items() for name in flags}


class GroupedCommands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for title, names in COMMAND_GROUPS.items():
            rows = ((f"{n:8}", self.commands[n].help or "") for n in names)
            _section(formatter, title, rows)


class GroupedFlags(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        parameters = self.get_params(ctx)
        titles = _TITLES if len(parameters) > _FEW_FLAGS else {}
        groups: dict[str, list[Any]] = {
            title: [] for title in ("Arguments", "Options", *FLAG_GROUPS)
        }
        for each in parameters:
            is_argument = each.param_type_name == "argument"
            title = "Arguments" if is_argument else titles.get(each.name or "", "Options")
            groups[title].append(each.get_help_record(ctx))
        for title, rows in groups.items():
            _section(formatter, title, filter(None, rows))


def _section(formatter: Any, title: str, rows: Iterable[tuple[str, str]]) -> None:
    if listed := list(rows):
        with formatter.section(title):
            formatter.write_dl(listed)
