"""The thermometer encoder."""

from amaranth import C, Cat, Module, Mux, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.converter.ladder import WORD_BITS, thermometer
from beambits_rtl.pipeline import delay


class ThermometerEncoder(wiring.Component):
    """A priority encoder, which finds the highest comparator that reads 1.

    Each stage keeps the highest quarter of the code that has a 1, which gives two bits of the
    result. A bubble below the top of the code has no effect. The encoder gives one result a clock,
    after ``latency = max(1, max_bits // 2)`` clocks. It is the last step of
    ``beambits.frontend.flash.decode``.

    Members
    -------
    i : thermometer(In, max_bits)
        The thermometer code.
    o : Out(max_bits)
        The number of the highest comparator that reads 1, or 0 if none does.
    """

    def __init__(self, max_bits: int) -> None:
        self.latency = max(1, max_bits // 2)
        super().__init__({"i": thermometer(In, max_bits), "o": Out(max_bits)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        code = Cat(self.i)
        found = C(0, 0)
        for stage in range(self.latency):
            if len(code) >= 4:
                code, digit = _highest_quarter(code)
                found = Cat(digit, found)
            if len(code) == 2:
                found = Cat(code[1], found)
            elif len(code) > 2:
                code = delay(m, code, f"quarter_{stage}")
            found = delay(m, found, f"found_{stage}")
        m.d.comb += self.o.eq(found)
        return m


def _highest_quarter(code: Value) -> tuple[Value, Value]:
    """The highest quarter of ``code`` that has a 1, or else the lowest, and its 2-bit index."""
    width = len(code) // 4
    quarters = [code.word_select(index, width) for index in range(4)]
    second, third, fourth = (quarter.any() for quarter in quarters[1:])
    digit = Cat(fourth | (second & ~third), fourth | third)
    if len(code) <= WORD_BITS:
        return (code >> Cat(C(0, width.bit_length() - 1), digit))[:width], digit
    # Masks, where multiplexers would make a simulator branch on random data.
    lower, upper = code.word_select(0, 2 * width), code.word_select(1, 2 * width)
    half = upper | Mux(digit[1], 0, lower)
    return (half >> Cat(C(0, width.bit_length() - 1), digit[0]))[:width], digit
