"""The allocator for a fronthaul of fixed rate."""

from amaranth import Array, C, Cat, Elaboratable, EnableInserter, Module, Mux, Signal, signed
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In

from beambits.base.formats import BIT_GAINS, LOG_BITS, LOGARITHMS
from beambits_rtl.allocator.ports import allocator_ports
from beambits_rtl.design import Design
from beambits_rtl.pipeline import delay

_MANTISSA_BITS = 23
_KEY_BITS = 8 + LOG_BITS + 1
_PRICING = 4  # Clocks from a chain's address to its bits.


class WaterFiller(wiring.Component):
    """Reverse water-filling in whole bits: the least distortion for a given sum of resolutions.

    A chain's b-th bit lowers the distortion by ``gain · (β(b − 1) − β(b))``. The key of that bit is
    the logarithm of this, and the ``total`` bits with the largest keys are given out. A binary
    search finds the key at which there are just too many, in one pass over the chains for each of
    its 15 bits. Bits that tie with it are then taken back in order of index.

    It has the ports of :func:`~beambits_rtl.allocator.ports.allocator_ports`, and ignores
    ``budget_bits`` and ``shed``. From first gain to last result it takes at most ``latency``
    clocks. It is bit-exact with ``beambits.allocation.water_filling.fill``.

    Members
    -------
    total : In(range(max_chains * max_bits + 1))
        The most that the resolutions may add up to. It is as steady as ``chains``.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        self.latency = design.max_chains + (_KEY_BITS + 1) * (design.max_chains + _PRICING + 2)
        total = In(range(design.max_chains * design.max_bits + 1))
        super().__init__({**allocator_ports(shed=True).members, "total": total})

    def elaborate(self, platform: object) -> Elaboratable:
        m = Module()
        design, i, o = self.design, self.s_axis_gain, self.m_axis_bits
        chain = Signal(range(max(2, design.max_chains)))
        threshold = Signal(_KEY_BITS, reset_less=True)
        probe = Signal(_KEY_BITS, reset_less=True)  # The bit under trial, or none in the last pass.
        balance = Signal(signed(len(self.total) + 1), reset_less=True)  # Σ bits − total.
        excess = Signal.like(self.total, name="excess", reset_less=True)  # At the last key kept.
        is_final = chain + 1 == self.chains[: len(chain) + 1]
        reading = Signal()

        m.submodules.levels = levels = memory.Memory(
            shape=_KEY_BITS, depth=2 ** len(chain), init=[], attrs={"ram_style": "distributed"}
        )
        write, read = levels.write_port(), levels.read_port(domain="comb")
        exponent = i.tdata[_MANTISSA_BITS:-1]
        table = Array(C(each, LOG_BITS + 1) for each in LOGARITHMS)
        fraction = table[i.tdata[_MANTISSA_BITS - LOG_BITS : _MANTISSA_BITS]]
        m.d.comb += [
            write.en.eq(i.tvalid & i.tready),
            write.addr.eq(chain),
            write.data.eq(Mux(exponent.any(), exponent.shift_left(LOG_BITS) + fraction, 0)),
            read.addr.eq(chain),
        ]

        level = delay(m, read.data, "level")
        above = delay(m, level - threshold, "above")
        is_on = delay(m, level.any(), "is_on")
        gains = BIT_GAINS[: design.max_bits]
        earned = delay(m, Cat(is_on & (above >= -gain) for gain in gains), "earned")
        tied = delay(m, Cat(is_on & (above == -gain) for gain in gains), "tied")
        bits = delay(m, sum(earned, start=C(0))[: design.resolution_width], "bits")
        ties = delay(m, tied.any(), "ties")
        priced = delay(m, reading, "priced", _PRICING, reset=True)
        priced_final = delay(m, is_final, "priced_final", _PRICING)

        is_sending = ~probe.any()
        rounds_down = ties & excess.any()
        m.d.comb += [o.tvalid.eq(priced & is_sending), o.tdata.eq(bits - rounds_down)]
        m.d.comb += o.tlast.eq(priced_final)
        with m.If(priced):
            m.d.sync += balance.eq(balance + bits)
            m.d.sync += excess.eq(excess - (is_sending & rounds_down))
        with m.If(write.en | reading):
            m.d.sync += chain.eq(Mux(is_final, 0, chain + 1))

        with m.FSM():
            with m.State("Loading"):
                m.d.comb += i.tready.eq(1)
                first = 1 << _KEY_BITS - 1
                m.d.sync += [probe.eq(first), threshold.eq(first), excess.eq(0)]
                m.d.sync += balance.eq(-self.total)
                with m.If(i.tvalid & i.tlast):
                    m.next = "Reading"
            with m.State("Reading"):
                m.d.comb += reading.eq(1)
                with m.If(is_final):
                    m.next = "Draining"
            with m.State("Draining"), m.If(priced & priced_final):
                m.next = "Deciding"
                with m.If(is_sending):
                    m.next = "Loading"
            with m.State("Deciding"):
                is_too_many = balance > 0
                with m.If(is_too_many):
                    m.d.sync += excess.eq(balance)
                m.d.sync += [
                    threshold.eq(Mux(is_too_many, threshold, threshold & ~probe) | probe[1:]),
                    probe.eq(probe[1:]),
                    balance.eq(-self.total),
                ]
                m.next = "Reading"
        return EnableInserter(o.tready | ~o.tvalid)(m)
