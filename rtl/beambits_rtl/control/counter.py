"""A 64-bit counter that a 32-bit bus can read consistently."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.pipeline import delay


class Counter(wiring.Component):
    """Adds the ``increment`` of every clock, a clock later, and wraps at 2**64. Reset clears it.

    Members
    -------
    snapshot : copy the count to ``value``
    load : set the lower (bit 0) or upper (bit 1) half of the count to ``data``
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
