"""The beambits controller in Amaranth, its register map and its Verilog."""

from beambits_rtl.allocator.ports import allocator_ports
from beambits_rtl.controller import Controller
from beambits_rtl.core import ControllerCore
from beambits_rtl.design import Design
from beambits_rtl.verilog import to_verilog

Core = ControllerCore
"""The public name of the controller as a component of an Amaranth design."""

__all__ = ["Controller", "Core", "Design", "allocator_ports", "to_verilog"]
