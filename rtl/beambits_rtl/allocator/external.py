"""A user's allocator in the place of the built-in one."""

from typing import Any

from amaranth import (
    ClockDomain,
    ClockSignal,
    Instance,
    Module,
    ResetInserter,
    ResetSignal,
    Signal,
    Value,
)
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits.base.formats import AllocatorInput
from beambits_rtl.allocator.ports import (
    CLOCKING,
    INPUT,
    PINS,
    check_pins,
    core_pins,
    core_ports,
    further_inputs,
    pins_of,
    signals_of,
)
from beambits_rtl.design import Design
from beambits_rtl.pipeline import axi_stream


class ExternalAllocator(wiring.Component):
    """A user's allocator, behind :func:`~beambits_rtl.allocator.ports.core_ports`.

    It is the user's ``component`` or, without one, an instance of the Verilog module that
    ``design.allocator_module`` names. It adds no latency. Its signal ``resets`` resets the
    allocator alone, as the core's reset does.
    """

    def __init__(self, design: Design, component: wiring.Component | None = None) -> None:
        self.design = design
        self.component = component
        self.resets = Signal()
        super().__init__(core_ports(design))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        outer = {"aclk": ClockSignal(), "aresetn": ~(ResetSignal() | self.resets)} | signals_of(
            self
        )
        if self.component is None:
            pins = [
                (pin.direction[0], name, outer[name])
                for name, pin in core_pins(self.design).items()
            ]
            m.submodules.inner = Instance(self.design.allocator_module, *pins)
        else:
            _join(m, outer, self.component)
            m.submodules.inner = ResetInserter(self.resets)(self.component)
        return m


class AllocatorReset(wiring.Component):
    """Resets a user's allocator between two frames, for one clock.

    A frame that has begun is finished first. The next is held back until the reset is over, and so
    reaches the allocator as it would after a reset of the core.

    Members
    -------
    i, o : In(axi_stream(32)), Out(axi_stream(32))
        The gains, on their way to the shell, with no delay.
    ask : In(1)
        A pulse asks for a reset.
    busy : In(1)
        The shell holds a frame.
    resets : Out(1)
        The reset, from a register.
    """

    def __init__(self) -> None:
        gains = axi_stream(32)
        super().__init__(
            {"i": In(gains), "o": Out(gains), "ask": In(1), "busy": In(1), "resets": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        asked = Signal()
        is_due = asked & ~self.busy
        m.d.sync += [asked.eq(self.ask | (asked & self.busy)), self.resets.eq(is_due)]
        wiring.connect(m, wiring.flipped(self.i), wiring.flipped(self.o))
        with m.If(is_due | self.resets):
            m.d.comb += [self.o.tvalid.eq(0), self.i.tready.eq(0)]
        return m


class AllocatorTop(wiring.Component):
    """A user's component with flat ports and a clock and reset of its own, to become Verilog."""

    def __init__(self, design: Design, component: wiring.Component) -> None:
        self.component = component
        flows, pins = {"input": In, "output": Out}, core_pins(design)
        super().__init__({name: flows[pin.direction](pin.width) for name, pin in pins.items()})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.domains.sync = domain = ClockDomain()
        m.d.comb += [domain.clk.eq(self.aclk), domain.rst.eq(~self.aresetn)]
        _join(m, signals_of(self), self.component)
        m.submodules.inner = self.component
        return m


def check_component(component: Any) -> None:
    """Raises ``ValueError`` unless it is a component with an allocator's ports, nested or flat."""
    name = type(component).__name__
    if not isinstance(component, wiring.Component):
        raise ValueError(f"a {name} is no wiring.Component; derive the allocator from that")
    check_pins({pin: PINS[pin] for pin in CLOCKING} | pins_of(component), f"the component {name}")


def inputs_of(component: wiring.Component) -> tuple[AllocatorInput, ...]:
    """Returns a component's further inputs, with registers that reset to 0."""
    further = further_inputs(pins_of(component))
    return tuple(AllocatorInput(name, pin.width, 0, pin.is_signed) for name, pin in further.items())


def _join(m: Module, outer: dict[str, Any], component: wiring.Component) -> None:
    check_component(component)
    further = further_inputs(pins_of(component))
    for name, inner in signals_of(component).items():
        if name in further and INPUT + name not in outer:
            raise ValueError(f"nothing would drive {name}; add it to the design's allocator_inputs")
        if name in further:
            m.d.comb += Value.cast(inner).eq(outer[INPUT + name])
        elif name in PINS and PINS[name].direction == "input":
            m.d.comb += Value.cast(inner).eq(outer[name])
        elif name in PINS:
            m.d.comb += outer[name].eq(inner)
