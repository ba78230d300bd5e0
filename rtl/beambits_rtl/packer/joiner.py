"""The codes of a beat, side by side with no gaps."""

from typing import NamedTuple

from amaranth import C, Cat, Module, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.design import Design
from beambits_rtl.pipeline import delay

_PLACES_A_CLOCK = 3  # Bits of a shift's amount. More would be more than three levels of logic.


def shift_latency(most: int) -> int:
    """The latency of :func:`shifted` in clocks, for shifts of up to ``most`` pairs of bits."""
    return -(-most.bit_length() // _PLACES_A_CLOCK)


def shifted(m: Module, value: Value, pairs: Value, most: int, name: str) -> Value:
    """``value`` moved up by 0 to ``most`` pairs of bits, ``shift_latency(most)`` clocks later."""
    pairs = pairs[: most.bit_length()]
    width = len(value) + 2 * most
    for stage in range(shift_latency(most)):
        amount = Cat(C(0, 1 + stage * _PLACES_A_CLOCK), pairs[:_PLACES_A_CLOCK])
        value = delay(m, (value << amount)[:width], f"{name}_{stage}")
        pairs = pairs[_PLACES_A_CLOCK:]
        if len(pairs):
            pairs = delay(m, pairs, f"{name}_rest_{stage}")
    return value


class _Field(NamedTuple):
    """A run of bits of variable length. Bits of ``value`` above ``2 * pairs`` are 0."""

    value: Value
    pairs: Value


class Joiner(wiring.Component):
    """A tree of shifters, which puts the codes of a beat side by side with no gaps.

    The joiner takes one beat a clock and never stalls. Its outputs follow by ``latency`` clocks,
    which is 4 with four slots of 7 bits. I and Q have the same resolution, so every length is even.
    The bit order is that of ``beambits.files.packed``.

    Members
    -------
    codes : In(16 * slots)
        Each slot's I and then Q code, in a byte each.
    bits : In(8 * slots)
        Each slot's resolution, in a byte.
    o : Out(2 * slots * max_bits)
        The joined codes, with slot 0's I lowest and zeros above the last.
    pairs : Out(range(slots * max_bits + 1))
        Half the number of bits in use on ``o``.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        most = design.slots * design.max_bits
        self._halves = [design.max_bits << level for level in range(design.slots.bit_length() - 1)]
        self.latency = 1 + sum(map(shift_latency, self._halves))
        super().__init__(
            {
                "codes": In(16 * design.slots),
                "bits": In(8 * design.slots),
                "o": Out(2 * most),
                "pairs": Out(range(most + 1)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design = self.design
        fields = []
        for slot in range(design.slots):
            i = self.codes.word_select(2 * slot, 8)[: design.max_bits]
            q = self.codes.word_select(2 * slot + 1, 8)[: design.max_bits]
            bits = self.bits.word_select(slot, 8)[: design.resolution_width]
            both = delay(m, (i | q << bits)[: 2 * design.max_bits], f"slot_{slot}")
            fields.append(_Field(both, delay(m, bits, f"pairs_{slot}")))
        for most in self._halves:
            fields = [
                _joined(m, low, high, most, f"joined_{most}_{at}")
                for at, (low, high) in enumerate(zip(fields[::2], fields[1::2], strict=True))
            ]
        m.d.comb += [self.o.eq(fields[0].value), self.pairs.eq(fields[0].pairs)]
        return m


def _joined(m: Module, low: _Field, high: _Field, most: int, name: str) -> _Field:
    """``high`` placed just above ``low``, which has at most ``most`` pairs of bits."""
    latency = shift_latency(most)
    value = delay(m, low.value, f"{name}_low", latency)
    value |= shifted(m, high.value, low.pairs, most, f"{name}_high")
    return _Field(value, delay(m, low.pairs + high.pairs, f"{name}_pairs", latency))
