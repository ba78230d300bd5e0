"""Flags that several commands share, so that they agree in name and meaning."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from beambits import InputError
from beambits.base.formats import DYNAMIC_RANGE
from beambits.base.messages import setting
from beambits.scenario.declaration import Setting
from beambits.scenario.declared import SETTINGS, TOPICS
from beambits_rtl.design import OPTIONS, plain_kind, with_implied
from beambits_rtl.option import Option

if TYPE_CHECKING:
    from beambits import Scenario
    from beambits_rtl import Design
    from beambits_sim import Device


def option(kind: Any, text: str, *names: str, **more: Any) -> Any:
    return Annotated[kind, typer.Option(*names, help=text, show_default=False, **more)]


Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Force = Annotated[bool, typer.Option("--force", help="Replace earlier results.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="Folder for the results.")]
OptionalOut = Annotated[Path | None, typer.Option(metavar="DIR", help="Folder for the results.")]
Seed = Annotated[int, typer.Option(min=0, help="Seed of the random draws.")]
Drops = Annotated[int | None, typer.Option(help="Independent drops of users.")]
WorkerCount = Annotated[
    int | None, typer.Option(help="Local processes.  [default: one for each CPU]")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster.")]
Open = Annotated[
    bool, typer.Option("--open", help="Let anyone reach an address that is not loopback.")
]


SHOWS_ALL = "shows_all_flags"
"""The key in a command's context that makes its help list every flag."""


def _show_all_flags(context: typer.Context, is_asked: bool) -> None:
    if is_asked:
        context.meta[SHOWS_ALL] = True
        print(context.get_help())
        raise typer.Exit


HELP_ALL = option(
    bool | None, "Show every flag.", "--help-all", callback=_show_all_flags, is_eager=True
)


def _flag_of(key: str, declared: Setting) -> Any:
    """Returns the option for a scenario's setting."""
    kind: Any = next((each for each in (bool, int, float, Path) if each in declared.kinds), str)
    kind = list[str] if declared.repeats else kind
    name = key.replace("_", "-")
    flag = f"--{name}/--no-{name}" if kind is bool else f"--{name}"
    text = declared.meaning
    if declared.names:
        text += f" One of {', '.join(declared.names)}."
    if declared.default_in_words != "none":
        text += f"  [default: {declared.default_in_words}]"
    return option(kind | None, text, flag, *declared.other_flags, metavar=declared.metavar)


def _core_flag(name: str, declared: Option) -> Any:
    """Returns the option for an option of the core."""
    kind, text = plain_kind(name), declared.meaning
    default = declared.default_in_words or declared.default
    if kind is not bool and default not in (None, "none"):
        text += f"  [default: {default}]"
    return option(kind | None, text, f"--{name.replace('_', '-')}", metavar=declared.metavar)


# Flags of these groups default to None, which leaves the choice to the scenario or the library.
_SCENARIO_GROUPS: dict[str, dict[str, Any]] = {
    title: {key: _flag_of(key, declared) for key, declared in settings.items() if declared.flag}
    for title, settings in TOPICS.items()
}
_SCENARIO_GROUPS["Other settings"] = {
    "set": option(list[str] | None, "Any scenario key. Repeatable.", "--set", metavar="KEY=VALUE")
}
FLAG_GROUPS: dict[str, dict[str, Any]] = {
    **_SCENARIO_GROUPS,
    "The device": {
        "device": option(
            str | None,
            "auto, verilator, cocotb-icarus, cocotb-verilator, amaranth, model, a server's tcp:// "
            "or ipc:// address, or a board's udp://HOST:PORT.  [default: auto]",
        ),
        "verilog": option(
            Path | None, "Simulate this file in place of the generated Verilog.", metavar="FILE"
        ),
        "allocator_rtl": option(
            list[str] | None,
            "Your allocator, in place of the built-in one: a Verilog or SystemVerilog file or a "
            ".f list, which may be repeated, or FILE.py:COMPONENT. --allocator is its reference.",
            metavar="FILE",
        ),
        "allocator_top": option(
            str | None, "Your allocator's top module.  [default: the only one]", metavar="MODULE"
        ),
        "allocator_include": option(
            list[Path] | None, "A folder of your allocator's includes. Repeatable.", metavar="DIR"
        ),
        "allocator_define": option(
            list[str] | None, "A macro for your allocator. Repeatable.", metavar="NAME[=VALUE]"
        ),
        "waves": option(Path | None, "Write a VCD waveform.", metavar="FILE"),
        "key": option(Path | None, "One's own secret key, from keygen.", metavar="FILE"),
        "server_key": option(Path | None, "The device's public key.", metavar="FILE"),
        "timeout_s": option(float | None, "How long the other side may be silent.  [default: 15]"),
    },
    "The core": {
        name: _core_flag(name, declared)
        for name, declared in OPTIONS.items()
        if declared.has_flag and name not in SETTINGS
    },
}
_FLAGS = {name: flag for group in FLAG_GROUPS.values() for name, flag in group.items()}

_OF_DYNAMIC_RANGE = ("noise_margin_db", "release_intervals")
ALLOCATOR = (
    "allocator",
    "budget_bits",
    "max_bits",
    "rate_loss",
    "adapt",
    "price",
    "tolerance_db",
    "allocator_input",
    *_OF_DYNAMIC_RANGE,
)
_RTL_FILES = ("allocator_rtl", "allocator_top", "allocator_include", "allocator_define")
OWN_RTL = (*_RTL_FILES, "allocator_input")
SCENARIO = tuple(
    name for group in _SCENARIO_GROUPS.values() for name in group if name != "sample_type"
)
_DESIGNED = ("switching", "period", "beam_choice", "antennas_used")
# What a study of designs leaves to the user.
LINK = tuple(name for name in SCENARIO if name not in (*ALLOCATOR, *_DESIGNED, "channel", "seed"))
CORE = tuple(name for name, each in OPTIONS.items() if each.has_flag and each.in_sessions)
"""The core's options that a session takes."""

LOOP = tuple(name for name in CORE if with_implied({name: 1}).get("closed_loop"))
"""The options among those that make a closed loop, which only a stream runs."""

OPEN_LOOP = tuple(name for name in CORE if name not in LOOP)

DEVICE = ("device", "verilog", *_RTL_FILES, "waves", *CORE, "key", "server_key", "timeout_s")

REFUSED_RTL = option(list[str] | None, "", hidden=True)
"""A hidden ``--allocator-rtl``, so that a command that cannot use it can name the remedy."""

DESIGN = tuple(name for name, each in OPTIONS.items() if each.has_flag)


BUILT_IN = {
    "allocator": option(
        str | None, "dynamic-range builds that allocator in place of Algorithm 1.", metavar="NAME"
    ),
    **{name: _FLAGS[name] for name in _OF_DYNAMIC_RANGE},
}
"""The flags that choose a core's own allocator, and its registers' values after a reset."""


def hidden(names: tuple[str, ...]) -> dict[str, Any]:
    """Returns flags for those options of the core, which ``--help`` does not list."""
    return {
        name: option(plain_kind(name) | None, "", f"--{name.replace('_', '-')}", hidden=True)
        for name in names
    }


class Flags:
    """The shared flags that were given."""

    def __init__(self, values: dict[str, Any]) -> None:
        self._given = {name: value for name, value in values.items() if value is not None}

    def among(self, names: tuple[str, ...]) -> dict[str, Any]:
        return {name: value for name, value in self._given.items() if name in names}

    def take(self, name: str) -> Any:
        """Removes a flag, and returns its value if it was given."""
        return self._given.pop(name, None)

    def scenario(self, file: Path | None = None, *, varies_allocator: bool = False) -> "Scenario":
        from beambits.scenario.loading import inert_scenario, load_scenario

        settings = self.among((*SCENARIO, "sample_type"))
        extra = dict(map(split_setting, settings.pop("set", [])))
        for key in extra.keys() & settings.keys():
            raise InputError(f"{key} is given both by its flag and by --set; keep one")
        return (inert_scenario if varies_allocator else load_scenario)(file, **extra | settings)

    def device(self, *further: str) -> "Device":
        """Returns the device of its own flags, and of ``further`` ones."""
        from beambits_sim import Device

        settings = self.among((*DEVICE, *further))
        return Device(settings.pop("device", "auto"), **settings)

    def device_arguments(self) -> list[str]:
        """Returns the flags of the device, but for its waveform, to be typed again."""
        return as_arguments(self.among(DEVICE) | {"waves": None})

    def design(self) -> "Design":
        from beambits_sim.toolchain.source import make_design

        return make_design(**self.among(DESIGN), **self._built_in_allocator())

    def _built_in_allocator(self) -> dict[str, Any]:
        """Returns the design's options for the flags of ``BUILT_IN``."""
        from beambits import Scenario
        from beambits_rtl.design import dynamic_range_registers

        settings = self.among(tuple(BUILT_IN))
        if not settings or (self._given.keys() & {"allocator_rtl", "verilog"}):
            return {}
        asked = Scenario(**settings)
        if asked.allocator == DYNAMIC_RANGE:
            registers = dynamic_range_registers(asked.noise_margin_db, asked.release_intervals)
            return {"allocator": DYNAMIC_RANGE, "allocator_inputs": registers}
        if not asked.allocation_method.in_core:
            raise InputError(
                f"the core has no {asked.allocator}; choose {setting('allocator', DYNAMIC_RANGE)}, "
                f"or add {setting('allocator_rtl')}"
            )
        for name in settings.keys() - {"allocator"}:
            raise InputError(
                f"{setting(name)} is for {setting('allocator', DYNAMIC_RANGE)}; add that"
            )
        return {}


def as_arguments(values: dict[str, Any]) -> list[str]:
    """Returns the flags that give ``values``, to be typed again. None and False need none."""
    arguments = []
    for name, given in values.items():
        flag = f"--{name.replace('_', '-')}"
        for value in given if isinstance(given, list) else [given]:
            if value is not None and value is not False:
                arguments += [flag] if value is True else [flag, str(value)]
    return arguments


def split_setting(text: str) -> tuple[str, str]:
    from beambits.scenario.loading import field_name

    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"{text!r} has no value; write KEY=VALUE")
    return field_name(key), value.strip()


def with_flags(
    *names: str, **reworded: Any
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Adds shared flags to a command, which receives them as its argument ``flags``.

    ``reworded`` adds some whose help must differ for this command.
    """

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def with_shared(**arguments: Any) -> None:
            flags = Flags({name: arguments.pop(name) for name in shared})
            command(flags, **arguments)

        shared = {name: _FLAGS[name] for name in names} | reworded
        keyword = inspect.Parameter.KEYWORD_ONLY
        own = [
            each.replace(kind=keyword) for each in inspect.signature(command).parameters.values()
        ][1:]
        added = [
            inspect.Parameter(name, keyword, default=None, annotation=shared[name])
            for name in shared
        ]
        with_shared.__signature__ = inspect.Signature([*added, *own])  # type: ignore[attr-defined]
        with_shared.__annotations__ = {each.name: each.annotation for each in (*added, *own)}
        return with_shared

    return decorate
