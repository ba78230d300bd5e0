"""The core as files."""

from pathlib import Path

from beambits.base.calls import public
from beambits.files.output import claim_folder, write_whole
from beambits_rtl import Design
from beambits_rtl.descriptions import register_files
from beambits_rtl.packaging import package_files
from beambits_sim.toolchain.source import Source


@public
def generate(out: str | Path, design: Design | None = None, *, force: bool = False) -> list[Path]:
    """Writes the Verilog, its register descriptions, a FuseSoC core and a first bench."""
    design = design or Design()
    files = (
        {f"{design.name}.v": Source(design).text()} | register_files(design) | package_files(design)
    )
    folder = claim_folder(Path(out), files, force=force)
    for name, text in files.items():
        write_whole(folder / name, text)
    return [folder / name for name in files]
