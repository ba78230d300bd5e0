"""The thermometer encoder."""

from amaranth import C, Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.converter.ladder import WORD_BITS, thermometer
from beambits_rtl.pipeline import delay


class ThermometerEncoder(wiring.Component):
    """A priority encoder, which finds the highest comparator that reads 1.

    Each stage but the last keeps the highest quarter of the code that has a 1, which gives two bits
    of the result. The last stage encodes what is left. A bubble below the top of the code has no
    effect. The encoder gives one result a clock, after ``latency = max(1, max_bits // 2)`` clocks.
    It is the last step of ``beambits.frontend.flash.decode``.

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
        for stage in range(self.latency - 1):
            quarter, digit = _highest_quarter(code)
            code = delay(m, quarter, f"quarter_{stage}")
            found = delay(m, Cat(digit, found), f"found_{stage}")
        m.d.comb += self.o.eq(delay(m, Cat(_highest_bit(m, code), found), "found"))
        return m


def _highest_bit(m: Module, code: Value) -> Value:
    """The index of the highest 1 in a code of at most 8 bits, which a simulator looks up."""
    index = Signal(range(len(code)), name="index")
    with m.Switch(code):
        for bit in reversed(range(1, len(code))):
            with m.Case("1".rjust(len(code) - bit, "0") + "-" * bit):
                m.d.comb += index.eq(bit)
    return index


def _highest_quarter(code: Value) -> tuple[Value, Value]:
    """The highest quarter of ``code`` that has a 1, or else the lowest, and its 2-bit index."""
    width = len(code) // 4
    if len(code) <= WORD_BITS:
        # The index is the count of boundaries between quarters that have a 1 above them.
        digit = Value.cast(sum(code[at * width :].any() for at in (1, 2, 3)))[:2]
        return (code >> Cat(C(0, width.bit_length() - 1), digit))[:width], digit
    second, third, fourth = (code.word_select(at, width).any() for at in (1, 2, 3))
    digit = Cat(fourth | (second & ~third), fourth | third)
    # Masks, where multiplexers would make a simulator branch on random data.
    lower, upper = code.word_select(0, 2 * width), code.word_select(1, 2 * width)
    half = upper | Mux(digit[1], 0, lower)
    return (half >> Cat(C(0, width.bit_length() - 1), digit[0]))[:width], digit
