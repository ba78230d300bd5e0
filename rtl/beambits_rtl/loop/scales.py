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
    """Adds scales to an allocation, bit-exact with ``beambits.frontend.scaler.choose_scales``.

    Members
    -------
    level, measured : each chain's level, in order, ahead of the allocation on ``i``
    scale : of the entry on ``o``; the table makes it 0 for a chain that is off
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
