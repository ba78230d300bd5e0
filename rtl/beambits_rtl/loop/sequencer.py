"""When a window closes, and when what it measured takes effect."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.converter.converter import sample_stream
from beambits_rtl.converter.framing import place
from beambits_rtl.design import Design
from beambits_rtl.loop.loop import loop_timing


class Sequencer(wiring.Component):
    """The timing of a loop without look-ahead: when a window closes, and when it takes effect.

    A window is the run of blocks over which the meter sums power. One closes with the first block,
    and with each switching period. Its allocation is computed during the next block, and takes
    effect at the end of that block.

    If the allocation is not ready by then, the source is stalled, so the output does not depend on
    timing. A free-running source cannot be stalled. The allocation then takes effect a block later,
    and the open window stays open until it has.

    Samples pass within the clock, at one beat a clock, unless they must wait for an allocation. At
    most two windows are in flight. The sequencer keeps the schedule of ``beambits.frontend.meter``.

    Members
    -------
    i : In(sample_stream(design))
        The samples from the framing.
    i_place : In(place(design))
        The place of the beat on ``i``, from the framing.
    o : Out(sample_stream(design))
        The same samples, for the converters.
    o_place : Out(place(design))
        The same place, for the table, but with ``at_boundary`` set when the banks may swap.
    timing : Out(loop_timing(design))
        What the meter sums, and when an allocation starts.
    free_running : In(1)
        The source of samples ignores ``tready``.
    skips : In(1)
        STOP discards the block on ``i``. The loop goes on after it as if it had never come.
    """

    def __init__(self, design: Design) -> None:
        super().__init__(
            {
                "i": In(sample_stream(design)),
                "i_place": In(place(design)),
                "o": Out(sample_stream(design)),
                "o_place": Out(place(design)),
                "timing": Out(loop_timing(design)),
                "free_running": In(1),
                "skips": In(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        i, o, timing = self.i, self.o, self.timing
        here, table = self.i_place, self.o_place
        stall = Signal()  # The source must wait, because an allocation is due and is not ready.
        holds = stall & ~self.free_running
        m.d.comb += [
            o.tdata.eq(i.tdata),
            o.tlast.eq(i.tlast),
            o.tvalid.eq(i.tvalid & ~holds),
            i.tready.eq(o.tready & ~holds),
            table.row.eq(here.row),
            table.step.eq(here.step),
            table.restarts.eq(here.restarts),
            here.wraps.eq(table.wraps),
            timing.step.eq(here.step & ~self.skips),
            timing.row.eq(here.row),
            timing.voltages.eq(i.tdata),
            timing.ends_block.eq(i.tlast),
        ]
        block_end = timing.step & i.tlast

        # A window is in flight from when it closes until its allocation takes effect.
        one_in_flight = Signal()  # At least one is.
        two_in_flight = Signal()  # Both of the meter's banks are taken.
        # The open window closes with the next block that it can. The first window starts so.
        close_deferred = Signal(init=1)
        allocation_started = Signal()  # For the oldest window in flight.

        close_requested = block_end & (here.last_block | close_deferred)
        may_close = ~two_in_flight & (~self.free_running | ~one_in_flight | timing.pending)
        swaps = table.at_boundary & timing.pending
        m.d.comb += [
            timing.closes.eq(close_requested & may_close),
            table.at_boundary.eq((block_end & one_in_flight) | holds),
            timing.working.eq(allocation_started & ~timing.pending),
        ]
        starts = timing.window_ready & ~allocation_started & ~timing.allocating
        m.d.sync += [
            stall.eq(table.at_boundary & ~timing.pending & ~self.free_running),
            timing.start.eq(starts),
            allocation_started.eq(starts | (allocation_started & ~swaps)),
            close_deferred.eq((close_deferred | close_requested) & ~timing.closes),
        ]
        with m.If(timing.closes & ~swaps):
            m.d.sync += [one_in_flight.eq(1), two_in_flight.eq(one_in_flight)]
        with m.Elif(swaps & ~timing.closes):
            m.d.sync += [one_in_flight.eq(two_in_flight), two_in_flight.eq(0)]
        return m
