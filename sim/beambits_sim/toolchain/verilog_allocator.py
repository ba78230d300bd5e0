"""A user's allocator in Verilog or SystemVerilog."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

from beambits.base.errors import InputError, suggestion
from beambits.base.messages import setting
from beambits.results.verdict import RtlIdentity
from beambits_rtl import Design
from beambits_rtl.allocator.ports import Pin
from beambits_sim.toolchain import tools
from beambits_sim.toolchain.cache import BUILD_LIMIT_S
from beambits_sim.toolchain.hdl.elaboration import ElaboratedDesign, Fault, Outline, Place
from beambits_sim.toolchain.hdl.file_lists import Listing
from beambits_sim.toolchain.hdl.snapshot import Snapshot, SourceReader
from beambits_sim.toolchain.hdl.tables import LoadedTable
from beambits_sim.toolchain.processes import ToolFailed, run_tool
from beambits_sim.toolchain.scratch import scratch_folder
from beambits_sim.toolchain.verilate import LANGUAGE_OPTIONS, link_verilator
from beambits_sim.toolchain.wrapper import SIZES, connections, role_of, roles_of, wrapper

_ANOTHER_SIZE = Design(max_chains=3, max_bits=2, lanes=1)


class _Sized(NamedTuple):
    """A module at one size: its ports, and the lines of its checks that await a reset."""

    pins: Mapping[str, Pin]
    checks_of_state: frozenset[Place]


@dataclass(frozen=True)
class VerilogAllocator:
    """A user's module ``top``, as it was when its files were read.

    ``sizes`` pairs each of its parameters that the core sets with the option that it gets.
    """

    snapshot: Snapshot = field(repr=False)
    top: str
    sizes: tuple[tuple[str, str], ...] = ()

    @classmethod
    def read(cls, listing: Listing, asked: str | None) -> Self:
        reader = SourceReader(listing)
        snapshot = reader.sources()
        parsed = snapshot.parsed()[0]
        try:
            top = _top_module(parsed.outlines, asked)
        except InputError:
            _refuse_faults(parsed.faults(), snapshot, None, {})  # They may have hidden it.
            raise
        for name in (top, *sorted(_below(top, parsed.outlines))):
            if len(places := parsed.definitions(name)) > 1:
                raise InputError(
                    f"the module {name} is defined at {places[0]} and {places[1]}; keep one"
                )
        parameters = parsed.outlines[top].parameters
        sizes = tuple((name, SIZES[name.upper()]) for name in parameters if name.upper() in SIZES)
        module = cls(snapshot, top, sizes)
        for name in parameters.keys() - dict(sizes).keys():
            if parameters[name]:
                raise InputError(f"the parameter {name} of {top} has no default; give it one")
        loads = [snapshot.loads(top, module._parameters(at)) for at in (Design(), _ANOTHER_SIZE)]
        return cls(reader.with_tables(snapshot, *loads), top, sizes)

    @property
    def identity(self) -> RtlIdentity:
        return RtlIdentity(self.top, self.snapshot.sha256(self.top))

    @property
    def is_systemverilog(self) -> bool:
        """Whether it is SystemVerilog, by its files' names or by its syntax."""
        return self.snapshot.is_systemverilog

    def pins(self, design: Design) -> dict[str, Pin]:
        """Returns its ports in ``design``, by the core's names for them."""
        pins = self._sized(design).pins
        return {role: pins[port] for role, port in roles_of(pins).items()}

    def checks_of_state(self, design: Design) -> frozenset[Place]:
        return self._sized(design).checks_of_state

    def verilog(
        self, design: Design, path_of: Callable[[LoadedTable], str]
    ) -> tuple[str, list[LoadedTable]]:
        """Returns the module ``design.allocator_module`` with the user's text, and its tables."""
        parameters = self._parameters(design)
        pins = connections(self._sized(design).pins, design)
        text, tables = self.snapshot.loading_from(self.top, parameters, path_of)
        return wrapper(design, design.allocator_module, self.top, pins, parameters) + text, tables

    def _parameters(self, design: Design) -> dict[str, int]:
        return {parameter: getattr(design, option) for parameter, option in self.sizes}

    def _sized(self, design: Design) -> _Sized:
        return _elaborated(self.snapshot, self.top, tuple(self._parameters(design).items()))


@functools.lru_cache(16)
def _elaborated(snapshot: Snapshot, top: str, parameters: tuple[tuple[str, int], ...]) -> _Sized:
    tools_views = [ElaboratedDesign(parsed, top, dict(parameters)) for parsed in snapshot.parsed()]
    design = tools_views[0]
    _refuse_faults(design.faults, snapshot, top, dict(parameters))
    return _Sized(design.pins, frozenset().union(*(each.checks_of_state for each in tools_views)))


def _top_module(outlines: Mapping[str, Outline], asked: str | None) -> str:
    """Returns the module that was asked for, or else the one allocator that no other holds."""
    modules = {name: each for name, each in outlines.items() if each.is_module}
    if asked and asked not in modules:
        remedy = suggestion(asked, modules) if modules else "add its file"
        raise InputError(f"the allocator's files have no module {asked}; {remedy}")
    if asked:
        return asked
    if not modules:
        raise InputError("the allocator's files have no module; add the one that has it")
    # A testbench has no ports, and a library's modules have no stream of gains.
    with_ports = {name: each for name, each in modules.items() if each.ports} or modules
    allocators = {
        name: each
        for name, each in with_ports.items()
        if "s_axis_gain_tdata" in map(role_of, each.ports)
    } or with_ports
    held = set().union(*(_below(name, modules) for name in allocators))
    first, *others = [name for name in allocators if name not in held] or allocators
    if others:
        raise InputError(
            f"the allocator could be any of {', '.join([first, *others])}; say which, as with "
            + setting("allocator_top", first)
        )
    return first


def _below(top: str, modules: Mapping[str, Outline]) -> set[str]:
    """The other modules that ``top`` holds, at any depth."""
    found, waiting = {top}, [top]
    while waiting:
        new = (modules[waiting.pop()].instances & modules.keys()) - found
        found |= new
        waiting += new
    return found - {top}


def _refuse_faults(
    faults: list[Fault], snapshot: Snapshot, top: str | None, parameters: Mapping[str, int]
) -> None:
    """Raises for the front end's ``faults``, unless they are ones that Verilator lets pass."""
    if own := [fault for fault in faults if fault.is_own]:
        sizes = "".join(f", {name} = {value}" for name, value in parameters.items())
        raise InputError(
            f"the allocator refuses to be built{sizes}; correct it, or choose another size. "
            f"{own[0].place}: {own[0].message}"
        )
    if not faults:
        return
    cause = f"{faults[0].place}: {faults[0].message}"
    if verilator := tools.verilator().path:
        with scratch_folder("lint") as folder:
            (folder / "top.v").write_text(snapshot.text(), "utf-8")
            command: list[str | Path] = [verilator, "--lint-only", *LANGUAGE_OPTIONS, "top.v"]
            command += ["--top-module", top] if top else []
            command += [f"-G{name}={value}" for name, value in parameters.items()]
            try:
                env = link_verilator(folder)
                run_tool("Verilator", command, folder, limit_s=BUILD_LIMIT_S, env=env)
                return
            except ToolFailed as error:
                cause = str(error)
    raise InputError(f"the allocator does not compile; correct it. {cause}")
