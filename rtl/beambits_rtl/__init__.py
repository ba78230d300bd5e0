"""The beambits controller in Amaranth, its register map and its Verilog."""

from beambits_rtl.controller import Controller
from beambits_rtl.design import Design
from beambits_rtl.verilog import to_verilog

__all__ = ["Controller", "Design", "to_verilog"]
