"""The command ``generate``, which writes the core as files."""

from pathlib import Path

from beambits.base.calls import public
from beambits.base.errors import InputError
from beambits.base.inputs import Inputs
from beambits.files.output import claim_folder, write_whole
from beambits_rtl import Design
from beambits_rtl.descriptions import register_files
from beambits_rtl.packaging import package_files
from beambits_sim.toolchain.hdl.snapshot import without_line_directives
from beambits_sim.toolchain.source import Source
from beambits_sim.toolchain.user_allocator import (
    AllocatorRtl,
    Defines,
    Folders,
    beside_the_source,
)


@public
def generate(
    out: str | Path,
    design: Design | None = None,
    *,
    force: bool = False,
    allocator_rtl: AllocatorRtl | None = None,
    allocator_top: str | None = None,
    allocator_include: Folders | None = None,
    allocator_define: Defines | None = None,
    allocator_input: Inputs | None = None,
) -> list[Path]:
    """Writes the Verilog, its register descriptions, a FuseSoC core and a first bench.

    ``allocator_rtl`` and the settings after it put one's own allocator in, as for a
    :class:`Device`. Each of ``allocator_input`` is a register's value after reset.
    """
    own = allocator_rtl, allocator_top, allocator_include, allocator_define, allocator_input
    source = Source.around(design or Design(), *own)
    design, verilog = source.design, source.core_text()
    name, memories = f"{design.name}.v", {}
    if allocator := source.allocator:
        verilog += f"\n// The allocator {allocator.identity.name}, under its own licence.\n"
        text, tables = allocator.verilog(design, beside_the_source)
        verilog += without_line_directives(text)
        memories = {table.file: table.contents for table in tables}
        if allocator.is_systemverilog:
            name = f"{design.name}.sv"
    others = register_files(design) | package_files(design, name, list(memories))
    for taken in memories.keys() & {name, *others}:
        raise InputError(f"a table is called {taken}, as a file of the core is; rename the table")
    files = {name: verilog} | memories | others
    folder = claim_folder(Path(out), files, force=force)
    for name, text in files.items():
        write_whole(folder / name, text)
    return [folder / name for name in files]
