"""The count of the comparators that a change of allocation toggles."""

from amaranth import C, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.design import Design
from beambits_rtl.pipeline import delay


class ToggleSum(wiring.Component):
    """An accumulator of the comparators that a change of allocation switches on and off.

    It sums ``|2**new − 2**old|`` over the chains, apart for rises and falls. It takes one chain a
    clock, which shows in the sums two clocks later. The sums cover one ADC of each chain, so they
    are half those of ``beambits.frontend.flash.toggles``.

    Members
    -------
    valid : In(1)
        ``old`` and ``new`` hold a chain's resolutions.
    old : In(resolution_width)
        The resolution before the change.
    new : In(resolution_width)
        The resolution after the change.
    clear : In(1)
        Restarts the sums. It must not come while a chain is on its way.
    on : Out(range(max_chains * 2**max_bits))
        The comparators that are switched on.
    off : Out(range(max_chains * 2**max_bits))
        The comparators that are switched off.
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
