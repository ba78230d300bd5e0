"""Room for a window of requests, or of replies."""

from amaranth import Module
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In

from beambits_rtl.board.packets import SUMMARY, WINDOW
from beambits_rtl.board.streams import PLACE, SLOT_READER, SLOT_WRITER


class Slots(wiring.Component):
    """``WINDOW`` payloads in block RAM, each with its summary."""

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
