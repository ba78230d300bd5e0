"""A closed loop's way out: the packer, its FIFO, and the port that its packets leave by."""

from amaranth import Cat, Module, ResetInserter
from amaranth.lib import fifo, wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.design import Design
from beambits_rtl.packer.code_packer import CodePacker
from beambits_rtl.pipeline import axi_stream


def port_report(design: Design) -> wiring.Signature:
    """``packed_words`` says that a word leaves on this clock, and ``fifo_level`` how many wait."""
    level = {"fifo_level": Out(range(design.fifo_words + 1))} if design.fifo_words else {}
    return wiring.Signature({"packed_words": Out(1)} | level)


class PacketFifo(wiring.Component):
    """The FIFO in which packets wait while their reader pauses.

    The stages before it move at most a beat a clock, as the source does, and so never catch up
    after a stall. Packed words are fewer than beats, so a reader can empty this FIFO again. It adds
    two clocks of latency. ``i.tready`` comes from a register.

    Members
    -------
    i : In(axi_stream(8 * word_bytes))
        The packets.
    o : Out(axi_stream(8 * word_bytes))
        The same packets.
    level : Out(range(fifo_words + 1))
        The words that it holds.
    """

    def __init__(self, design: Design) -> None:
        self._words, words = design.fifo_words, axi_stream(8 * design.word_bytes)
        super().__init__({"i": In(words), "o": Out(words), "level": Out(range(self._words + 1))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        i, o = self.i, self.o
        m.submodules.words = words = fifo.SyncFIFOBuffered(
            width=len(i.tdata) + 1, depth=self._words + 1
        )
        enters, leaves = i.tvalid & i.tready, o.tvalid & o.tready
        m.d.comb += [
            words.w_en.eq(enters),
            words.w_data.eq(Cat(i.tdata, i.tlast)),
            words.r_en.eq(o.tready),
            o.tvalid.eq(words.r_rdy),
            Cat(o.tdata, o.tlast).eq(words.r_data),
        ]
        is_nearly_full = self.level == self._words - 1
        m.d.sync += [
            self.level.eq(self.level + enters - leaves),
            i.tready.eq((self.level != self._words) & ~(is_nearly_full & enters)),
        ]
        return m


class PacketPort(wiring.Component):
    """The packer and any FIFO behind it, with the flush and the count of words.

    It has the members of :class:`~beambits_rtl.packer.code_packer.CodePacker`, and two more.

    Members
    -------
    flushing : In(1)
        The port offers nothing, and all that it holds is thrown away.
    report : Out(port_report(design))
        What the registers show of it.
    """

    def __init__(self, design: Design) -> None:
        self._design, self._packer = design, CodePacker(design)
        own = {"flushing": In(1), "report": Out(port_report(design))}
        super().__init__({**self._packer.signature.members, **own})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        packer, o = self._packer, self.o
        m.submodules.packer = ResetInserter(self.flushing)(packer)
        wiring.connect(m, wiring.flipped(self.i), packer.i)
        wiring.connect(m, wiring.flipped(self.block), packer.block)
        packets, is_empty = packer.o, packer.empty
        if self._design.fifo_words:
            waiting = PacketFifo(self._design)
            m.submodules.fifo = ResetInserter(self.flushing)(waiting)
            wiring.connect(m, packer.o, waiting.i)
            m.d.comb += self.report.fifo_level.eq(waiting.level)
            packets, is_empty = waiting.o, packer.empty & (waiting.level == 0)
        m.d.comb += [
            packer.scales.eq(self.scales),
            o.tdata.eq(packets.tdata),
            o.tlast.eq(packets.tlast),
            o.tvalid.eq(packets.tvalid & ~self.flushing),
            packets.tready.eq(o.tready),
            self.empty.eq(is_empty),
            self.report.packed_words.eq(o.tvalid & o.tready),
        ]
        return m
