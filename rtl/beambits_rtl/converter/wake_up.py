"""When the comparators of a waiting allocation must wake, for an ADC that has a latency."""

from amaranth import Array, C, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits.base.formats import MOST_BLOCK_LENGTH, MOST_PERIOD
from beambits_rtl.design import Design
from beambits_rtl.pipeline import delay

BOUNDARY_AHEAD = wiring.Signature(
    {
        "is_unknown": Out(1),
        "is_here": Out(1),
        "turns": Out(range(MOST_BLOCK_LENGTH + 1)),
        "blocks": Out(range(MOST_PERIOD)),
        "turns_of_a_block": Out(range(MOST_BLOCK_LENGTH + 1)),
    }
)
"""The distance to the next boundary of a switching period.

It ``is_unknown`` if ``tlast`` may end the block, and ``is_here`` before a period's first beat. Else
it follows the rest of this block and that many more ``blocks``. Lengths are in *turns*, each of
which is one beat of every row in use. ``turns`` is two clocks late.
"""

NOTICE = 6
"""The clocks that the estimate takes, by which comparators wake sooner than the ADC needs."""


class WakeUp(wiring.Component):
    """The timer that wakes a waiting allocation's comparators just before they can be needed.

    A source that rests only delays a boundary, so the timer counts as if a beat came on every
    clock. A boundary can still come unannounced, after a write to PERIOD or a fault of the stream.
    The comparators are then not yet warm, and the allocation waits for the next boundary.

    Members
    -------
    ahead : In(BOUNDARY_AHEAD)
        What the framing knows of the next boundary.
    last_row : In(range(rows))
        The last row in use.
    wakes : Out(1)
        The boundary may come within ``adc_latency`` clocks, so the comparators must be on.
    is_warm : Out(1)
        ``wakes`` has been high for ``adc_latency`` clocks.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        super().__init__(
            {
                "ahead": In(BOUNDARY_AHEAD),
                "last_row": In(range(design.rows)),
                "wakes": Out(1),
                "is_warm": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        ahead, latency = self.ahead, self.design.adc_latency
        clocks = latency + NOTICE
        leads = [-(-clocks // rows) + 1 for rows in range(1, self.design.rows + 1)]
        width = (leads[0] + 1).bit_length()
        lead = delay(m, Array(C(each, width) for each in leads)[self.last_row], "lead")

        def capped(value: Value, name: str, cycles: int = 1) -> Value:
            """More than fits is too far off, whatever its true size."""
            return delay(m, Mux(value[width:].any(), 2**width - 1, value[:width]), name, cycles)

        blocks = capped(ahead.blocks, "later_blocks", 2)
        later = delay(m, blocks * capped(ahead.turns_of_a_block, "block"), "later_turns")
        is_near = capped(ahead.turns, "turns", 2) + later <= lead
        may_be_now = delay(m, ahead.is_unknown | ahead.is_here, "may_be_now", 3, reset=True)
        # Until the first estimate has come through, the registers hold nothing of use.
        has_begun = delay(m, C(1), "has_begun", NOTICE, reset=True)
        m.d.sync += self.wakes.eq(may_be_now | is_near | ~has_begun)

        cold = Signal(range(-1, latency), init=latency - 1)  # Its sign says that none is left.
        with m.If(~self.wakes):
            m.d.sync += cold.eq(cold.init)
        with m.Elif(~self.is_warm):
            m.d.sync += cold.eq(cold - 1)
        m.d.comb += self.is_warm.eq(cold[-1])
        return m
