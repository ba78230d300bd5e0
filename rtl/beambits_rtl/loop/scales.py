"""The step that suits each chain's bits and power."""

from amaranth import Array, C, Module, Mux, Signal, signed
from amaranth.lib import fifo, wiring
from amaranth.lib.wiring import In, Out

from beambits.base.formats import SCALE_BITS, SCALE_OFFSETS, SCALE_SHIFT
from beambits_rtl.design import Design
from beambits_rtl.loop.readout import LEVEL
from beambits_rtl.pipeline import delay, table_entries

_LATENCY = 2


class Scales(wiring.Component):
    """The scale chooser, which finds the quantizer step that suits each chain's bits and power.

    It takes one entry a clock, with a latency of two clocks, and never stalls. The scales are
    bit-exact with ``beambits.frontend.scaler.choose_scales``, except that it is the resolution
    table that makes the scale 0 for a chain that is off.

    Members
    -------
    i : In(table_entries(resolution_width))
        The allocation from the allocator.
    o : Out(table_entries(resolution_width))
        The same allocation, for the table.
    scale : Out(8)
        The scale of the entry on ``o``, saturated to 0 to 255. The step is ``2**(scale / 16)`` LSB.
    level : In(signed(13))
        The log₂ of a chain's mean power, with 6 fractional bits.
    measured : In(1)
        ``level`` is valid. The levels come in order of chain, ahead of the allocation on ``i``.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        entries = table_entries(design.resolution_width)
        super().__init__(
            {
                "i": In(entries),
                "o": Out(entries),
                "scale": Out(SCALE_BITS),
                "level": In(LEVEL),
                "measured": In(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        i, o = self.i, self.o
        m.submodules.levels = levels = fifo.SyncFIFOBuffered(
            width=len(self.level), depth=max(3, self.design.max_chains + 1)
        )
        offsets = Array(C(each, signed(11)) for each in SCALE_OFFSETS[: self.design.max_bits + 1])
        level = delay(m, levels.r_data.as_signed(), "chain_level")
        total = level + delay(m, offsets[i.bits], "offset")
        wanted = Signal(signed(len(total) - SCALE_SHIFT))
        m.d.comb += wanted.eq(total >> SCALE_SHIFT)
        too_large = wanted[SCALE_BITS:].any().replicate(SCALE_BITS)
        scale = Mux(wanted < 0, 0, wanted[:SCALE_BITS] | too_large)
        m.d.comb += [
            levels.w_en.eq(self.measured),
            levels.w_data.eq(self.level),
            levels.r_en.eq(i.valid),
            self.scale.eq(delay(m, scale, "chosen")),
            o.valid.eq(delay(m, i.valid, "valid", _LATENCY, reset=True)),
            o.bits.eq(delay(m, i.bits, "bits", _LATENCY)),
            o.used.eq(delay(m, i.used, "used", _LATENCY)),
            o.last.eq(delay(m, i.last, "last", _LATENCY)),
            i.stored.eq(o.stored),
        ]
        return m
