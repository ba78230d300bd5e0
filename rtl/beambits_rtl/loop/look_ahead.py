"""The timing of a loop that holds each block until its own bits and scales are known."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import fifo, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from beambits_rtl.converter.converter import RESERVATION, block_tags, sample_stream
from beambits_rtl.converter.framing import place
from beambits_rtl.design import Design
from beambits_rtl.loop.buffer import BlockBuffer
from beambits_rtl.loop.loop import loop_timing
from beambits_rtl.pipeline import delay

_BLOCK_RAM_DEPTH = 2048  # An ECP5's deepest with a ninth bit.
_LOOP_CLOCKS = 80  # The meter, the readout, the scales, the table and the buffer take fewer.
_MOST_BLOCKS = 8  # Two in the meter, one in the table, one that leaves, and some to spare.


LOOK_AHEAD_REPORT = wiring.Signature({"long_block": Out(1)})


def buffer_depth(design: Design, allocation_clocks: int) -> int:
    """The beats of the longest block, and of all that come while its allocation is computed."""
    beats = design.beats(design.look_ahead) + allocation_clocks + _LOOP_CLOCKS
    return min(2 ** ceil_log2(beats), -(-beats // _BLOCK_RAM_DEPTH) * _BLOCK_RAM_DEPTH)


class LookAhead(wiring.Component):
    """A closed loop's look-ahead, which lets a block on only when its own allocation is ready.

    Each block is a window of the meter. It waits in a buffer while that is read out and allocated
    for, and the table swaps its banks just ahead of the block's first beat. A block's first beat
    leaves about one allocation after its last came in.

    It takes a beat on every clock, as long as the reader does and no block is shorter than an
    allocation or than half of ``look_ahead``. Of a longer block than ``look_ahead``, the window has
    only that many samples. The schedule is that of ``beambits.frontend.meter``.

    Members
    -------
    i : In(sample_stream(design))
        The blocks that were admitted.
    i_block : In(block_tags(design))
        The tags of the block on ``i``. Its number is read a clock after its first beat.
    timing : Out(loop_timing(design))
        What the meter sums, and when an allocation starts.
    place : Out(place(design))
        The row of the beat on ``o``, and when the table swaps.
    room : Out(RESERVATION)
        A beat is on ``o`` ``BlockBuffer.LATENCY`` clocks after its place is reserved.
    o : Out(sample_stream(design))
        The same blocks, later. It ignores ``tready``, since each beat has room reserved.
    o_block : Out(block_tags(design))
        The tags of the block on ``o``.
    flushing : In(1)
        No more of the open block will come, so it is ended here.
    empty : Out(1)
        Every beat that was taken has been reserved for.
    report : Out(LOOK_AHEAD_REPORT)
        A pulse on ``long_block`` says that a block has more samples than ``look_ahead``.
    """

    def __init__(self, design: Design, allocation_clocks: int) -> None:
        self.design = design
        self.depth = buffer_depth(design, allocation_clocks)
        super().__init__(
            {
                "i": In(sample_stream(design)),
                "i_block": In(block_tags(design)),
                "timing": Out(loop_timing(design)),
                "place": Out(place(design)),
                "room": Out(RESERVATION),
                "o": Out(sample_stream(design)),
                "o_block": Out(block_tags(design)),
                "flushing": In(1),
                "empty": Out(1),
                "report": Out(LOOK_AHEAD_REPORT),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.buffer = buffer = BlockBuffer(len(self.i.tdata), self.depth)
        m.submodules.numbers = numbers = fifo.SyncFIFOBuffered(width=32, depth=_MOST_BLOCKS + 1)
        begins = self._take(m, buffer)
        ends = self._release(m, buffer)
        m.d.comb += [
            numbers.w_en.eq(delay(m, begins, "has_begun", reset=True)),
            numbers.w_data.eq(self.i_block.number),
            numbers.r_en.eq(buffer.o_valid & buffer.o_last),
            self.o_block.number.eq(numbers.r_data),
        ]
        blocks = Signal(range(_MOST_BLOCKS))
        m.d.sync += blocks.eq(blocks + begins - delay(m, ends, "has_ended", reset=True))
        m.d.comb += self.empty.eq(blocks == 0)
        return m

    def _take(self, m: Module, buffer: BlockBuffer) -> Value:
        """Writes the blocks, and has each measured. Returns a strobe for a block's first beat."""
        i, timing = self.i, self.timing
        beats = self.design.beats(self.design.look_ahead)
        is_open = Signal()  # A block has begun and not ended.
        is_over = Signal()  # Its window has closed already.
        closed = Signal(2)  # The meter's banks that hold a closed window.
        left = Signal(range(beats), init=beats - 1)
        at_limit = Signal(init=beats == 1)

        has_bank = is_open | ~closed[1]
        cuts = self.flushing & is_open
        step = buffer.i.tvalid & buffer.i.tready
        last = i.tlast | cuts
        m.d.comb += [
            i.tready.eq(buffer.i.tready & has_bank),
            buffer.i.tvalid.eq((i.tvalid & has_bank) | cuts),
            buffer.i.tdata.eq(i.tdata),
            buffer.i.tlast.eq(last),
            buffer.i_damaged.eq(self.i_block.damaged),
            timing.step.eq(step & ~is_over),
            timing.row.eq(self._row(m, step, last, "taken_row")),
            timing.voltages.eq(i.tdata),
            timing.closes.eq(last | at_limit),
            timing.ends_block.eq(timing.closes),
        ]
        with m.If(step):
            m.d.sync += [is_open.eq(~last), is_over.eq(~last & (is_over | at_limit))]
            with m.If(last):
                m.d.sync += [left.eq(left.init), at_limit.eq(at_limit.init)]
            with m.Else():
                m.d.sync += [left.eq(left - 1), at_limit.eq(left == 1)]
        m.d.sync += [
            closed.eq(closed + (timing.step & timing.closes) - timing.window_read),
            self.report.long_block.eq(timing.step & at_limit & ~last),
        ]
        return step & ~is_open

    def _release(self, m: Module, buffer: BlockBuffer) -> Value:
        """Allocates for the oldest block, and lets it on. Returns a strobe for its last beat."""
        timing = self.timing
        started = Signal()  # The allocation of the next block to leave is under way or pending.
        has_bits = Signal()  # It is pending.
        is_leaving = Signal()
        swaps = Signal()

        asks = self.room.is_free & buffer.has_beat & (is_leaving | has_bits)
        begins = asks & ~is_leaving
        starts = timing.window_ready & ~started & ~timing.allocating
        with m.If(asks):
            m.d.sync += is_leaving.eq(~buffer.is_last)
        m.d.sync += [
            swaps.eq(begins),  # One clock ahead of the beat, and on that of the beat before it.
            has_bits.eq(timing.pending & ~begins & ~swaps),
            started.eq(starts | (started & ~swaps)),
            timing.start.eq(starts),
        ]
        m.d.comb += [
            buffer.ask.eq(asks),
            self.room.reserves.eq(asks),
            timing.working.eq(started & ~timing.pending),
            self.place.at_boundary.eq(swaps),
            self.place.row.eq(self._row(m, buffer.o_valid, buffer.o_last, "leaving_row")),
            self.o.tvalid.eq(buffer.o_valid),
            self.o.tdata.eq(buffer.o_data),
            self.o.tlast.eq(buffer.o_last),
            self.o_block.damaged.eq(buffer.o_damaged),
        ]
        return asks & buffer.is_last

    def _row(self, m: Module, step: Value, last: Value, name: str) -> Value:
        """The row of each beat of a stream, which starts again with each block."""
        row = Signal(range(self.design.rows), name=name)
        with m.If(step):
            m.d.sync += row.eq(Mux(last | (row == self.design.rows - 1), 0, row + 1))
        return row
