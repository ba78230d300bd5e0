"""The converter of an ADC that delivers binary words."""

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits.base.formats import SAMPLE_BITS
from beambits_rtl.pipeline import delay


class Shifter(wiring.Component):
    """The converter behind a binary ADC, which keeps a voltage's top ``bits`` bits.

    The shifter makes one conversion a clock, with a latency of one clock. It is bit-exact with
    ``beambits.frontend.flash.ideal_codes``.

    Members
    -------
    voltage : In(16)
        The sample, in two's complement.
    bits : In(range(max_bits + 1))
        The resolution.
    code : Out(max_bits)
        The result in offset binary, from 0 to ``2**bits − 1``. The lower bits are dropped, which
        rounds down.
    """

    latency = 1

    def __init__(self, max_bits: int) -> None:
        self.max_bits = max_bits
        super().__init__(
            {
                "voltage": In(SAMPLE_BITS),
                "bits": In(range(max_bits + 1)),
                "code": Out(max_bits),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        level = self.voltage[-self.max_bits :] ^ (1 << self.max_bits - 1)
        unused_bits = (self.max_bits - self.bits)[: len(self.bits)]
        m.d.comb += self.code.eq(delay(m, level >> unused_bits, "result", self.latency))
        return m
