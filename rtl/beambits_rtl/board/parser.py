"""From the words of a datagram to a header that can be trusted."""

from amaranth import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.board.crc import Crc32
from beambits_rtl.board.packets import (
    CRC_RESIDUE,
    HEADER,
    HEADER_WORDS,
    MOST_WORDS,
    VERSION,
    Operation,
)
from beambits_rtl.board.streams import DATAGRAMS, PEER, PLACE
from beambits_rtl.pipeline import delay

PARSED = wiring.Signature(
    {
        "header": Out(HEADER),
        "peer": Out(PEER),
        "index": Out(PLACE["word"].shape),
        "word": Out(32),
        "payload": Out(1),
        "sound": Out(1),
    }
)
"""``payload`` marks each ``word`` after the header, before anything is known of its soundness.
``sound`` pulses after the last, and the header and the peer then hold for that clock."""


class Parser(wiring.Component):
    """The request parser, which checks each datagram's CRC, length and operation.

    The parser takes a word on every clock. Each word is on ``o`` one clock later, and the verdict
    comes one clock after the last word. A datagram of another version is sound if its CRC is, so
    that its sender can be told of this version. ``docs/protocol.md`` specifies the format.

    Members
    -------
    i : In(DATAGRAMS)
        The received UDP payloads, in 32-bit words.
    o : Out(PARSED)
        The header, the sender, the words of the payload, and the strobe ``sound``.
    bad : Out(1)
        A pulse comes in place of ``o.sound`` for a datagram that fails a check.
    """

    def __init__(self) -> None:
        super().__init__({"i": In(DATAGRAMS), "o": Out(PARSED), "bad": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        beat, header = self.i.payload, self.o.header
        longest = HEADER_WORDS + MOST_WORDS + 1
        seen = Signal(range(longest + 2))  # Stops at one too many.
        words = Signal.like(seen)
        m.submodules.crc = crc = Crc32()
        m.d.comb += [
            self.i.ready.eq(1),
            crc.start.eq(self.i.valid & (seen == 0)),
            crc.valid.eq(self.i.valid),
            crc.word.eq(beat.word),
        ]
        with m.If(self.i.valid):
            m.d.sync += [self.o.peer.eq(beat.peer), self.o.word.eq(beat.word)]
            m.d.sync += self.o.index.eq(seen - HEADER_WORDS)
            with m.If(seen < HEADER_WORDS):
                m.d.sync += header.eq(Cat(header.as_value()[32:], beat.word))
            with m.If(beat.last):
                m.d.sync += [seen.eq(0), words.eq(seen + 1)]
            with m.Elif(seen < longest):
                m.d.sync += seen.eq(seen + 1)
        m.d.sync += self.o.payload.eq(self.i.valid & (seen >= HEADER_WORDS))

        summary = header.summary
        whole = (words == summary.count + HEADER_WORDS + 1) & (summary.count <= MOST_WORDS)
        in_pairs = (summary.kind != Operation.ACCESS) | ~summary.count[0]
        known = whole & in_pairs & (summary.kind <= max(Operation))
        intact = (crc.value == CRC_RESIDUE) & (words > HEADER_WORDS)
        sound = intact & (known | (header.version != VERSION))
        ended = delay(m, self.i.valid & beat.last, "ended", reset=True)
        m.d.comb += [self.o.sound.eq(ended & sound), self.bad.eq(ended & ~sound)]
        return m
