"""Bubble correction."""

from amaranth import C, Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.converter.ladder import taps, thermometer
from beambits_rtl.pipeline import delay


class BubbleCorrector(wiring.Component):
    """A bubble corrector for thermometer codes, which takes a majority of three.

    Each enabled comparator is replaced by the majority of itself and its enabled neighbours. Below
    the lowest comparator stands a 1, and above the highest a 0. The corrector takes one code a
    clock. ``o`` follows by one clock and ``changed`` by two. It is bit-exact with the correction in
    ``beambits.frontend.flash.decode``.

    Members
    -------
    i : thermometer(In, max_bits)
        The gated comparators, with tap 0 set.
    bits : In(range(max_bits + 1))
        The resolution, or 0 to pass ``i`` unchanged.
    o : thermometer(Out, max_bits)
        The corrected code.
    changed : Out(1)
        Some comparator was outvoted.
    """

    LATENCY = 1
    CHANGED_LATENCY = 2

    def __init__(self, max_bits: int) -> None:
        self.max_bits = max_bits
        super().__init__(
            {
                "i": thermometer(In, max_bits),
                "bits": In(range(max_bits + 1)),
                "o": thermometer(Out, max_bits),
                "changed": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        width = len(self.i[0])
        code = Cat(self.i)
        flips = []
        for index, word in enumerate(self.i):
            following = code.word_select(index + 1, width)
            # A comparator is outvoted when it differs from both neighbours.
            outvoted = Signal(width, name=f"outvoted_{index}")
            with m.Switch(self.bits):
                for bits in range(2, self.max_bits + 1):
                    stride = 2 ** (self.max_bits - bits)
                    below = Cat(C(1, stride), code).word_select(index, width)
                    # Not a slice, which Verilator would share with `below` and make on every clock.
                    above = (word >> stride) | (following << width - stride)[:width]
                    enabled = C(taps(bits, self.max_bits)[index], width)
                    with m.Case(bits):
                        m.d.comb += outvoted.eq((word ^ below) & (word ^ above) & enabled)
            m.d.comb += self.o[index].eq(delay(m, word ^ outvoted, f"corrected_{index}"))
            flips.append(delay(m, outvoted, f"flips_{index}").any())
        m.d.comb += self.changed.eq(delay(m, Cat(flips).any(), "any_flip"))
        return m
