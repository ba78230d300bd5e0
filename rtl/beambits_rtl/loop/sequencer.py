"""When a window closes, and when what it measured takes effect."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out


class Sequencer(wiring.Component):
    """The closed loop's timing: when a window closes, and when its allocation takes effect.

    A window is the run of blocks over which the meter sums power. One closes with the first block,
    and with each switching period. Its allocation is computed during the next block, and takes
    effect at the end of that block.

    If the allocation is not ready by then, the source is stalled, so the output does not depend on
    timing. A free-running source cannot be stalled. The allocation then takes effect a block later,
    and the open window stays open until it has.

    ``close_window``, ``swap_enable`` and ``busy`` are combinational. ``start``, ``stall`` and
    ``block_number`` follow their causes by one clock. At most two windows are in flight. The
    sequencer keeps the schedule of ``beambits.frontend.meter``.

    Members
    -------
    block_end : In(1)
        The last beat of a block passes on this clock.
    last_block : In(1)
        The present block is the last of its switching period.
    free_running : In(1)
        The source of samples ignores ``tready``.
    window_ready : In(1)
        The meter has a closed window that can be read.
    allocator_busy : In(1)
        The allocator holds a frame of gains.
    table_pending : In(1)
        The resolution table holds an allocation that has yet to take effect.
    close_window : Out(1)
        The beat that passes is the last of its window.
    start : Out(1)
        A pulse tells the readout to send the oldest closed window to the allocator.
    swap_enable : Out(1)
        The resolution table may swap its banks on this clock.
    stall : Out(1)
        The source must wait, because an allocation is due and is not ready.
    busy : Out(1)
        An allocation is under way, from ``start`` until the table holds it.
    block_number : Out(32)
        The number of the block at the port. It counts lost blocks too, and wraps.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "block_end": In(1),
                "last_block": In(1),
                "free_running": In(1),
                "window_ready": In(1),
                "allocator_busy": In(1),
                "table_pending": In(1),
                "close_window": Out(1),
                "start": Out(1),
                "swap_enable": Out(1),
                "stall": Out(1),
                "busy": Out(1),
                "block_number": Out(32),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # A window is in flight from when it closes until its allocation takes effect.
        one_in_flight = Signal()  # At least one is.
        two_in_flight = Signal()  # Both of the meter's banks are taken.
        # The open window closes with the next block that it can. The first window starts so.
        close_deferred = Signal(init=1)
        allocation_started = Signal()  # For the oldest window in flight.

        close_requested = self.block_end & (self.last_block | close_deferred)
        may_close = ~two_in_flight & (~self.free_running | ~one_in_flight | self.table_pending)
        swaps = self.swap_enable & self.table_pending
        m.d.comb += [
            self.close_window.eq(close_requested & may_close),
            self.swap_enable.eq(
                (self.block_end & one_in_flight) | (self.stall & ~self.free_running)
            ),
            self.busy.eq(allocation_started & ~self.table_pending),
        ]
        starts = self.window_ready & ~allocation_started & ~self.allocator_busy
        m.d.sync += [
            self.stall.eq(self.swap_enable & ~self.table_pending & ~self.free_running),
            self.start.eq(starts),
            allocation_started.eq(starts | (allocation_started & ~swaps)),
            close_deferred.eq((close_deferred | close_requested) & ~self.close_window),
        ]
        with m.If(self.close_window & ~swaps):
            m.d.sync += [one_in_flight.eq(1), two_in_flight.eq(one_in_flight)]
        with m.Elif(swaps & ~self.close_window):
            m.d.sync += [one_in_flight.eq(two_in_flight), two_in_flight.eq(0)]
        with m.If(self.block_end):
            m.d.sync += self.block_number.eq(self.block_number + 1)
        return m
