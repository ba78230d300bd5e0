"""The shell that the core puts around any allocator, so that the allocator need only allocate."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import fifo, wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.allocator.keys import KeyFormat
from beambits_rtl.allocator.ports import INPUT, core_ports
from beambits_rtl.pipeline import axi_stream, table_entries

FRAME_FAULTS = ("bad_gain", "short_frame", "long_frame")
ANSWER_FAULTS = ("short_answer", "long_answer", "bad_answer")
SHELL_FAULTS = wiring.Signature(dict.fromkeys(FRAME_FAULTS + ANSWER_FAULTS, Out(1)))


class AllocatorShell(wiring.Component):
    """The allocator's shell, which makes every frame of gains and every answer well-formed.

    One frame is in the shell at a time. Zeros, denormals, and negative, infinite and NaN gains
    reach the allocator as 0. Gains that a short frame lacks count as zero, and the rest of a long
    frame is dropped. An answer is treated likewise, and a resolution above ``max_bits`` becomes
    ``max_bits``.

    A gain reaches the allocator a clock after it is taken, and a result reaches ``entries`` a clock
    after the allocator gives it. The last result is held until the table has stored the allocation,
    so a block that starts after that result cannot be too early for it. All that the allocator is
    given comes straight from registers. The shell has no model in Python.

    Members
    -------
    i : In(axi_stream(32))
        One float32 gain a beat, with ``tlast`` on the last chain. The proofs use a narrower format.
    o : Out(axi_stream(8))
        One resolution a beat, from 0 to ``max_bits``, with ``tlast`` on the last chain.
    allocator : In(core_ports(design))
        The allocator's ports, as seen from outside it.
    entries : Out(table_entries(resolution_width))
        The same allocation as on ``o``, for the resolution table.
    settings : In(keys.settings)
        The chain count, the budget, the share to shed and the allocator's further inputs, read on
        the clock of a frame's first gain.
    hold : In(1)
        The table is being filled from elsewhere, so the answer must wait. It may rise only while
        ``busy`` is low, or together with it.
    busy : Out(1)
        The shell holds a frame, from the clock after the first gain to that of the last result.
    faults : Out(SHELL_FAULTS)
        A pulse on a member reports the fault of that name in the ERRORS register.
    """

    def __init__(self, keys: KeyFormat) -> None:
        self.keys = keys
        super().__init__(
            {
                "i": In(axi_stream(keys.gain_width)),
                "o": Out(axi_stream(8)),
                "allocator": In(core_ports(keys.design, keys.gain_width)),
                "entries": Out(table_entries(keys.design.resolution_width)),
                "settings": In(keys.settings),
                "hold": In(1),
                "busy": Out(1),
                "faults": Out(SHELL_FAULTS),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        settings = Signal(self.keys.settings, name="held", reset_less=True)
        with m.If(~self.busy):
            m.d.sync += settings.eq(self.settings)
        m.d.comb += [
            self.allocator.chains.eq(settings.chains),
            self.allocator.budget_bits.eq(settings.budget),
            self.allocator.shed.eq(settings.shed),
        ]
        for port in (INPUT + each.name for each in self.keys.design.allocator_inputs):
            m.d.comb += getattr(self.allocator, port).eq(settings[port])
        release = self.o.tvalid & self.o.tready & self.o.tlast
        fed = self._feed(m, settings.chains, release)
        final = self._collect(m, settings.chains)

        # The queue holds a whole allocation, so the table never waits for the reader.
        m.submodules.results = results = fifo.SyncFIFOBuffered(
            width=len(self.entries.bits) + 1, depth=max(3, self.keys.design.max_chains + 1)
        )
        stored = Signal()
        m.d.sync += stored.eq(results.r_rdy & (stored | self.entries.stored))
        may_send = ~self.o.tlast | (stored & fed)
        m.d.comb += [
            results.w_en.eq(self.entries.valid & self.entries.used),
            results.w_data.eq(Cat(final, self.entries.bits)),
            Cat(self.o.tlast, self.o.tdata).eq(results.r_data),
            self.o.tvalid.eq(results.r_rdy & may_send),
            results.r_en.eq(self.o.tready & may_send),
        ]
        return m

    def _feed(self, m: Module, chains: Value, release: Value) -> Value:
        """Gives the allocator a frame of ``chains`` gains. Returns whether it has taken all."""
        i, gains = self.i, self.allocator.s_axis_gain
        closed = Signal()  # The frame on `i` has ended.
        loaded = Signal.like(chains, name="loaded", reset_less=False)
        holds_gain = Signal()
        gain = Signal.like(i.tdata, name="gain", reset_less=True)
        fed = Signal()
        is_whole = Signal()  # `loaded` has reached `chains`. Both handshakes wait for this.

        passes = gains.tvalid & gains.tready
        has_room = ~holds_gain | passes
        taken = i.tvalid & i.tready
        loads = ~is_whole & has_room & (i.tvalid | closed)
        m.d.comb += [
            i.tready.eq(~closed & (is_whole | has_room)),
            gains.tdata.eq(gain),
            gains.tlast.eq(is_whole),
            gains.tvalid.eq(holds_gain & (closed | ~is_whole)),
        ]
        with m.If(taken):
            m.d.sync += [self.busy.eq(1), closed.eq(i.tlast)]

        exponent = i.tdata[self.keys.mantissa_bits : -1]
        is_negative = i.tdata[-1] & i.tdata[:-1].any()
        is_bad = exponent.all() | is_negative
        with m.If(loads):
            is_usable = ~closed & ~is_bad & exponent.any()
            is_last = Mux(self.busy, loaded + 1 == chains, self.settings.chains == 1)
            m.d.sync += [
                gain.eq(Mux(is_usable, i.tdata[:-1], 0)),
                holds_gain.eq(1),
                loaded.eq(loaded + 1),
                is_whole.eq(is_last),
            ]
        with m.Elif(passes):
            m.d.sync += [holds_gain.eq(0), fed.eq(fed | is_whole)]
        with m.If(release):
            m.d.sync += [self.busy.eq(0), closed.eq(0), loaded.eq(0), is_whole.eq(0), fed.eq(0)]
        m.d.sync += [
            self.faults.bad_gain.eq(loads & ~closed & is_bad),
            self.faults.short_frame.eq(loads & closed),
            self.faults.long_frame.eq(taken & is_whole),
        ]
        return fed

    def _collect(self, m: Module, chains: Value) -> Value:
        """Makes an entry for every chain of the design. Returns the mark of the last one in use."""
        design, answer = self.keys.design, self.allocator.m_axis_bits
        chain = Signal(range(design.max_chains))
        awaited = Signal()  # The allocator owes the result for `chain`.
        padding = Signal()  # The entry for `chain` is 0.
        in_use = Signal(reset_less=True)
        final = Signal(reset_less=True)

        is_final = chain + 1 == chains
        is_last = chain == design.max_chains - 1
        arrives = answer.tvalid & ~self.hold
        counts = arrives & awaited
        width = design.max_bits.bit_length()
        is_too_fine = answer.tdata[width:].any()
        if design.max_bits < 2**width - 1:  # Else the comparison is constant, which lint refuses.
            is_too_fine |= answer.tdata[:width] > design.max_bits
        m.d.comb += answer.tready.eq(~self.hold)
        with m.If(~self.busy):
            m.d.sync += [awaited.eq(self.i.tvalid), in_use.eq(1)]
        with m.If(counts | padding):
            has_ended = padding | is_final | answer.tlast
            m.d.sync += [
                chain.eq(Mux(is_last, 0, chain + 1)),
                awaited.eq(~has_ended),
                padding.eq(has_ended & ~is_last),
                in_use.eq(in_use & ~is_final),
                final.eq(is_final),
                self.entries.bits.eq(
                    Mux(padding, 0, Mux(is_too_fine, design.max_bits, answer.tdata))
                ),
                self.entries.used.eq(in_use),
                self.entries.last.eq(is_last),
            ]
        m.d.sync += [
            self.entries.valid.eq(counts | padding),
            self.faults.short_answer.eq(counts & answer.tlast & ~is_final),
            self.faults.long_answer.eq(arrives & (~awaited | (is_final & ~answer.tlast))),
            self.faults.bad_answer.eq(counts & is_too_fine),
        ]
        return final
