"""A user's allocator RTL: read as its settings name it, fitted to a design, and given to a tool."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from beambits.base.errors import InputError, suggestion
from beambits.base.formats import ALGORITHM_1, MARGIN_THRESHOLD, RELEASE_INTERVALS, AllocatorInput
from beambits.base.inputs import Inputs
from beambits.base.messages import setting
from beambits_rtl import Design
from beambits_rtl.allocator.ports import OPTIONAL, check_pins, further_inputs
from beambits_sim.toolchain.amaranth_allocator import AmaranthAllocator
from beambits_sim.toolchain.cache import cached_text, place_in_cache
from beambits_sim.toolchain.hdl.file_lists import listing_of
from beambits_sim.toolchain.hdl.tables import LoadedTable
from beambits_sim.toolchain.hdl.tasks import never_ending, without_verdicts
from beambits_sim.toolchain.verilog_allocator import VerilogAllocator

AllocatorRtl = str | Path | Sequence[str | Path] | Callable[..., Any]
"""Verilog or SystemVerilog files and ``.f`` lists, ``FILE.py:COMPONENT``, or such a class."""

Folders = str | Path | Sequence[str | Path]
Defines = str | Sequence[str] | Mapping[str, Any]
"""Macros, each as ``NAME`` or ``NAME=VALUE``, or as a dict's item."""

UserAllocator = VerilogAllocator | AmaranthAllocator


def read_allocator(
    given: AllocatorRtl | None,
    top: str | None,
    include: Folders | None = None,
    define: Defines | None = None,
    inputs: Inputs | None = None,
) -> UserAllocator | None:
    """Reads the allocator that the settings of those names, after ``allocator_``, give, if any."""
    items = listed(given)
    components = [item for item in items if callable(item) or _names_component(str(item))]
    of_verilog = {"allocator_top": top, "allocator_include": include, "allocator_define": define}
    for name in filter(of_verilog.get, of_verilog) if components or not items else ():
        raise InputError(
            f"{setting(name)} is for a module's Verilog files; drop it, or give those with "
            + setting("allocator_rtl")
        )
    if inputs and not items:
        raise InputError(
            f"{setting('allocator_input')} is for an allocator's RTL here; drop it, or add "
            + setting("allocator_rtl")
        )
    if not items:
        return None
    if not components:
        paths, folders = (
            [Path(each).expanduser() for each in listed(it)] for it in (items, include)
        )
        return VerilogAllocator.read(listing_of(paths, folders, listed(define)), top)
    if len(items) > 1:
        raise InputError(f"a component takes no other files; give one {setting('allocator_rtl')}")
    (item,) = items
    if str(item).endswith(".py"):
        raise InputError(f"{item} names no component; write {item}:COMPONENT")
    return AmaranthAllocator.read(item if callable(item) else str(item))


def listed(given: Any) -> list[Any]:
    """Returns one value, several, or a dict's items as ``NAME=VALUE``, as a list."""
    if isinstance(given, Mapping):
        return [name if value is None else f"{name}={value}" for name, value in given.items()]
    return [given] if isinstance(given, str | Path) or callable(given) else list(given or ())


def _names_component(text: str) -> bool:
    return text.endswith(".py") or bool(re.search(r":[\w.]+$", text) and not Path(text).exists())


def design_around(allocator: UserAllocator, design: Design, values: Mapping[str, int]) -> Design:
    """Returns ``design`` with room for the allocator, or refuses one whose ports do not fit.

    Each further input of the allocator gets a register, which resets to its one of ``values``.
    """
    pins, name = allocator.pins(design), allocator.identity.name
    further = further_inputs(pins)
    values = {each.name: each.reset for each in design.allocator_inputs} | dict(values)
    spared = {MARGIN_THRESHOLD.name, RELEASE_INTERVALS.name} | ({OPTIONAL} & pins.keys())
    for unknown in values.keys() - further.keys() - spared:
        remedy = suggestion(unknown, further) if further else f"drop {setting('allocator_input')}"
        raise InputError(f"the allocator {name} has no further input {unknown}; {remedy}")
    try:
        check_pins(pins, f"the allocator {name}")
    except ValueError as error:
        raise InputError(str(error)) from None
    for undriven in further.keys() - values.keys():
        raise InputError(
            f"nothing would drive {undriven}, an input of the allocator {name}; make it a register "
            f"with {setting('allocator_input', f'{undriven}=0')}"
        )
    inputs = [
        AllocatorInput(key, pin.width, values[key], pin.is_signed) for key, pin in further.items()
    ]
    return replace(
        design, allocator=ALGORITHM_1, external_allocator=True, allocator_inputs=tuple(inputs)
    )


def cached_path(table: LoadedTable) -> str:
    """Puts a table into the cache, where a simulator finds it from any folder."""
    cached_text(table.file, [table.contents], table.contents.__str__)
    return str(place_in_cache(table.file, [table.contents]))


def beside_the_source(table: LoadedTable) -> str:
    return table.file


def for_simulation(allocator: UserAllocator, design: Design) -> str:
    """Returns the allocator's Verilog as a simulator is given it."""
    text, _ = allocator.verilog(design, cached_path)
    return never_ending(text)


def for_yosys(allocator: UserAllocator, design: Design, folder: Path) -> str:
    """Writes the allocator into ``folder``, and returns the Yosys commands that read it there."""
    text, tables = allocator.verilog(design, beside_the_source)
    for table in tables:
        (folder / table.file).write_text(table.contents, "utf-8")
    (folder / "allocator.v").write_text(without_verdicts(text), "utf-8")
    # Yosys's own reader lacks much of SystemVerilog, and its WebAssembly build has no threads.
    options = "-j 1 --ignore-timing --ignore-assertions --allow-use-before-declare"
    reader = f"read_slang {options} --top {design.allocator_module}"
    return (
        f"{reader if allocator.is_systemverilog else 'read_verilog'} allocator.v\ndelete t:$print"
    )
