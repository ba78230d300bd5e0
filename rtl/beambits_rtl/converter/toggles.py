"""How many comparators a change of allocation toggles."""

from amaranth import C, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.design import Design
from beambits_rtl.pipeline import delay


class ToggleSum(wiring.Component):
    """Sums ``|2**new − 2**old|`` over chains, apart for rises and falls. ``LATENCY`` clocks late.

    Members
    -------
    valid, old, new : one chain's resolutions
    clear : restart the sums; it must not come while a chain is on its way
    on, off : comparators that one ADC of each chain switches
    """

    LATENCY = 2

    def __init__(self, design: Design) -> None:
        self.design = design
        total = range(design.max_chains * 2**design.max_bits)
        super().__init__(
            {
                "valid": In(1),
                "old": In(design.resolution_width),
                "new": In(design.resolution_width),
                "clear": In(1),
                "on": Out(total),
                "off": Out(total),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        adding = delay(m, self.valid, "adding", reset=True)
        change = Signal(
            range(1 - 2**self.design.max_bits, 2**self.design.max_bits), reset_less=True
        )
        with m.If(self.valid):
            m.d.sync += change.eq((C(1) << self.new) - (C(1) << self.old))
        with m.If(self.clear):
            m.d.sync += [self.on.eq(0), self.off.eq(0)]
        with m.Elif(adding & (change < 0)):
            m.d.sync += self.off.eq(self.off - change)
        with m.Elif(adding):
            m.d.sync += self.on.eq(self.on + change)
        return m
