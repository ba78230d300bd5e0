"""The files that go with the Verilog into another flow: a FuseSoC core, a first bench, and for some
cores a decoder, an adapter or timing constraints."""

from collections.abc import Sequence
from importlib import resources

import jinja2

from beambits_rtl.control.register_map import VERSION, register_map
from beambits_rtl.design import Design

_DECODER = "beambits_unpack.h", "beambits_unpack.c"


def package_files(
    design: Design, source: str | None = None, memories: Sequence[str] = ()
) -> dict[str, str]:
    """The text of each, by file name. ``source`` is the core's file, which loads ``memories``."""
    full_scale = f"~{design.input_width}'h0" if design.external_comparators else "16'h7FFF"
    values = {
        "design": design,
        "name": design.name,
        "source": source or f"{design.name}.v",
        "memories": memories,
        "version": f"{VERSION}.0.0",
        "bits": design.max_bits if design.link_bits else min(3, design.max_bits),
        "budget": register_map(design)["link_bits" if design.link_bits else "budget"],
        "samples": 32 if design.link_bits else 1,  # Enough to pay for a packet's header.
        "full_scale": full_scale,
    }
    environment = jinja2.Environment(undefined=jinja2.StrictUndefined, keep_trailing_newline=True)
    templates = {f"{design.name}.core": "fusesoc.core", f"{design.name}_tb.v": "testbench.v"}
    if design.register_clock:
        templates |= {f"{design.name}.{kind}": "constraints" for kind in ("sdc", "xdc")}
    if design.samples_per_clock > 1 and design.rows == 1 and not design.external_comparators:
        templates[f"{design.name}_adapter.v"] = "adapter.v"
    folder = resources.files(__package__)
    files = {}
    if design.closed_loop:
        for name in _DECODER:
            files[name] = (folder / "packer" / name).read_text("utf-8")
    for file, name in templates.items():
        template = environment.from_string((folder / f"{name}.jinja").read_text("utf-8"))
        files[file] = template.render(values, is_xdc=file.endswith(".xdc"))
    return files
