"""The beambits controller in Amaranth, its register map and its Verilog."""

from typing import TYPE_CHECKING

from beambits.base.lazy import lazy_exports
from beambits_rtl.design import Design

if TYPE_CHECKING:
    from beambits_rtl.allocator.ports import allocator_ports
    from beambits_rtl.controller import Controller
    from beambits_rtl.core import Core
    from beambits_rtl.verilog import to_verilog

__all__ = ["Controller", "Core", "Design", "allocator_ports", "to_verilog"]

# The command line needs the design's options, and should not wait for Amaranth.
__getattr__ = lazy_exports(
    __name__,
    {
        "allocator.ports": ["allocator_ports"],
        "controller": ["Controller"],
        "core": ["Core"],
        "verilog": ["to_verilog"],
    },
)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
