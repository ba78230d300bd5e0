"""The admission of blocks to the converters, so that each that leaves is whole or is marked."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits.base.formats import MOST_BLOCK_LENGTH
from beambits_rtl.converter.converter import sample_stream
from beambits_rtl.converter.framing import BLOCK_STATE
from beambits_rtl.design import Design

ADMISSION_SETTINGS = wiring.Signature({"free_running": Out(1), "stop": Out(1), "flush": Out(1)})
"""The registers of those names, and a strobe for the command."""


ADMISSION_REPORT = wiring.Signature(
    {
        "flushing": Out(1),  # What the converters hold is to be thrown away.
        "stopped": Out(1),  # STOP is set, and every code has left.
        "lost_blocks": Out(1),  # A block has had its first loss of a beat, for want of room.
    }
)
"""The flags and the count of those names."""


class Admission(wiring.Component):
    """The admission control, which passes a block on to the converters or discards it whole.

    If a free-running source loses a beat of a block that has begun, the rest of the block is
    discarded too. As many blank beats are sent in its place, once there is room, and no other block
    is admitted until then.

    Samples pass within the clock, at one beat a clock. The signals of ``report``
    follow their causes by one clock. The stage has no model in Python;
    ``beambits_sim.verification.framing`` states what it guarantees.

    Members
    -------
    i : In(sample_stream(design))
        The samples, with ``tlast`` on the last beat of each block.
    o : Out(sample_stream(design))
        The admitted samples and the blank beats.
    settings : In(ADMISSION_SETTINGS)
        The FREE_RUNNING and STOP registers, and the flush command.
    block : In(BLOCK_STATE)
        What is known of the block on ``i``.
    empty : In(1)
        Nothing is in the converters or their queue.
    blank : Out(1)
        The beat on ``o`` stands for a lost one.
    damaged : Out(1)
        The block on ``o`` is not to be trusted.
    skips : Out(1)
        The block on ``i`` is discarded because STOP was set when it began.
    report : Out(ADMISSION_REPORT)
        What the registers show of it. The rest of the core heeds ``flushing`` too.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        super().__init__(
            {
                "i": In(sample_stream(design)),
                "o": Out(sample_stream(design)),
                "settings": In(ADMISSION_SETTINGS),
                "block": In(BLOCK_STATE),
                "empty": In(1),
                "blank": Out(1),
                "damaged": Out(1),
                "skips": Out(1),
                "report": Out(ADMISSION_REPORT),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        i, o = self.i, self.o
        settings = self.settings
        blank = self.blank
        discards = Signal()  # The beat on i.
        has_room = o.tready & ~blank
        loses = i.tvalid & ~discards & ~has_room & settings.free_running
        steps = i.tvalid & (i.tready | settings.free_running)
        has_blank, is_last_blank = self._count_blanks(m, loses & self.block.is_open)
        m.d.comb += [
            i.tready.eq(discards | has_room),
            o.tdata.eq(i.tdata),
            o.tvalid.eq(Mux(blank, has_blank, i.tvalid & ~discards)),
            o.tlast.eq(Mux(blank, is_last_blank, i.tlast)),
            self.damaged.eq(blank | self.block.suspect),
        ]
        flushes = settings.flush | (self.report.flushing & ~self.empty)
        goes_on = Mux(steps, ~i.tlast, self.block.is_open)
        m.d.sync += [
            discards.eq(flushes | Mux(goes_on, discards | loses, settings.stop)),
            self.skips.eq(Mux(goes_on, self.skips, settings.stop)),
            self.report.flushing.eq(flushes),
            self.report.stopped.eq(settings.stop & discards & ~blank & self.empty),
            self.report.lost_blocks.eq(loses),
        ]
        return m

    def _count_blanks(self, m: Module, begins: Value) -> tuple[Value, Value]:
        """Counts the blanks to send, and returns whether one may go and whether it is the last.

        The last blank waits until the source has ended its block.
        """
        is_open = Signal(name="owes_more")
        # Two less than the blanks that are owed, so that its sign says when only one is.
        most = MOST_BLOCK_LENGTH * self.design.rows
        spare = Signal(range(-1, most), name="spare_blanks", reset_less=True)
        is_one = spare[-1]
        grows = is_open & self.i.tvalid
        shrinks = self.o.tready & ~is_one
        m.d.sync += spare.eq(Mux(self.blank, spare + (grows - shrinks), -1))
        with m.If(self.settings.flush):
            m.d.sync += [self.blank.eq(0), is_open.eq(0)]
        with m.Elif(begins | grows):
            m.d.sync += [self.blank.eq(1), is_open.eq(~self.i.tlast)]
        with m.Elif(self.o.tready & is_one & ~is_open):
            m.d.sync += self.blank.eq(0)
        return ~(is_one & is_open), is_one
