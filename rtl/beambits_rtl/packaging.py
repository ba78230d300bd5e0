"""What goes with the Verilog into someone else's flow: a FuseSoC core and a first bench."""

from importlib import resources

import jinja2

from beambits_rtl.control.register_map import VERSION, register_map
from beambits_rtl.design import Design


def package_files(design: Design) -> dict[str, str]:
    """The text of each, by file name."""
    width = design.input_width
    values = {
        "design": design,
        "name": design.name,
        "version": f"{VERSION}.0.0",
        "bits": min(3, design.max_bits),
        "budget_address": register_map(design)["budget"].address,
        "full_scale": f"~{width}'h0" if design.external_comparators else "16'h7FFF",
    }
    environment = jinja2.Environment(undefined=jinja2.StrictUndefined, keep_trailing_newline=True)
    templates = {f"{design.name}.core": "fusesoc.core", f"{design.name}_tb.v": "testbench.v"}
    folder = resources.files(__package__)
    return {
        file: environment.from_string((folder / f"{name}.jinja").read_text("utf-8")).render(values)
        for file, name in templates.items()
    }
