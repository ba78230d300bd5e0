"""A user's allocator in the place of the built-in one."""

from typing import Any

from amaranth import ClockDomain, ClockSignal, Instance, Module, ResetSignal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.allocator.ports import PINS, allocator_ports, check_pins, pins_of, signals_of
from beambits_rtl.design import Design


class ExternalAllocator(wiring.Component):
    """A user's allocator, behind :func:`~beambits_rtl.allocator.ports.allocator_ports`.

    It is the user's ``component`` or, without one, an instance of the Verilog module that
    ``design.allocator_module`` names. It adds no logic and no latency.
    """

    def __init__(self, design: Design, component: wiring.Component | None = None) -> None:
        self.design = design
        self.component = component
        super().__init__(allocator_ports(shed=True))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        outer = {"aclk": ClockSignal(), "aresetn": ~ResetSignal()} | signals_of(self)
        if self.component is None:
            pins = [(PINS[name].direction[0], name, signal) for name, signal in outer.items()]
            m.submodules.inner = Instance(self.design.allocator_module, *pins)
        else:
            _join(m, outer, self.component)
        return m


class AllocatorTop(wiring.Component):
    """A user's component with flat ports and a clock and reset of its own, to become Verilog."""

    def __init__(self, component: wiring.Component) -> None:
        self.component = component
        flows = {"input": In, "output": Out}
        super().__init__({name: flows[pin.direction](pin.width) for name, pin in PINS.items()})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.domains.sync = domain = ClockDomain()
        m.d.comb += [domain.clk.eq(self.aclk), domain.rst.eq(~self.aresetn)]
        _join(m, signals_of(self), self.component)
        return m


def check_component(component: Any) -> None:
    """Raises ``ValueError`` unless it is a component with an allocator's ports, nested or flat."""
    name = type(component).__name__
    if not isinstance(component, wiring.Component):
        raise ValueError(f"a {name} is no wiring.Component; derive the allocator from that")
    check_pins(pins_of(component), f"the component {name}", clocked=False)


def _join(m: Module, outer: dict[str, Any], component: wiring.Component) -> None:
    check_component(component)
    m.submodules.inner = component
    for name, inner in signals_of(component).items():
        if name in PINS and PINS[name].direction == "input":
            m.d.comb += Value.cast(inner).eq(outer[name])
        elif name in PINS:
            m.d.comb += outer[name].eq(inner)
