"""The resistor ladder's taps, their enables, and the comparator bank.

Bit k of a thermometer code is comparator k, from 1 to ``2**max_bits − 1``. A code is kept as a
list of words of at most 64 bits, lowest first, which simulators hold in machine registers.
"""

from amaranth import C, Module, Mux
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits.base.formats import SAMPLE_BITS

WORD_BITS = 64


def thermometer(flow: wiring.Flow, max_bits: int) -> wiring.Member:
    """A port that carries one bit for each tap."""
    width = min(WORD_BITS, 2**max_bits)
    return flow(width).array(2**max_bits // width)


def taps(bits: int, max_bits: int) -> list[int]:
    """The words of a mask with every ``2**(max_bits − bits)``-th tap set, tap 0 included."""
    mask = sum(1 << tap for tap in range(0, 2**max_bits, 2 ** (max_bits - bits)))
    return [mask >> at & 2**WORD_BITS - 1 for at in range(0, 2**max_bits, WORD_BITS)]


class ComparatorEnables(wiring.Component):
    """A decoder from a resolution to the ``2**bits − 1`` evenly spaced comparators that it needs.

    The decoder is combinational. It enables the comparators that ``beambits.frontend.flash.decode``
    reads.

    Members
    -------
    bits : In(range(max_bits + 1))
        The resolution.
    o : thermometer(Out, max_bits)
        Bit k enables comparator k. Bit 0 is always 0.
    """

    def __init__(self, max_bits: int) -> None:
        self.max_bits = max_bits
        super().__init__({"bits": In(range(max_bits + 1)), "o": thermometer(Out, max_bits)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        with m.Switch(self.bits):
            for bits in range(1, self.max_bits + 1):
                mask = taps(bits, self.max_bits)
                mask[0] &= ~1  # Tap 0 is the bottom of the ladder, and has no comparator.
                with m.Case(bits):
                    m.d.comb += [word.eq(value) for word, value in zip(self.o, mask, strict=True)]
        return m


class ComparatorBank(wiring.Component):
    """A bank of ideal comparators, which stands in for the analog half of a flash ADC.

    The bank is combinational. With a back end it gives the codes of
    ``beambits.frontend.flash.ideal_codes``.

    Members
    -------
    voltage : In(16)
        The sample, in two's complement.
    o : thermometer(Out, max_bits)
        Bit k is 1 when the voltage is at least ``k · 2**(16 − max_bits) − 2**15``.
    """

    def __init__(self, max_bits: int) -> None:
        self.max_bits = max_bits
        super().__init__({"voltage": In(SAMPLE_BITS), "o": thermometer(Out, max_bits)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        level = self.voltage[-self.max_bits :] ^ (1 << self.max_bits - 1)
        width = len(self.o[0])
        within = level[: width.bit_length() - 1]
        word_index = level[width.bit_length() - 1 :]
        full = C(2**width - 1, width)
        for index, word in enumerate(self.o):
            reached = full >> ~within
            if index > 0:  # This is the word below's comparison, so the two can share it.
                reached = Mux(word_index > index - 1, reached, 0)
            if index < len(self.o) - 1:
                reached = Mux(word_index > index, full, reached)
            m.d.comb += word.eq(reached)
        return m
