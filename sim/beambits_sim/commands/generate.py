"""The core as files."""

from pathlib import Path

from beambits.files.output import claim_folder, write_whole
from beambits_rtl import Design
from beambits_rtl.descriptions import register_files
from beambits_rtl.verilog import TOP
from beambits_sim.toolchain.source import Source


def generate(out: str | Path, design: Design | None = None, *, force: bool = False) -> list[Path]:
    """Writes the Verilog, and the register map as a C header, SystemRDL and Markdown."""
    design = design or Design()
    files = {f"{TOP}.v": Source(design).text()} | register_files(design)
    folder = claim_folder(Path(out), files, force=force)
    for name, text in files.items():
        write_whole(folder / name, text)
    return [folder / name for name in files]
