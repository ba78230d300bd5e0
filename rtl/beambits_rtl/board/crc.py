"""Ethernet's CRC, which is also zlib's, at a word a clock."""

import zlib

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

_ONES = 2**32 - 1


class Crc32(wiring.Component):
    """Ethernet's CRC-32, bit-exact with ``zlib.crc32``.

    The unit takes one word a clock, with a latency of one clock. Amaranth's own CRC has a cell for
    each of a thousand XORs. With one masked parity for each bit, the simulated board builds and
    runs far faster.

    Members
    -------
    start : In(1)
        Forgets all earlier words. A word may be ``valid`` on the same clock.
    valid : In(1)
        ``word`` is to be added.
    word : In(32)
        Four bytes, with the first lowest.
    value : Out(32)
        The CRC of the words since ``start``.
    """

    def __init__(self) -> None:
        super().__init__({"start": In(1), "valid": In(1), "word": In(32), "value": Out(32)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # The step is linear in the register XOR the word, so the images of single bits define it.
        images = [zlib.crc32((1 << bit).to_bytes(4, "little"), _ONES) ^ _ONES for bit in range(32)]
        masks = [
            sum((image >> out & 1) << bit for bit, image in enumerate(images)) for out in range(32)
        ]
        mixed = Signal(32)
        m.d.comb += mixed.eq(~Mux(self.start, 0, self.value) ^ self.word)
        with m.If(self.valid):
            m.d.sync += self.value.eq(~Cat((mixed & mask).xor() for mask in masks))
        with m.Elif(self.start):
            m.d.sync += self.value.eq(0)
        return m
