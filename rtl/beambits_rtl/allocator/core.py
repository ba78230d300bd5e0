"""The bit allocator, assembled."""

from amaranth import Cat, EnableInserter, Module, Signal
from amaranth.lib import fifo, wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.allocator.intake import Intake
from beambits_rtl.allocator.keys import KeyFormat
from beambits_rtl.allocator.rounding import Rounding
from beambits_rtl.allocator.search import ThresholdSearch
from beambits_rtl.pipeline import axi_stream, table_entries


class BitAllocator(wiring.Component):
    """The bit allocator, which chooses each chain's resolution by Algorithm 1 and the energy rule.

    One frame is in the allocator at a time. Gains enter and results leave at one a clock. Without
    gaps or back-pressure, the time from first gain to last result does not depend on the gains, and
    is 815 clocks in the default design. The last result is held until the table has stored the
    allocation, so a block that starts after that result cannot be too early for it.

    The allocator works in fixed point. Its results are checked against the floating-point
    ``beambits.allocation.reference.Reference``, which says where the two may differ.

    Members
    -------
    i : In(axi_stream(32))
        One float32 gain a beat, with ``tlast`` on the last chain. The proofs use a narrower format.
    o : Out(axi_stream(8))
        One resolution a beat, from 0 to ``max_bits``, with ``tlast`` on the last chain.
    entries : Out(table_entries(resolution_width))
        The same allocation, for the resolution table.
    settings : In(keys.settings)
        The chain count, the budget and the share to shed, read on the clock of a frame's first
        gain.
    busy : Out(1)
        The allocator holds a frame, from the clock after the first gain to that of the last result.
    bad_gain : Out(1)
        A pulse says that a gain was negative, infinite or NaN.
    short_frame : Out(1)
        A pulse says that the frame had fewer gains than the chain count.
    long_frame : Out(1)
        A pulse says that the frame had more gains than the chain count.
    """

    def __init__(self, keys: KeyFormat) -> None:
        self.keys = keys
        super().__init__(
            {
                "i": In(axi_stream(1 + keys.exponent_bits + keys.mantissa_bits)),
                "o": Out(axi_stream(8)),
                "entries": Out(table_entries(keys.design.resolution_width)),
                "settings": In(keys.settings),
                "busy": Out(1),
                "bad_gain": Out(1),
                "short_frame": Out(1),
                "long_frame": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        search = ThresholdSearch(self.keys)
        rounding = Rounding(self.keys, search.slots, search.o.signature)
        m.submodules.intake = intake = Intake(self.keys, search.slots)

        # Between frames the rest stands still, after one more clock to clear it. That saves
        # power in a chip, and time in a simulator.
        awake = Signal(init=1)
        m.d.sync += awake.eq(intake.busy)
        m.submodules.search = EnableInserter(awake)(search)
        m.submodules.rounding = EnableInserter(awake)(rounding)

        settings = Signal(self.keys.settings, name="held", reset_less=True)
        with m.If(~intake.busy):
            m.d.sync += settings.eq(self.settings)

        wiring.connect(m, wiring.flipped(self.i), intake.i)
        wiring.connect(m, intake.o, search.i)
        wiring.connect(m, rounding.lookup, search.lookup)
        wiring.connect(m, rounding.o, wiring.flipped(self.entries))
        m.d.comb += [
            intake.chains.eq(settings.chains),
            search.settings.eq(settings),
            search.clear.eq(~intake.busy),
            search.start.eq(intake.loaded),
            rounding.settings.eq(settings),
            rounding.start.eq(search.done),
        ]
        wiring.connect(m, search.o, rounding.thresholds)
        m.d.comb += [
            self.busy.eq(intake.busy),
            self.bad_gain.eq(intake.bad_gain),
            self.short_frame.eq(intake.short_frame),
            self.long_frame.eq(intake.long_frame),
        ]

        # The queue holds a whole allocation, so the table never waits for the reader.
        m.submodules.results = results = fifo.SyncFIFOBuffered(
            width=len(rounding.o.bits) + 1, depth=max(3, self.keys.design.max_chains + 1)
        )
        stored = Signal()
        m.d.sync += stored.eq(results.r_rdy & (stored | self.entries.stored))
        may_send = ~self.o.tlast | stored
        m.d.comb += [
            results.w_en.eq(rounding.o.valid & rounding.o.used),
            results.w_data.eq(Cat(rounding.final, rounding.o.bits)),
            Cat(self.o.tlast, self.o.tdata).eq(results.r_data),
            self.o.tvalid.eq(results.r_rdy & may_send),
            results.r_en.eq(self.o.tready & may_send),
            intake.release.eq(self.o.tvalid & self.o.tready & self.o.tlast),
        ]
        return m
