"""The packer, assembled."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import fifo, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from beambits.base.formats import SCALE_BITS
from beambits_rtl.converter.core import block_tags, code_stream
from beambits_rtl.design import Design
from beambits_rtl.packer.framer import Framer, chain_row, code_word, frame_words
from beambits_rtl.packer.gearbox import Gearbox
from beambits_rtl.packer.joiner import Joiner
from beambits_rtl.pipeline import axi_stream, delay

_NOTICE = 3  # Beats that may still be taken, or be on their way in, once a queue is seen to fill.


class CodePacker(wiring.Component):
    """The packer, which makes a packet of each block of codes, with only the bits in use.

    The codes' pipeline never stalls. It ends in a queue, where the codes wait while the header
    leaves. So a beat is taken on every clock for as long as packets have no more words than blocks
    have beats. An idle packer offers a header's first word three clocks after it takes the block's
    first beat.

    ``docs/packed.md`` specifies the packets, which are bit-exact with those of
    ``beambits.files.packed``.

    Members
    -------
    i : In(code_stream(design))
        Blocks of codes, with each lane's resolution in ``tuser``.
    scales : In(8 * lanes)
        Each lane's scale for the beat on ``i``. Those of a block's first sample go into its header.
    block : In(block_tags(design))
        The tags of the block on ``i``, for its header and its trailer.
    o : Out(axi_stream(8 * word_bytes))
        The packets, with ``tlast`` on the last word of each.
    empty : Out(1)
        All that was taken has left, and no block is open.

    Attributes
    ----------
    rows : fifo.SyncFIFOBuffered
        The queue of the chains' bits and scales.
    codes : fifo.SyncFIFOBuffered
        The queue of the codes' words.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        self._joiner = Joiner(design)
        self._gearbox = Gearbox(design)
        self._latency = self._joiner.latency + self._gearbox.latency
        self.rows = _queue(chain_row(design).size, design.rows, 0)
        backlog = design.rows + 2 * frame_words(design)
        self.codes = _queue(code_word(design).size, backlog, self._latency)
        super().__init__(
            {
                "i": In(code_stream(design)),
                "scales": In(design.lanes * SCALE_BITS),
                "block": In(block_tags(design)),
                "o": Out(axi_stream(8 * design.word_bytes)),
                "empty": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design, i = self.design, self.i
        m.submodules.joiner = joiner = self._joiner
        m.submodules.gearbox = gearbox = self._gearbox
        m.submodules.rows = rows = self.rows
        m.submodules.codes = codes = self.codes
        m.submodules.framer = framer = Framer(design)
        taken = i.tvalid & i.tready
        latency = self._latency
        row, in_first_sample, in_block = self._place(m, taken)
        wraps = row == design.rows - 1
        m.d.comb += [
            joiner.codes.eq(i.tdata),
            joiner.bits.eq(i.tuser),
            gearbox.i.eq(joiner.o),
            gearbox.pairs.eq(joiner.pairs),
            gearbox.valid.eq(delay(m, taken, "joined", joiner.latency, reset=True)),
            gearbox.last.eq(delay(m, i.tlast, "joined_last", joiner.latency)),
        ]

        chains = Cat(
            Cat(i.tuser.word_select(lane, 8), self.scales.word_select(lane, SCALE_BITS))
            for lane in range(design.lanes)
        )
        begins = delay(m, taken & (row == 0), "begins", latency - 1, reset=True)
        samples = Signal(32)  # A block's count is here on the clock of its last word.
        m.d.sync += samples.eq(Mux(gearbox.o_last, begins, samples + begins))
        damaged = delay(m, self.block.damaged, "packed_damaged", latency)
        m.d.comb += [
            rows.w_en.eq(taken & in_first_sample),
            rows.w_data.eq(Cat(chains, wraps | i.tlast, self.block.number)),
            codes.w_en.eq(gearbox.o_valid),
            codes.w_data.eq(Cat(gearbox.o, gearbox.o_last, damaged, samples)),
        ]
        has_room = _has_room(rows, 0) & _has_room(codes, latency)
        m.d.comb += i.tready.eq(delay(m, has_room, "has_room", 2, reset=True))
        for queue, port in ((rows, framer.rows), (codes, framer.codes)):
            m.d.comb += [port.p.eq(queue.r_data), port.valid.eq(queue.r_rdy)]
            m.d.comb += queue.r_en.eq(port.ready)
        wiring.connect(m, framer.o, wiring.flipped(self.o))

        blocks = Signal(range(rows.depth + 3))  # That have begun, and not left.
        leaves = self.o.tvalid & self.o.tready & self.o.tlast
        m.d.sync += blocks.eq(blocks + (taken & ~in_block) - leaves)
        m.d.comb += self.empty.eq(blocks == 0)
        return m

    def _place(self, m: Module, taken: Value) -> tuple[Value, Value, Value]:
        """The row of the beat on ``i``, and whether it is in a first sample and an open block."""
        row = Signal(range(self.design.rows))
        in_first_sample = Signal(init=1)
        in_block = Signal()
        last = self.i.tlast
        wraps = row == self.design.rows - 1
        with m.If(taken):
            m.d.sync += [
                row.eq(Mux(last | wraps, 0, row + 1)),
                in_first_sample.eq(last | (in_first_sample & ~wraps)),
                in_block.eq(~last),
            ]
        return row, in_first_sample, in_block


def _queue(width: int, backlog: int, latency: int) -> fifo.SyncFIFOBuffered:
    """A queue that holds ``backlog`` entries with no stall, behind a pipeline of ``latency``."""
    depth = 2 ** ceil_log2(backlog + latency + 2 * _NOTICE)
    return fifo.SyncFIFOBuffered(width=width, depth=depth + 1)


def _has_room(queue: fifo.SyncFIFOBuffered, latency: int) -> Value:
    """Whether ``queue`` can hold all that may still come through a pipeline of ``latency``."""
    return queue.level < queue.depth - latency - _NOTICE
