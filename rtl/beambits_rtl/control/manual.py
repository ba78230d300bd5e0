"""Resolutions that software sets, in place of the allocator's."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.design import Design
from beambits_rtl.pipeline import table_entries


class ManualTable(wiring.Component):
    """A table of resolutions that software writes, and then applies in place of the allocator's.

    ``apply`` starts a snapshot, during which software must not write. The snapshot is sent to the
    resolution table once ``hold`` is low, and its first entry leaves three clocks after ``apply``
    at the earliest. Taking and sending the snapshot each take a clock for each chain of the design,
    so they may overlap, and the sender reads either the old snapshot or the new one, whole. The
    table has no model in Python.

    Members
    -------
    write : In(1)
        Stores ``write_bits`` for ``write_chain``.
    write_chain : In(range(max_chains))
        The chain to write.
    write_bits : In(resolution_width)
        The resolution to write.
    read_chain : In(range(max_chains))
        The chain to read.
    read_bits : Out(resolution_width)
        The resolution of ``read_chain``, within the clock.
    chains : In(range(max_chains + 1))
        The chain count, which is read on ``apply``.
    apply : In(1)
        A pulse makes the table, as it stands, the next allocation.
    hold : In(1)
        The allocator is busy, so sending may not begin.
    frozen : Out(1)
        A snapshot is being taken.
    sending : Out(1)
        The resolution table is in use, from the clock before the first entry until it has stored
        the last.
    busy : Out(1)
        An allocation is under way, from the clock after ``apply`` until the resolution table has
        stored it.
    o : Out(table_entries(resolution_width))
        The allocation, for the resolution table.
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
                "frozen": Out(1),
                "sending": Out(1),
                "busy": Out(1),
                "o": Out(table_entries(design.resolution_width)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        size = {"shape": len(self.read_bits), "depth": max(2, self.design.max_chains), "init": []}
        m.submodules.store = store = memory.Memory(**size)
        m.submodules.snapshot = snapshot = memory.Memory(**size)
        write, read = store.write_port(), store.read_port(domain="comb")
        m.d.comb += [
            write.en.eq(self.write),
            write.addr.eq(self.write_chain),
            write.data.eq(self.write_bits),
            read.addr.eq(self.read_chain),
            self.read_bits.eq(read.data),
        ]

        source, target = store.read_port(domain="comb"), snapshot.write_port()
        copied, last_copied = self._chain_counter(m, "copied", self.frozen)
        m.d.comb += [
            source.addr.eq(copied),
            target.en.eq(self.frozen),
            target.addr.eq(copied),
            target.data.eq(source.data),
        ]
        with m.If(last_copied):
            m.d.sync += self.frozen.eq(0)

        requested, sending = Signal(), Signal()
        asked_chains = Signal.like(self.chains, name="asked_chains", reset_less=True)
        sent_chains = Signal.like(self.chains, name="sent_chains", reset_less=True)
        sent, last_sent = self._chain_counter(m, "sent", sending)
        with m.FSM() as sender:
            with m.State("Idle"), m.If(requested & ~self.hold):
                m.d.sync += [requested.eq(0), sent_chains.eq(asked_chains)]
                m.next = "Sending"
            with m.State("Sending"), m.If(last_sent):
                m.next = "Storing"
            with m.State("Storing"), m.If(self.o.stored):
                m.next = "Idle"
        with m.If(self.apply):
            m.d.sync += [self.frozen.eq(1), requested.eq(1), asked_chains.eq(self.chains)]

        entry, used = snapshot.read_port(domain="comb"), sent < sent_chains
        m.d.comb += [
            sending.eq(sender.ongoing("Sending")),
            entry.addr.eq(sent),
            self.sending.eq(~sender.ongoing("Idle")),
            self.busy.eq(requested | self.sending),
        ]
        m.d.sync += [
            self.o.valid.eq(sending),
            self.o.bits.eq(Mux(used, entry.data, 0)),
            self.o.used.eq(used),
            self.o.last.eq(last_sent),
        ]
        return m

    def _chain_counter(self, m: Module, name: str, counting: Value) -> tuple[Value, Value]:
        """A chain that goes round once while ``counting``, and whether it is on the last."""
        chain = Signal(range(self.design.max_chains), name=name)
        last = chain == self.design.max_chains - 1
        with m.If(counting):
            m.d.sync += chain.eq(Mux(last, 0, chain + 1))
        return chain, last
