"""Resolutions that software sets, in place of the allocator's."""

from amaranth import Module, Mux, Signal
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.design import Design
from beambits_rtl.pipeline import table_entries


class ManualTable(wiring.Component):
    """A resolution for each chain, copied to the resolution table on ``apply``.

    The copy waits while ``hold`` is high, and then takes a clock for each chain of the design.
    That is less than the allocator needs for its first result, so the two never meet.

    Members
    -------
    write, write_chain, write_bits, read_chain, read_bits : software's access; reads take no clock
    chains : the chain count, read when the copy starts
    busy : from the clock after ``apply`` until the table has stored the copy
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        super().__init__(
            {
                "write": In(1),
                "write_chain": In(range(design.max_chains)),
                "write_bits": In(design.resolution_width),
                "read_chain": In(range(design.max_chains)),
                "read_bits": Out(design.resolution_width),
                "chains": In(range(design.max_chains + 1)),
                "apply": In(1),
                "hold": In(1),
                "busy": Out(1),
                "o": Out(table_entries(design.resolution_width)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.store = store = memory.Memory(
            shape=len(self.read_bits), depth=max(2, self.design.max_chains), init=[]
        )
        write = store.write_port()
        read, copy = store.read_port(domain="comb"), store.read_port(domain="comb")
        chain = Signal(range(self.design.max_chains))
        m.d.comb += [
            write.en.eq(self.write),
            write.addr.eq(self.write_chain),
            write.data.eq(self.write_bits),
            read.addr.eq(self.read_chain),
            self.read_bits.eq(read.data),
            copy.addr.eq(chain),
        ]

        requested, copying, storing = Signal(), Signal(), Signal()
        chains = Signal.like(self.chains, name="held_chains", reset_less=True)
        last, used = chain == self.design.max_chains - 1, chain < chains
        with m.If(self.o.stored):
            m.d.sync += storing.eq(0)
        with m.If(requested & ~self.hold & ~storing):
            m.d.sync += [requested.eq(0), copying.eq(1), storing.eq(1), chains.eq(self.chains)]
        with m.If(self.apply):
            m.d.sync += requested.eq(1)
        with m.If(copying):
            m.d.sync += [chain.eq(Mux(last, 0, chain + 1)), copying.eq(~last)]
        m.d.sync += [
            self.o.valid.eq(copying),
            self.o.bits.eq(Mux(used, copy.data, 0)),
            self.o.used.eq(used),
            self.o.last.eq(last),
        ]
        m.d.comb += self.busy.eq(requested | storing)
        return m
