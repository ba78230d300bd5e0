"""When a window closes, and when what it measured takes effect."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out


class Sequencer(wiring.Component):
    """A window closes with the first block, and with each period. Its allocation is computed
    during the next block, and takes effect at the end of that.

    If it is not ready by then the source waits, so what comes out does not depend on timing. A
    free-running source cannot: the allocation then takes effect a block later, and the open window
    stays open until it has.

    Members
    -------
    ends, last_block : a block's last beat passes; the block is its period's last
    measured, allocating, pending : a window can be read; the allocator is busy; the table has its
        answer
    closes : the beat that passes is its window's last
    start : read the window
    due : the table may swap its banks
    waits : hold the source
    working : from ``start`` until the table has the answer
    number : of the block at the port, which counts those that are lost too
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
