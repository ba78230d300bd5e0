"""The enables of external comparators."""

from amaranth import C, Cat, Module, Mux
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.converter.ladder import ComparatorEnables
from beambits_rtl.design import Design
from beambits_rtl.pipeline import delay, sum_tree, tree_depth

_FAN_IN = 4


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
    report : Out(Signature)
        ``enabled_cycles`` is the number of comparators that ``o`` enabled a few clocks before. Each
        enable serves the I and Q converters of all its lane's samples.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        most = 2 * design.slots * 2**design.max_bits
        super().__init__(
            {
                "row": In(design.lanes * design.resolution_width),
                "o": Out(design.lanes * design.thermometer_width),
                "report": Out(wiring.Signature({"enabled_cycles": Out(range(most))})),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design = self.design
        for lane in range(design.lanes):
            m.submodules[f"lane_{lane}"] = enables = ComparatorEnables(design.max_bits)
            m.d.comb += enables.bits.eq(self.row.word_select(lane, design.resolution_width))
            m.d.sync += self.o.word_select(lane, design.thermometer_width).eq(Cat(enables.o))
        self._count(m)
        return m

    def _count(self, m: Module) -> None:
        design, terms = self.design, []
        for lane in range(design.lanes):
            bits = delay(m, self.row.word_select(lane, design.resolution_width), f"bits_{lane}")
            on = ~(C(2**design.max_bits - 1) << bits)[: design.max_bits]
            terms.append(delay(m, on, f"on_{lane}"))
        total = sum_tree(m, terms, "on", _FAN_IN) * (2 * design.samples_per_clock)
        counts = delay(m, C(1), "counts", 2 + tree_depth(design.lanes, _FAN_IN), reset=True)
        m.d.comb += self.report.enabled_cycles.eq(Mux(counts, total, 0))
