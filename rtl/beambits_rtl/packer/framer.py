"""A block's words between its header and its trailer. ``docs/closed-loop.md`` specifies them."""

from amaranth import C, Cat, Module, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from beambits.base.formats import HEADER_SYNC, PACKED_VERSION, TRAILER_SYNC
from beambits_rtl.design import Design
from beambits_rtl.pipeline import axi_stream

_FRAME_BYTES = 16


def frame_words(design: Design) -> int:
    """The number of words in a header's fixed part, and in a trailer."""
    return -(-_FRAME_BYTES // design.word_bytes)


def chain_row(design: Design) -> data.StructLayout:
    """The bits and scales of a word's chains. ``last`` is on a block's last such word."""
    return data.StructLayout({"word": 8 * design.word_bytes, "last": 1, "number": 32})


def code_word(design: Design) -> data.StructLayout:
    """A word of packed codes. ``damaged`` and ``samples`` are valid on a block's ``last`` word."""
    return data.StructLayout(
        {"word": 8 * design.word_bytes, "last": 1, "damaged": 1, "samples": 32}
    )


class Framer(wiring.Component):
    """The packer's last stage, which puts a header and a trailer around each block's words.

    The framer sends a word on every clock for which it has one. ``o`` comes from registers, so a
    word is offered one clock after it is taken. Header and trailer are little-endian, and are
    bit-exact with those of ``beambits.files.packed``.

    Members
    -------
    rows : In(stream.Signature(chain_row(design)))
        The chains' bits and scales for the header, a row at a time.
    codes : In(stream.Signature(code_word(design)))
        The block's packed codes, a word at a time.
    o : Out(axi_stream(8 * word_bytes))
        The packets, with ``tlast`` on the last word of each.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        super().__init__(
            {
                "rows": In(stream.Signature(chain_row(design))),
                "codes": In(stream.Signature(code_word(design))),
                "o": Out(axi_stream(8 * design.word_bytes)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design, o = self.design, self.o
        row = self.rows.payload
        code = self.codes.payload
        number = Signal.like(row.number, name="number", reset_less=True)
        samples = Signal.like(code.samples, name="samples", reset_less=True)
        damaged = Signal(reset_less=True)
        shift = design.word_bytes.bit_length() - 1
        fixed = bytes([PACKED_VERSION, shift]) + design.max_chains.to_bytes(2, "little")
        header = Cat(_constant(HEADER_SYNC + fixed), row.number)
        trailer = Cat(_constant(TRAILER_SYNC), damaged, C(PACKED_VERSION, 7), samples, number)

        part = Signal(range(frame_words(design)))
        is_last_part = part == frame_words(design) - 1
        has_room = ~o.tvalid | o.tready
        word = Signal.like(o.tdata, reset_less=True)
        m.d.comb += o.tdata.eq(word)
        with m.If(has_room):
            m.d.sync += [o.tvalid.eq(0), o.tlast.eq(0)]
        with m.FSM():
            with m.State("Header"), m.If(has_room):
                m.d.sync += [word.eq(header.word_select(part, len(word))), number.eq(row.number)]
                with m.If(self.rows.valid):
                    m.d.sync += [o.tvalid.eq(1), part.eq(part + 1)]
                    with m.If(is_last_part):
                        m.next = "Chains"
            with m.State("Chains"), m.If(has_room):
                m.d.comb += self.rows.ready.eq(1)
                m.d.sync += [word.eq(row.word), o.tvalid.eq(self.rows.valid)]
                with m.If(self.rows.valid & row.last):
                    m.next = "Codes"
            with m.State("Codes"), m.If(has_room):
                m.d.comb += self.codes.ready.eq(1)
                m.d.sync += [word.eq(code.word), o.tvalid.eq(self.codes.valid)]
                m.d.sync += [samples.eq(code.samples), damaged.eq(code.damaged)]
                with m.If(self.codes.valid & code.last):
                    m.next = "Trailer"
            with m.State("Trailer"), m.If(has_room):
                m.d.sync += [word.eq(trailer.word_select(part, len(word))), part.eq(part + 1)]
                m.d.sync += [o.tvalid.eq(1), o.tlast.eq(is_last_part)]
                with m.If(is_last_part):
                    m.next = "Header"
        return m


def _constant(text: bytes) -> Value:
    return C(int.from_bytes(text, "little"), 8 * len(text))
