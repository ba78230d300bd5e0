"""The place of a beat of samples in its sample, its block and its switching period."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from beambits.base.formats import MOST_BLOCK_LENGTH, MOST_PERIOD
from beambits_rtl.converter.converter import sample_stream
from beambits_rtl.converter.grid import GRID
from beambits_rtl.converter.wake_up import BOUNDARY_AHEAD
from beambits_rtl.design import Design
from beambits_rtl.pipeline import delay

FRAMING_SETTINGS = wiring.Signature(
    {
        "period": Out(range(MOST_PERIOD + 1), init=1),
        "period_written": Out(1),
        "block_length": Out(range(MOST_BLOCK_LENGTH + 1)),
        "block_length_written": Out(1),
        "free_running": Out(1),
        "marked": Out(1),
        "correction": Out(1, init=1),
    }
)
"""The registers of those names. A strobe is high on the first clock of a new value."""


FRAMING_REPORT = wiring.Signature(
    {
        "in_block": Out(1),  # A block has begun and not ended.
        "short_block": Out(1),  # A block ended before every chain had its last sample.
        "short_sample": Out(1),  # A mark came before the last row.
        "long_sample": Out(1),  # The last row had no mark.
        "realignments": Out(1),  # A mark has put the count of rows right.
        "stalled": Out(1),  # A beat was offered and not taken.
        "overrun": Out(1),  # That beat was a free-running source's, so it is lost.
    }
)
"""The flags and counts of those names."""

BLOCK_STATE = wiring.Signature({"is_open": Out(1), "suspect": Out(1)})
"""A block ``is_open`` from after its first beat until it ends. It is ``suspect`` if it is short, or
has had a short or a long sample, so that beats may lie under the wrong chains."""


def place(design: Design) -> wiring.Signature:
    """Returns the signature of a beat's place, for the resolution table.

    A row is the chains of one beat.

    ``step`` says that a beat passes, and ``restarts`` that row 0 follows it. ``at_boundary`` says
    that the next beat will be the first of a switching period. The table knows how many chains are
    in use, so it answers with ``wraps`` on their last row. A closed loop is also told of the
    period's ``last_block``, which is known earlier in the clock than its end.
    """
    members = {
        "row": Out(range(design.rows)),
        "step": Out(1),
        "restarts": Out(1),
        "at_boundary": Out(1),
        "wraps": In(1, init=design.rows == 1),
    }
    if design.closed_loop:
        members["last_block"] = Out(1)
    return wiring.Signature(members)


class Framing(wiring.Component):
    """The input framing, which tracks each beat's place in its sample, block and period.

    Samples pass within the clock, at one beat a clock. A block ends by ``tlast`` or by a count, as
    BLOCK_LENGTH and MARKED stood when it began. The pulses that report faults follow their beat by
    one clock. The framing has no model in Python; ``beambits_sim.verification.framing`` states what
    it guarantees.

    A free-running source does not wait for ``tready``. Its lost beats still count, so the beats
    after them stay on their chains. Where ``tlast`` marks each sample's last row, the count of rows
    starts again after the mark.

    Members
    -------
    i : In(sample_stream(design))
        The samples from the core's port.
    o : Out(sample_stream(design))
        The same samples, with ``tlast`` on the last beat of each block.
    settings : In(FRAMING_SETTINGS)
        The registers that steer the framing.
    place : Out(place(design))
        The place of the beat on ``i``, for the resolution table.
    grid : In(GRID)
        With a mark on each block's first beat, what that says of the beat on ``i``.
    skips : In(1)
        The block on ``i`` does not count towards its switching period.
    block : Out(BLOCK_STATE)
        What is known of the block on ``o``.
    ahead : Out(BOUNDARY_AHEAD)
        How far off the next boundary of a switching period is.
    correct : Out(1)
        The CORRECTION register, as it stood when the block began.
    report : Out(FRAMING_REPORT)
        What the registers show of it.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        super().__init__(
            {
                "i": In(sample_stream(design)),
                "o": Out(sample_stream(design)),
                "settings": In(FRAMING_SETTINGS),
                "place": Out(place(design)),
                "grid": In(GRID),
                "skips": In(1),
                "block": Out(BLOCK_STATE),
                "ahead": Out(BOUNDARY_AHEAD),
                "correct": Out(1),
                "report": Out(FRAMING_REPORT),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        settings, here = self.settings, self.place
        wraps = here.wraps
        by_tlast, marked, last = self._is_last(m, wraps)
        is_marked = self.i.tlast & (marked | by_tlast)
        if self.design.block_mark:
            is_marked |= self.grid.cuts
            m.d.comb += self.grid.step.eq(here.step)
        m.d.comb += [
            self.o.tdata.eq(self.i.tdata),
            self.o.tvalid.eq(self.i.tvalid),
            self.o.tlast.eq(last),
            self.i.tready.eq(self.o.tready),
            here.step.eq(self.i.tvalid & (self.o.tready | settings.free_running)),
            here.restarts.eq(wraps | is_marked),
            here.at_boundary.eq(self._at_boundary(m, here.step & last & ~self.skips)),
        ]
        with m.If(here.step):
            m.d.sync += [
                self.block.is_open.eq(~last),
                here.row.eq(Mux(here.restarts, 0, here.row + 1)),
            ]

        held_correction = delay(m, self.correct, "held_correction")
        m.d.comb += self.correct.eq(Mux(self.block.is_open, held_correction, settings.correction))
        m.d.comb += self.report.overrun.eq(self.report.stalled & settings.free_running)
        m.d.sync += self.report.stalled.eq(self.i.tvalid & ~self.o.tready)
        m.d.comb += self.report.in_block.eq(self.block.is_open)
        self._check_rows(m, by_tlast, marked, last)
        return m

    def _check_rows(self, m: Module, by_tlast: Value, marked: Value, last: Value) -> None:
        """Drives the outputs that report a mark or a block's end on the wrong row."""
        step = self.place.step
        wraps = self.place.wraps
        mark = self.i.tlast
        has_marks = marked & ~by_tlast
        is_early = mark & ~wraps
        is_missing = has_marks & wraps & ~mark
        adrift, was_suspect = Signal(), Signal()
        is_suspect = is_missing | (is_early & (marked | by_tlast)) | self.grid.doubts
        m.d.comb += self.block.suspect.eq(was_suspect | is_suspect)
        with m.If(step):
            m.d.sync += [
                was_suspect.eq(self.block.suspect & ~last),
                adrift.eq((is_missing | adrift & ~mark) & ~self.grid.cuts),
            ]
        m.d.sync += [
            self.report.short_block.eq(step & is_early & by_tlast),
            self.report.short_sample.eq(step & is_early & has_marks & ~adrift),
            self.report.long_sample.eq(step & is_missing),
            self.report.realignments.eq(step & has_marks & mark & (adrift | ~wraps)),
        ]

    def _is_last(self, m: Module, wraps: Value) -> tuple[Value, Value, Value]:
        """Returns whether this block heeds ``tlast``, its MARKED, and whether the beat ends it.

        A source with no ``tlast`` may have begun a block that would never end. So unless ``tlast``
        ended the block before, a length that is written during such a block is counted from then.
        """
        settings, step = self.settings, self.place.step
        length = settings.block_length[exact_log2(self.design.samples_per_clock) :]
        counted, marked, by_tlast = Signal(), Signal(), Signal(init=1)
        has_tlast = Signal()  # The source has shown that it ends its blocks itself.
        on_last_sample = Signal()
        ends_sample = Mux(marked, self.i.tlast, wraps)
        m.d.comb += self.grid.ends.eq((ends_sample & on_last_sample) | (by_tlast & self.i.tlast))
        last = self.grid.ends | self.grid.cuts
        is_between = Mux(step, last, ~self.block.is_open)
        starts = is_between | (settings.block_length_written & by_tlast & ~has_tlast)
        counts = step & ends_sample & counted
        two_are_left = self._count_samples(m, length, starts, counts)
        with m.If(is_between):
            m.d.sync += by_tlast.eq(~length.any())
        with m.If(step & last):
            m.d.sync += has_tlast.eq(~counted)
        with m.If(starts):
            m.d.sync += [counted.eq(length.any()), marked.eq(settings.marked)]
            m.d.sync += on_last_sample.eq(length == 1)
        with m.Elif(counts):
            m.d.sync += on_last_sample.eq(two_are_left)
        m.d.comb += self.ahead.is_unknown.eq(by_tlast)
        return by_tlast, marked, last

    def _count_samples(self, m: Module, length: Value, starts: Value, counts: Value) -> Value:
        """Counts a block's samples down, a beat's at a time, and returns whether two are left.

        Both strobes depend on ``tready``, which comes too late in the clock to steer a wide
        counter. So the counter runs a clock behind, and the answer allows for that.
        """
        length = delay(m, length, "length_before")
        left = Signal.like(length, name="samples_left", reset_less=True)
        has_started = delay(m, starts, "count_has_started")
        has_counted = delay(m, counts, "has_counted")
        with m.If(has_started):
            m.d.sync += left.eq(length)
        with m.Elif(has_counted):
            m.d.sync += left.eq(left - 1)
        m.d.comb += [self.ahead.turns.eq(left), self.ahead.turns_of_a_block.eq(length)]
        return Mux(has_started, length == 2, Mux(has_counted, left == 3, left == 2))

    def _at_boundary(self, m: Module, ends: Value) -> Value:
        """Whether the next beat will be the first of a switching period.

        Writing the period ends the present one, with the block that is under way, if any.
        """
        period, written = self.settings.period, self.settings.period_written
        left = Signal.like(period, name="blocks_left", init=1)
        opening = Signal(init=1)  # On the period's first block.
        closing = Signal(init=1)  # On its last.
        # A beat that waits at the port was made for the resolutions in force.
        between_blocks = ~self.block.is_open & ~self.i.tvalid
        period_ends = (ends & (closing | written)) | (between_blocks & written)
        if self.design.closed_loop:
            m.d.comb += self.place.last_block.eq(closing | written)
        m.d.comb += [
            self.ahead.blocks.eq(Mux(closing, 0, left - 1)),
            self.ahead.is_here.eq(~self.block.is_open & opening),
        ]
        with m.If(period_ends):
            m.d.sync += [left.eq(period), opening.eq(1), closing.eq(period == 1)]
        with m.Elif(written):
            m.d.sync += closing.eq(1)
        with m.Elif(ends):
            m.d.sync += [left.eq(left - 1), opening.eq(0), closing.eq(left == 2)]
        return period_ends | (between_blocks & opening)
