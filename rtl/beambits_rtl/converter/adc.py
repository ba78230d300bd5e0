"""The digital half of one flash ADC."""

from amaranth import Module, Mux
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.converter.bubbles import BubbleCorrector
from beambits_rtl.converter.encoder import ThermometerEncoder
from beambits_rtl.converter.ladder import thermometer
from beambits_rtl.pipeline import delay

# Clocks that a conversion spends in each stage.
_GATING = 1
_SHIFTING = 1


class FlashBackEnd(wiring.Component):
    """The digital half of a flash ADC: gating, bubble correction and encoding.

    The back end makes one conversion a clock. ``code`` follows the inputs by
    ``latency = 3 + max(1, max_bits // 2)`` clocks, and ``bubble`` by 3. It is bit-exact with
    ``beambits.frontend.flash.decode``.

    Members
    -------
    comparators : thermometer(In, max_bits)
        The comparators' outputs. Those that are not enabled may read anything.
    enables : thermometer(In, max_bits)
        The comparators that ``bits`` needs, from ``ComparatorEnables``.
    bits : In(range(max_bits + 1))
        The resolution.
    late_bits : In(range(max_bits + 1))
        ``bits`` as it was ``latency − 1`` clocks before. All back ends share one delay line for it.
    correct : In(1)
        Bubbles are to be corrected.
    code : Out(max_bits)
        The result in offset binary, from 0 to ``2**bits − 1``.
    bubble : Out(1)
        Correction changed a comparator.
    """

    BUBBLE_LATENCY = _GATING + BubbleCorrector.CHANGED_LATENCY

    def __init__(self, max_bits: int) -> None:
        self.max_bits = max_bits
        self._encoder = ThermometerEncoder(max_bits)
        self.latency = _GATING + BubbleCorrector.LATENCY + self._encoder.latency + _SHIFTING
        super().__init__(
            {
                "comparators": thermometer(In, max_bits),
                "enables": thermometer(In, max_bits),
                "bits": In(range(max_bits + 1)),
                "late_bits": In(range(max_bits + 1)),
                "correct": In(1),
                "code": Out(max_bits),
                "bubble": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.corrector = corrector = BubbleCorrector(self.max_bits)
        m.submodules.encoder = encoder = self._encoder

        for index, (word, enable) in enumerate(zip(self.comparators, self.enables, strict=True)):
            gated = word & enable
            if index == 0:
                gated |= 1  # Tap 0 is the bottom of the ladder, which every voltage reaches.
            m.d.comb += [
                corrector.i[index].eq(delay(m, gated, f"gated_{index}", _GATING)),
                encoder.i[index].eq(corrector.o[index]),
            ]
        unused_bits = (self.max_bits - self.late_bits)[: len(self.bits)]
        m.d.comb += [
            corrector.bits.eq(
                delay(m, Mux(self.correct, self.bits, 0), "correction_bits", _GATING)
            ),
            self.code.eq(delay(m, encoder.o >> unused_bits, "result", _SHIFTING)),
            self.bubble.eq(corrector.changed),
        ]
        return m
