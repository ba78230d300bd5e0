"""From beats of any length to whole words."""

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.design import Design
from beambits_rtl.packer.joiner import shift_latency, shifted
from beambits_rtl.pipeline import delay


class Gearbox(wiring.Component):
    """A gearbox, which packs beats of any even length into whole words, lowest bit first.

    The gearbox takes a beat on every clock, and never stalls. A block's last word follows its last
    beat by ``latency`` clocks, which is 5 with four slots, and is padded with zeros. Any other word
    leaves only when a bit spills over it, ``latency − 1`` clocks after that beat. So a block's
    first beat makes no word, and leaves its clock free for the last word of the block before. The
    bit order is that of ``beambits.files.packed``.

    Members
    -------
    i : In(2 * slots * max_bits)
        A beat from the joiner. Bits past its length must be 0.
    pairs : In(range(slots * max_bits + 1))
        The beat's length, in pairs of bits.
    valid : In(1)
        There is a beat on ``i``.
    last : In(1)
        The beat is the last of its block.
    o : Out(8 * word_bytes)
        A packed word.
    o_valid : Out(1)
        There is a word on ``o``.
    o_last : Out(1)
        The word is the last of its block.
    """

    def __init__(self, design: Design) -> None:
        # Both lengths are in pairs of bits.
        self._word_pairs = 4 * design.word_bytes
        most = design.slots * design.max_bits
        self.latency = 3 + shift_latency(self._word_pairs)
        super().__init__(
            {
                "i": In(2 * most),
                "pairs": In(range(most + 1)),
                "valid": In(1),
                "last": In(1),
                "o": Out(2 * self._word_pairs),
                "o_valid": Out(1),
                "o_last": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        word_pairs = self._word_pairs
        width = len(self.o)
        latency = 1 + shift_latency(word_pairs)
        fill = Signal(range(word_pairs + 1))
        total = fill + self.pairs
        is_over = total > word_pairs
        with m.If(self.valid):
            m.d.sync += fill.eq(Mux(self.last, 0, Mux(is_over, total - word_pairs, total)))
        beat = delay(m, self.i, "beat")
        placed = shifted(m, beat, delay(m, fill, "place"), word_pairs, "placed")
        spills = delay(m, self.valid & is_over, "spills", latency, reset=True)
        closing = delay(m, self.valid & self.last, "closing", latency + 1, reset=True)
        arrives = delay(m, self.valid, "arrives", latency, reset=True)

        held = Signal(width)
        joined = Mux(closing, 0, held) | placed[:width]
        with m.If(arrives):
            m.d.sync += held.eq(Mux(spills, placed[width:], joined))
        with m.Elif(closing):
            m.d.sync += held.eq(0)
        m.d.comb += self.o.eq(delay(m, Mux(closing, held, joined), "word"))
        m.d.sync += [self.o_valid.eq(spills | closing), self.o_last.eq(closing)]
        return m
