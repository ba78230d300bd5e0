"""From answers to datagrams."""

from amaranth import C, Cat, Module, Mux, Signal
from amaranth.lib import fifo, wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.board.crc import Crc32
from beambits_rtl.board.packets import (
    HEADER,
    HEADER_WORDS,
    IDENTITY,
    SUMMARY,
    VERSION,
    WINDOW,
    Status,
)
from beambits_rtl.board.streams import ANSWERS, DATAGRAMS, SLOT_READER

_IDENTITY_WORDS = IDENTITY.size // 32


class Sender(wiring.Component):
    """The reply sender, which queues answers and sends each with its header and CRC.

    An idle sender offers a datagram's first word two clocks after it takes the answer. Once a
    datagram has begun there is a word on every clock, since a frame cannot pause.
    ``docs/protocol.md`` specifies the format.

    Members
    -------
    i : In(ANSWERS)
        What to send, and to whom.
    identity : In(IDENTITY)
        The payload of every notice.
    kept : Out(SLOT_READER)
        The read port of the replies' slots.
    o : Out(DATAGRAMS)
        The UDP payloads to send, in 32-bit words.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "i": In(ANSWERS),
                "identity": In(IDENTITY),
                "kept": Out(SLOT_READER),
                "o": Out(DATAGRAMS),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        layout = self.i.payload.shape()
        m.submodules.queue = queue = fifo.SyncFIFO(width=layout.size, depth=2 * WINDOW)
        m.submodules.crc = crc = Crc32()
        answer, beat = layout(queue.r_data), self.o.payload
        summary = Signal(SUMMARY)
        is_notice = answer.status != Status.DONE
        m.d.comb += [
            queue.w_en.eq(self.i.valid),
            queue.w_data.eq(self.i.payload),
            self.i.ready.eq(queue.w_rdy),
            self.kept.place.slot.eq(answer.number),
            summary.eq(self.kept.summary),
            crc.word.eq(beat.word),
        ]
        with m.If(is_notice):
            m.d.comb += [summary.kind.eq(answer.status), summary.last.eq(0)]
            m.d.comb += summary.count.eq(_IDENTITY_WORDS)

        # The header, and a notice's payload, leave through a shift register.
        header = Cat(C(VERSION, 8), summary, answer.session, answer.number)
        opening = Signal(HEADER.size + IDENTITY.size)
        from_memory = Signal()
        sent, words = Signal.like(self.kept.place.word), Signal.like(self.kept.place.word)
        m.d.comb += [
            beat.word.eq(Mux(from_memory, self.kept.word, opening[:32])),
            beat.bytes.eq((words + 1).shift_left(2)),
            self.kept.place.word.eq(sent - (HEADER_WORDS - 1)),  # The word after this one.
        ]
        with m.FSM():
            with m.State("Idle"), m.If(queue.r_rdy):
                m.d.comb += crc.start.eq(1)
                m.d.sync += [opening.eq(Cat(header, self.identity)), beat.peer.eq(answer.peer)]
                m.d.sync += [words.eq(HEADER_WORDS + summary.count), sent.eq(0)]
                m.d.sync += from_memory.eq(0)
                m.next = "Words"
            with m.State("Words"):
                m.d.comb += self.o.valid.eq(1)
                with m.If(self.o.ready):
                    m.d.comb += [crc.valid.eq(1), self.kept.read.eq(1)]
                    m.d.sync += [sent.eq(sent + 1), opening.eq(opening[32:])]
                    m.d.sync += from_memory.eq(~is_notice & (sent >= HEADER_WORDS - 1))
                    with m.If(sent + 1 == words):
                        m.next = "Crc"
            with m.State("Crc"):
                is_empty = words == HEADER_WORDS
                m.d.comb += [self.o.valid.eq(1), beat.word.eq(crc.value), beat.last.eq(~is_empty)]
                with m.If(self.o.ready):
                    m.d.comb += queue.r_en.eq(1)
                    m.next = "Idle"
                    with m.If(is_empty):
                        m.next = "Padding"
            # Beyond the stated length. LiteEth pads only every other frame of 58 bytes.
            with m.State("Padding"):
                m.d.comb += [self.o.valid.eq(1), beat.word.eq(0), beat.last.eq(1)]
                with m.If(self.o.ready):
                    m.next = "Idle"
        return m
