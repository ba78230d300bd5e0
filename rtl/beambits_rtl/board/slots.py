"""Room for a window of requests, or of replies."""

from amaranth import Module
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In

from beambits_rtl.board.packets import SUMMARY, WINDOW
from beambits_rtl.board.streams import PLACE, SLOT_READER, SLOT_WRITER


class Slots(wiring.Component):
    """A store for ``WINDOW`` payloads in block RAM, each with its summary.

    The store takes one write and one read a clock. A word is read with a latency of one clock, and
    a summary within the clock.

    Members
    -------
    i : In(SLOT_WRITER)
        The write port, for 32-bit words and for summaries.
    o : In(SLOT_READER)
        The read port. The reader drives its address, which is why it is an input.
    """

    def __init__(self) -> None:
        super().__init__({"i": In(SLOT_WRITER), "o": In(SLOT_READER)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.words = words = memory.Memory(shape=32, depth=2**PLACE.size, init=[])
        m.submodules.summaries = summaries = memory.Memory(shape=SUMMARY, depth=WINDOW, init=[])
        write, read = words.write_port(), words.read_port()
        seal, summary = summaries.write_port(), summaries.read_port(domain="comb")
        m.d.comb += [
            write.addr.eq(self.i.place),
            write.data.eq(self.i.word),
            write.en.eq(self.i.write),
            seal.addr.eq(self.i.place.slot),
            seal.data.eq(self.i.summary),
            seal.en.eq(self.i.seal),
            read.addr.eq(self.o.place),
            read.en.eq(self.o.read),
            self.o.word.eq(read.data),
            summary.addr.eq(self.o.place.slot),
            self.o.summary.eq(summary.data),
        ]
        return m
