"""The reference of the registers: those of the default core, and those that each option adds."""

from collections.abc import Iterator

from beambits.base.formats import DYNAMIC_RANGE
from beambits_rtl import Design
from beambits_rtl.control.register_map import Field, Register, register_map
from beambits_rtl.descriptions import field_text, markdown_table
from beambits_sim.manual import markdown

_LOOP = Design(closed_loop=True, converter="binary")
_EXTERNAL = Design(external_comparators=True)
VARIANTS = {
    "--external-comparators": (Design(), _EXTERNAL),
    "--adc-latency": (_EXTERNAL, Design(external_comparators=True, adc_latency=1)),
    "--samples-per-clock": (Design(), Design(samples_per_clock=2)),
    "--block-mark": (Design(), Design(block_mark=True)),
    "--allocator-rtl": (Design(), Design(external_allocator=True)),
    "--allocator dynamic-range": (Design(), Design(allocator=DYNAMIC_RANGE)),
    "--closed-loop": (Design(), _LOOP),
    "--output-fifo": (_LOOP, Design(closed_loop=True, converter="binary", output_fifo=4)),
    "--look-ahead": (
        _LOOP,
        Design(closed_loop=True, converter="binary", look_ahead=64, output_fifo=0),
    ),
    "--link-bits": (_LOOP, Design(closed_loop=True, converter="binary", link_bits=4)),
}
"""A core without and with each option that changes the register map."""


def table() -> Iterator[str]:
    """Yields the lines of the default core's table, and then those of the options' table."""
    default = [line for line in markdown_table(Design()).splitlines() if "_HI |" not in line]
    yield from ("## The default core", "", *default, "", "## With options", "")
    rows = (
        (f"`{flag}`", *cells)
        for flag, designs in VARIANTS.items()
        for cells in _changes(*map(register_map, designs))
    )
    yield from markdown.table(("Option", "Address", "Register", "Access", "Change"), rows)


def _changes(before: dict[str, Register], after: dict[str, Register]) -> Iterator[tuple[str, ...]]:
    for name, register in sorted((before | after).items(), key=lambda each: each[1].address):
        old = before.get(name)
        if name not in after:
            change = "Left out"
        elif not old or old.access != register.access:
            change = register.description
        else:
            added: list[Field] = [field for field in register.fields if field not in old.fields]
            change = "<br>".join(map(field_text, added))
        if change and not name.endswith("_hi"):
            yield f"0x{register.address:04X}", name.upper(), register.access, change
