"""The core as files."""

from pathlib import Path

from beambits.base.calls import public
from beambits.files.output import claim_folder, write_whole
from beambits_rtl import Design
from beambits_rtl.descriptions import register_files
from beambits_rtl.packaging import package_files
from beambits_sim.toolchain.hdl_files import without_line_directives
from beambits_sim.toolchain.source import Source
from beambits_sim.toolchain.user_allocator import AllocatorRtl, read_allocator


@public
def generate(
    out: str | Path,
    design: Design | None = None,
    *,
    force: bool = False,
    allocator_rtl: AllocatorRtl | None = None,
    allocator_top: str | None = None,
) -> list[Path]:
    """Writes the Verilog, its register descriptions, a FuseSoC core and a first bench.

    ``allocator_rtl`` and ``allocator_top`` put one's own allocator in, as for a :class:`Device`.
    """
    source = Source.of(design or Design(), None, read_allocator(allocator_rtl, allocator_top))
    design, verilog = source.design, source.core_text()
    name, memories = f"{design.name}.v", {}
    if allocator := source.allocator:
        verilog += f"\n// The allocator {allocator.identity.name}, under its own licence.\n"
        verilog += without_line_directives(allocator.verilog(design))
        memories = allocator.memories
        if allocator.is_systemverilog:
            name = f"{design.name}.sv"
    files = {name: verilog} | memories | register_files(design)
    files |= package_files(design, name, list(memories))
    folder = claim_folder(Path(out), files, force=force)
    for name, text in files.items():
        write_whole(folder / name, text)
    return [folder / name for name in files]
