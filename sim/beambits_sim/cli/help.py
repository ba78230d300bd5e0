"""Help that lists commands and flags by subject, with the everyday flags first.

Typer groups them only through Rich, whose import would triple the time that ``--help`` takes.
"""

from collections.abc import Iterable
from typing import Any

from typer.core import TyperCommand, TyperGroup

from beambits_sim.cli.options import FLAG_GROUPS, SHOWS_ALL

COMMAND_GROUPS = {
    "Commands that run the receiver": ("run", "stream", "allocate", "replay"),
    "Commands for studies": ("sweep", "study", "paper"),
    "Commands for the core": ("generate", "verify", "prove", "mutate", "synth"),
    "Commands for devices": ("board", "serve", "keygen"),
    "Commands that check this machine": ("doctor", "bench", "soak"),
}

_LINK = "channel", "array", "users", "snr_db", "waveform", "blockers", "combiner"
_RULE = "allocator", "budget_bits", "allocator_rtl"
EVERYDAY = {
    "run": ("out", *_LINK, "architecture", *_RULE, "blocks", "device", "set", "as_json"),
    "sweep": ("out", "vary", *_LINK, *_RULE, "blocks", "device", "workers", "set", "as_json"),
    "study": ("out", *_LINK, "blocker_duty", "loss", "target_gbps", "vary", "drops", "set"),
    "stream": ("out", "axes", "sample_type", "antennas", "chains", *_RULE, "closed_loop", "device"),
}
"""The flags that ``--help`` shows, for each command that has too many to read at once."""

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
        arguments = [each for each in parameters if each.param_type_name == "argument"]
        flags = {each.name: each for each in parameters if each not in arguments}
        _section(formatter, "Arguments", (each.get_help_record(ctx) for each in arguments))
        if self.name in EVERYDAY and not ctx.meta.get(SHOWS_ALL):
            everyday = EVERYDAY[self.name]
            _section(formatter, "Everyday flags", (flags[n].get_help_record(ctx) for n in everyday))
            formatter.write_paragraph()
            formatter.write_text(f"For all {len(flags)} flags, run: {ctx.command_path} --help-all")
            return
        titles = _TITLES if len(parameters) > _FEW_FLAGS else {}
        for title in ("Options", *FLAG_GROUPS):
            own = (each for name, each in flags.items() if titles.get(name, "Options") == title)
            _section(formatter, title, (each.get_help_record(ctx) for each in own))


def _section(formatter: Any, title: str, rows: Iterable[tuple[str, str] | None]) -> None:
    if listed := list(filter(None, rows)):
        with formatter.section(title):
            formatter.write_dl(listed)
