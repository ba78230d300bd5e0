"""The rule of ``rule.py`` in Amaranth, for ``--allocator-rtl six_db.py:SixDb``."""

from amaranth import C, Module, Mux, Signal
from amaranth.lib import memory, wiring

from beambits_rtl import allocator_ports


class SixDb(wiring.Component):
    """The same circuit as ``six_db.v``, which explains it."""

    def __init__(self, max_chains, max_bits):
        self.max_chains = max_chains
        self.max_bits = max_bits
        super().__init__(allocator_ports())

    def elaborate(self, platform):
        m = Module()
        i, o = self.s_axis_gain, self.m_axis_bits
        chain = Signal(range(max(2, self.max_chains)))
        peak, below = Signal(31), Signal(31)
        top, bits = Signal(4), Signal(4)
        cost = Signal(range((self.max_chains << self.max_bits) + 1))
        allowed = Signal.like(cost)
        fits, is_zero, is_last = Signal(), Signal(), Signal()

        m.submodules.gains = gains = memory.Memory(shape=31, depth=2 ** len(chain), init=[])
        write, read = gains.write_port(), gains.read_port()
        m.d.comb += [write.addr.eq(chain), write.data.eq(i.tdata), read.addr.eq(chain)]
        m.d.comb += [o.tdata.eq(bits), o.tlast.eq(is_last)]
        fewer = below[24:]
        next_chain = chain.eq(Mux(is_last, 0, chain + 1))

        with m.FSM():
            with m.State("Load"):
                m.d.comb += [i.tready.eq(1), write.en.eq(i.tvalid)]
                m.d.sync += [allowed.eq(self.chains << self.budget_bits), top.eq(self.max_bits)]
                m.d.sync += fits.eq(0)
                with m.If(i.tvalid):
                    m.d.sync += chain.eq(Mux(i.tlast, 0, chain + 1))
                    with m.If((chain == 0) | (i.tdata > peak)):
                        m.d.sync += peak.eq(i.tdata)
                    with m.If(i.tlast):
                        m.next = "Fetch"
            with m.State("Fetch"):
                m.d.sync += is_last.eq(chain + 1 == self.chains)
                m.next = "Compare"
            with m.State("Compare"):
                m.d.sync += [below.eq(peak - read.data), is_zero.eq(read.data == 0)]
                m.next = "Round"
            with m.State("Round"):
                m.d.sync += bits.eq(Mux(is_zero | (fewer >= top), 0, top - fewer))
                m.next = "Price"
                with m.If(fits):
                    m.next = "Send"
            with m.State("Price"):
                m.d.sync += [cost.eq(cost + Mux(bits == 0, 0, C(1) << bits)), next_chain]
                m.next = "Fetch"
                with m.If(is_last):
                    m.next = "Decide"
            with m.State("Decide"):
                with m.If(cost <= allowed):
                    m.d.sync += fits.eq(1)
                with m.Else():
                    m.d.sync += top.eq(top - 1)
                m.d.sync += cost.eq(0)
                m.next = "Fetch"
            with m.State("Send"):
                m.d.comb += o.tvalid.eq(1)
                with m.If(o.tready):
                    m.d.sync += next_chain
                    m.next = "Fetch"
                    with m.If(is_last):
                        m.next = "Load"
        return m
