"""From a window's sums to the allocator's gains, and to the levels that scales come from."""

from typing import NamedTuple

from amaranth import Array, C, Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from beambits.base.formats import LOG_BITS, LOGARITHMS
from beambits_rtl.design import Design
from beambits_rtl.loop.meter import SUM_BITS, window
from beambits_rtl.pipeline import axi_stream, delay

LEVEL = signed(ceil_log2(SUM_BITS) + LOG_BITS + 1)

# The format of an IEEE-754 single.
_MANTISSA_BITS = 23
_BIAS = 127

# Clocks that a chain spends in each stage.
_FETCHING = 3
_NORMALISING = ceil_log2(SUM_BITS)


class _Float(NamedTuple):
    """An unsigned floating-point number. ``mantissa`` keeps its leading 1, unless it is 0."""

    mantissa: Value
    exponent: Value

    def single(self, less: Value | int = 0) -> Value:
        """The number divided by ``2**less``, as an IEEE-754 single, truncated."""
        fields = Cat(self.mantissa[-1 - _MANTISSA_BITS : -1], (self.exponent + _BIAS - less)[:8])
        return Mux(self.mantissa[-1], fields, 0)

    def logarithm(self) -> Value:
        """The number's log₂ in 64ths, from a table of the mantissa's top bits."""
        table = Array(C(each, LOG_BITS + 1) for each in LOGARITHMS)
        return self.exponent.shift_left(LOG_BITS) + table[self.mantissa[-1 - LOG_BITS : -1]]


class Readout(wiring.Component):
    """The meter's readout, which turns a window's sums into gains and power levels.

    A chain's gain is its sum less the noise floor, but no less than the scatter of that estimate.
    The first gain leaves 12 clocks after ``start``, and the others follow at one a clock. The
    readout ignores ``o.tready``, since an idle allocator takes every gain. The results are
    bit-exact with ``gains`` and ``levels`` of ``beambits.frontend.meter.Window``.

    Members
    -------
    i : In(window(design))
        The window to read. The readout releases it with the last gain.
    o : Out(axi_stream(32))
        Each chain's gain, as a truncated float32, with ``tlast`` on the last chain.
    start : In(1)
        A pulse begins the readout. The window must be ready and the allocator idle.
    level : Out(signed(13))
        The log₂ of the mean power of the chain on ``o``, with 6 fractional bits.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        super().__init__(
            {
                "i": In(window(design)),
                "o": Out(axi_stream(32)),
                "start": In(1),
                "level": Out(LEVEL),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design, i = self.design, self.i
        running = Signal()
        chain = Signal(range(design.max_chains))
        last = chain == design.max_chains - 1
        with m.If(self.start | running):
            m.d.sync += [
                running.eq(~(running & last)),
                chain.eq(Mux(running & ~last, chain + 1, 0)),
            ]

        lane_bits = ceil_log2(design.lanes)
        m.d.comb += i.row.eq(chain[lane_bits:])
        was_reached = delay(m, i.row < i.totals.rows, "was_reached")
        lane = delay(m, chain[:lane_bits], "lane") if lane_bits else 0
        total = delay(m, Mux(was_reached, Array(iter(i.sums))[lane], 0), "total")
        excess = delay(m, total - delay(m, i.totals.floor, "floor"), "excess")
        above = _normalised(m, Mux(excess < 0, 0, excess[:SUM_BITS]), "above")
        whole = _normalised(m, delay(m, total, "whole"), "whole")
        samples = _normalised(m, i.totals.samples, "samples")

        halved = delay(m, (samples.exponent + 1)[1:], "half_of_the_places")
        signal = delay(m, above.single(), "signal")
        scatter = delay(m, whole.single(halved), "scatter")
        log_total = delay(m, whole.logarithm(), "log_total")
        log_samples = delay(m, samples.logarithm(), "log_samples")
        latency = _FETCHING + _NORMALISING + 2
        m.d.comb += [
            self.o.tdata.eq(delay(m, Mux(signal > scatter, signal, scatter), "gain")),
            self.level.eq(delay(m, log_total - log_samples, "mean_level")),
            self.o.tvalid.eq(delay(m, running, "sends", latency, reset=True)),
            self.o.tlast.eq(delay(m, last, "sends_last", latency)),
            i.done.eq(self.o.tvalid & self.o.tlast),
        ]
        return m


def _normalised(m: Module, value: Value, name: str) -> _Float:
    """An unsigned ``value`` in floating point, with a clock's latency for each exponent bit."""
    width = len(value)
    zeros = C(0, 0)
    for stage in reversed(range(ceil_log2(width))):
        shifts = value[-(1 << stage) :] == 0
        shifted = Mux(shifts, value.shift_left(1 << stage)[:width], value)
        value = delay(m, shifted, f"{name}_shifted_{stage}")
        zeros = delay(m, Cat(shifts, zeros), f"{name}_zeros_{stage}")
    return _Float(value, (width - 1 - zeros)[: len(zeros)])
