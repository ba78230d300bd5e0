"""The property of the look-ahead's buffer."""

from amaranth import Cat, Module, ResetSignal, Signal
from amaranth.hdl import Assert, Assume, Cover

from beambits_rtl.loop.buffer import BlockBuffer
from beambits_rtl.pipeline import delay

_DEPTH = 3  # No power of two, so that the addresses wrap by comparison.
_COUNT_BITS = 3


def buffering(m: Module) -> list[Signal]:
    """Whatever stalls, each beat leaves once, in order, with its block's end and mark."""
    m.submodules.dut = dut = BlockBuffer(_COUNT_BITS + 2, _DEPTH)
    taken, given = Signal(_COUNT_BITS), Signal(_COUNT_BITS)
    wants = Signal()
    # Each beat holds its own number, and what should come out beside it.
    m.d.comb += [
        Assume(~ResetSignal()),
        dut.i.tdata.eq(Cat(taken, dut.i.tlast, dut.i_damaged)),
        dut.ask.eq(wants & dut.has_beat),
    ]
    takes = dut.i.tvalid & dut.i.tready
    m.d.sync += [taken.eq(taken + takes), given.eq(given + dut.o_valid)]
    number, last, damaged = dut.o_data[:_COUNT_BITS], dut.o_data[-2], dut.o_data[-1]
    with m.If(dut.o_valid):
        m.d.sync += [
            Assert((number == given) & (given != taken)),
            Assert(dut.o_last == last),
            Assert(~last | (dut.o_damaged == damaged)),
            Cover((given == _DEPTH + 1) & last),
        ]

    # A beat that was taken three clocks ago, and has not been asked for, can be.
    asked = Signal(_COUNT_BITS)
    m.d.sync += asked.eq(asked + dut.ask)
    m.d.sync += Assert(dut.has_beat == (delay(m, taken, "earlier", 2) != asked))
    m.d.sync += Cover((taken - asked)[:_COUNT_BITS] == _DEPTH)
    return [dut.i.tvalid, dut.i.tlast, dut.i_damaged, wants]
