"""A 64-bit counter that a 32-bit bus can read consistently."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.pipeline import delay


class Counter(wiring.Component):
    """A 64-bit counter with a snapshot register, so that a 32-bit bus reads it consistently.

    The counter takes an increment on every clock, which is in the count two clocks later. The count
    is unsigned, and wraps at 2**64. Reset clears it. The benches' scoreboard is its model.

    Members
    -------
    increment : In(increment_width)
        The amount to add.
    snapshot : In(1)
        Copies the count to ``value``, where it shows a clock later.
    load : In(2)
        Bit 0 sets the lower half of the count to ``data``, and bit 1 the upper half.
    data : In(32)
        The value to load.
    value : Out(64)
        The count at the last snapshot.
    """

    def __init__(self, increment_width: int) -> None:
        super().__init__(
            {
                "increment": In(increment_width),
                "snapshot": In(1),
                "load": In(2),
                "data": In(32),
                "value": Out(64),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        count = Signal(64)
        # The carry chain takes most of a clock, so nothing else may lie on its path.
        m.d.sync += count.eq(count + delay(m, self.increment, "addend", reset=True))
        for half in range(2):
            with m.If(self.load[half]):
                m.d.sync += count.word_select(half, 32).eq(self.data)
        with m.If(self.snapshot):
            m.d.sync += self.value.eq(count)
        return m
