"""The converter of an ADC that delivers binary words."""

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits.base.formats import SAMPLE_BITS
from beambits_rtl.pipeline import delay


class Shifter(wiring.Component):
    """Keeps a voltage's top ``bits`` bits, bit-exact with ``beambits.frontend.flash.ideal_codes``.

    One conversion a clock, ``latency`` late. It has the outputs of a flash back end.

    Members
    -------
    voltage : two's complement
    code : offset binary, 0 to ``2**bits − 1``; the bits below are dropped, which rounds down
    bubble : always 0
    """

    latency = 1

    def __init__(self, max_bits: int) -> None:
        self.max_bits = max_bits
        super().__init__(
            {
                "voltage": In(SAMPLE_BITS),
                "bits": In(range(max_bits + 1)),
                "code": Out(max_bits),
                "bubble": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        level = self.voltage[-self.max_bits :] ^ (1 << self.max_bits - 1)
        unused_bits = (self.max_bits - self.bits)[: len(self.bits)]
        m.d.comb += self.code.eq(delay(m, level >> unused_bits, "result", self.latency))
        return m
