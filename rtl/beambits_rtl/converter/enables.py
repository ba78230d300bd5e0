"""The enables of external comparators."""

from amaranth import Cat, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.converter.ladder import ComparatorEnables
from beambits_rtl.design import Design


class EnableDriver(wiring.Component):
    """Each lane's enables for the resolutions in ``row``, one clock late, from registers."""

    def __init__(self, design: Design) -> None:
        self.design = design
        super().__init__(
            {
                "row": In(design.lanes * design.resolution_width),
                "o": Out(design.lanes * design.thermometer_width),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design = self.design
        for lane in range(design.lanes):
            m.submodules[f"lane_{lane}"] = enables = ComparatorEnables(design.max_bits)
            m.d.comb += enables.bits.eq(self.row.word_select(lane, design.resolution_width))
            m.d.sync += self.o.word_select(lane, design.thermometer_width).eq(Cat(enables.o))
        return m
