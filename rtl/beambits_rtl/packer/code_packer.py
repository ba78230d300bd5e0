"""The packer, assembled."""

from typing import Any

from amaranth import C, Cat, Module, Mux, Signal, Value
from amaranth.lib import fifo, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2, exact_log2

from beambits.base.formats import SCALE_BITS
from beambits_rtl.converter.converter import block_tags, code_stream
from beambits_rtl.design import Design
from beambits_rtl.packer.framer import Framer, chain_row, code_word, frame_words
from beambits_rtl.packer.gearbox import Gearbox
from beambits_rtl.packer.joiner import Joiner
from beambits_rtl.packer.order import SampleOrder, ordered_beat
from beambits_rtl.pipeline import axi_stream, delay

_NOTICE = 3  # Beats that may still be taken, or be on their way in, once a queue is seen to fill.


class CodePacker(wiring.Component):
    """The packer, which makes a packet of each block of codes, with only the bits in use.

    The codes' pipeline never stalls. It ends in a queue, where the codes wait while the header
    leaves. So a beat is taken on every clock for as long as packets have no more words than blocks
    have beats. An idle packer offers a header's first word three clocks after it takes the block's
    first beat.

    ``docs/closed-loop.md`` specifies the packets, which are bit-exact with those of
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
        self._order = (
            SampleOrder(design) if min(design.rows, design.samples_per_clock) > 1 else None
        )
        self._latency = self._joiner.latency + self._gearbox.latency
        self._underway = self._latency + (self._order.most_held if self._order else 0)
        self.rows = _queue(chain_row(design).size, design.rows, 0)
        backlog = design.rows + 2 * frame_words(design)
        self.codes = _queue(code_word(design).size, backlog, self._underway)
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
        ends_turn = (row == design.rows - 1) | i.tlast
        beat = self._in_order(m, taken, row, ends_turn)
        m.d.comb += [
            joiner.codes.eq(beat.codes),
            joiner.bits.eq(beat.bits),
            gearbox.i.eq(joiner.o),
            gearbox.pairs.eq(joiner.pairs),
            gearbox.valid.eq(delay(m, beat.valid, "joined", joiner.latency, reset=True)),
            gearbox.last.eq(delay(m, beat.last, "joined_last", joiner.latency)),
        ]

        self._list_chains(m, taken & in_first_sample, row, ends_turn)
        begins = delay(m, beat.valid & beat.begins, "begins", latency - 1, reset=True)
        places = exact_log2(design.samples_per_clock)
        turns = Signal(32 - places)  # A block's count is here on the clock of its last word.
        m.d.sync += turns.eq(Mux(gearbox.o_last, begins, turns + begins))
        damaged = delay(m, beat.damaged, "packed_damaged", latency)
        m.d.comb += [
            codes.w_en.eq(gearbox.o_valid),
            codes.w_data.eq(Cat(gearbox.o, gearbox.o_last, damaged, C(0, places), turns)),
        ]
        has_room = _has_room(rows, 0) & _has_room(codes, self._underway)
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

    def _in_order(self, m: Module, taken: Value, row: Value, ends_turn: Value) -> Any:
        """Returns the beats in a packet's order, as an interface of ``ordered_beat``."""
        beat = ordered_beat(self.design).create(path=("beat",))
        m.d.comb += [
            beat.valid.eq(taken),
            beat.begins.eq(row == 0),
            beat.last.eq(self.i.tlast),
            beat.damaged.eq(self.block.damaged),
            beat.codes.eq(self.i.tdata),
            beat.bits.eq(self.i.tuser.replicate(self.design.samples_per_clock)),
        ]
        if not self._order:
            return beat
        m.submodules.order = order = self._order
        wiring.connect(m, beat, order.i)
        m.d.comb += order.ends_turn.eq(ends_turn)
        return order.o

    def _list_chains(self, m: Module, lists: Value, row: Value, ends_turn: Value) -> None:
        """Queues the chains' bits and scales. A word holds as many rows as a beat has samples."""
        word = Cat(
            Cat(self.i.tuser.word_select(lane, 8), self.scales.word_select(lane, SCALE_BITS))
            for lane in range(self.design.lanes)
        )
        is_whole, in_a_word = C(1), self.design.samples_per_clock
        if self._order:
            place = row[: exact_log2(in_a_word)]
            earlier = Signal(in_a_word * len(word), name="earlier_rows")
            word = earlier | Cat(Mux(place == at, word, 0) for at in range(in_a_word))
            is_whole = ends_turn | (place == in_a_word - 1)
            with m.If(lists):
                m.d.sync += earlier.eq(Mux(is_whole, 0, word))
        entry = chain_row(self.design)(self.rows.w_data)
        m.d.comb += [
            self.rows.w_en.eq(lists & is_whole),
            entry.word.eq(word),
            entry.last.eq(ends_turn),
            entry.number.eq(self.block.number),
        ]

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
