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
        inputs = "ends", "last_block", "free_running", "measured", "allocating", "pending"
        outputs = "closes", "start", "due", "waits", "working"
        super().__init__(
            dict.fromkeys(inputs, In(1)) | dict.fromkeys(outputs, Out(1)) | {"number": Out(32)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        owes, owes_two = Signal(), Signal()  # Windows that have closed and not taken effect.
        is_overdue, has_started = Signal(init=1), Signal()
        wants = self.ends & (self.last_block | is_overdue)
        may_close = ~owes_two & (~self.free_running | ~owes | self.pending)
        swaps = self.due & self.pending
        m.d.comb += [
            self.closes.eq(wants & may_close),
            self.due.eq((self.ends & owes) | (self.waits & ~self.free_running)),
            self.working.eq(has_started & ~self.pending),
        ]
        starts = self.measured & ~has_started & ~self.allocating
        m.d.sync += [
            self.waits.eq(self.due & ~self.pending & ~self.free_running),
            self.start.eq(starts),
            has_started.eq(starts | (has_started & ~swaps)),
            is_overdue.eq((is_overdue | wants) & ~self.closes),
        ]
        with m.If(self.closes & ~swaps):
            m.d.sync += [owes.eq(1), owes_two.eq(owes)]
        with m.Elif(swaps & ~self.closes):
            m.d.sync += [owes.eq(owes_two), owes_two.eq(0)]
        with m.If(self.ends):
            m.d.sync += self.number.eq(self.number + 1)
        return m
