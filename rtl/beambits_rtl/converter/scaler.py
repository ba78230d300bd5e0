"""The converter of a closed loop, which gives each chain a step of its own."""

from amaranth import Array, C, Cat, Module, Mux
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits.base.formats import FACTOR_BITS, FACTORS, SAMPLE_BITS, SCALE_BITS, SCALE_FRACTION_BITS
from beambits_rtl.pipeline import delay


class Scaler(wiring.Component):
    """The converter of a closed loop: a uniform quantizer whose step is an input.

    The scaler makes one conversion a clock. All inputs belong to the same clock, and all outputs
    follow by five clocks. It is bit-exact with ``beambits.frontend.scaler.scaled_codes``.

    Members
    -------
    voltage : In(16)
        The sample, in two's complement. Half an LSB is added, so that the codes are symmetric.
    bits : In(range(max_bits + 1))
        The resolution.
    scale : In(8)
        The step is ``2**(scale / 16)`` LSB.
    code : Out(max_bits)
        ``⌊(voltage + ½) / step⌋ + 2**(bits − 1)``, saturated to 0 to ``2**bits − 1``.
    clipped : Out(1)
        The code saturated, on a chain that is on.
    """

    latency = 5

    def __init__(self, max_bits: int) -> None:
        self.max_bits = max_bits
        super().__init__(
            {
                "voltage": In(SAMPLE_BITS),
                "bits": In(range(max_bits + 1)),
                "scale": In(SCALE_BITS),
                "code": Out(max_bits),
                "clipped": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        factors = Array(C(each, FACTOR_BITS + 1) for each in FACTORS)
        factor = delay(m, factors[self.scale[:SCALE_FRACTION_BITS]], "factor")
        # The 1 stays out of the register, or all multipliers would share one flip-flop for it.
        doubled = Cat(1, delay(m, self.voltage, "factor_voltage")).as_signed()
        product = (doubled * factor)[FACTOR_BITS + 1 :][:SAMPLE_BITS].as_signed()
        octaves = delay(m, self.scale[SCALE_FRACTION_BITS:], "octaves", 3)
        # A multiplier may lie far from the shifter, so the product has a clock to travel.
        steps = delay(m, delay(m, product, "product", 2) >> octaves, "steps")

        bits = delay(m, self.bits, "late_bits", 3)
        highest = delay(m, ~(C(2**self.max_bits - 1) << bits)[: self.max_bits], "highest")
        inside = highest[1:]
        is_negative = steps[-1]
        size = steps[:-1] ^ is_negative.replicate(SAMPLE_BITS - 1)
        clips = Cat(size[: len(inside)] & ~inside, size[len(inside) :]).any()
        code = Mux(clips, Mux(is_negative, 0, highest), (steps ^ highest ^ inside) & highest)
        m.d.sync += [self.code.eq(code), self.clipped.eq(clips & highest[0])]
        return m
