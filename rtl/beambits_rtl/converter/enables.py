"""The enables of external comparators."""

from amaranth import Cat, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.converter.ladder import ComparatorEnables
from beambits_rtl.design import Design


class EnableDriver(wiring.Component):
    """The output registers for the enables of external comparators.

    The driver takes one row a clock, with a latency of one clock. It enables the comparators that
    ``beambits.frontend.flash.decode`` reads.

    Members
    -------
    row : In(lanes * resolution_width)
        Each lane's resolution, with lane 0 lowest.
    o : Out(lanes * thermometer_width)
        Each lane's enables, with lane 0 lowest. Bit k of a lane enables its comparator k.
    """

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
