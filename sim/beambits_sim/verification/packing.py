"""The properties of the packer, with a reader that stalls as it likes."""

from dataclasses import replace

from amaranth import C, Cat, Module, Mux, ResetSignal, Signal, Value
from amaranth.hdl import Assert, Assume, Cover

from beambits_rtl import Design
from beambits_rtl.packer.code_packer import CodePacker
from beambits_rtl.packer.framer import frame_words
from beambits_rtl.packer.order import SampleOrder
from beambits_rtl.pipeline import delay

_DESIGN = Design(max_chains=2, max_bits=3, lanes=2, converter="binary", closed_loop=True)


def _inputs(dut: CodePacker) -> list[Signal]:
    return [dut.i.tvalid, dut.i.tlast, dut.i.tdata, dut.i.tuser, dut.block.damaged, dut.o.tready]


def back_pressure(m: Module) -> list[Signal]:
    """No queue of the packer overflows, and a word that leaves one is offered until it is taken."""
    m.submodules.dut = dut = CodePacker(_DESIGN)
    o = dut.o
    was_stalled = delay(m, dut.o.tvalid & ~dut.o.tready, "stalled", reset=True)
    offer = Cat(o.tdata, o.tlast)
    m.d.comb += Assume(~ResetSignal())
    m.d.sync += Assert(~was_stalled | (o.tvalid & (offer == delay(m, offer, "offered"))))
    for name, queue in (("rows", dut.rows), ("codes", dut.codes)):
        leaves = queue.r_en & queue.r_rdy
        word = delay(m, queue.r_data[: len(o.tdata)], f"{name}_word")
        m.d.sync += [Assert(~queue.w_en | queue.w_rdy), Assert(~leaves | ~o.tvalid | o.tready)]
        with m.If(delay(m, leaves, f"{name}_left", reset=True)):
            m.d.sync += Assert(o.tvalid & (o.tdata == word))
    m.d.sync += Cover(was_stalled & dut.i.tvalid & ~dut.i.tready & dut.rows.level[2])
    return [*_inputs(dut), dut.scales]


def packing(m: Module, design: Design = _DESIGN) -> list[Signal]:
    """Each bit of a block's codes leaves once, in its place, in a packet of the right length."""
    m.submodules.dut = dut = CodePacker(design)
    i, o = dut.i, dut.o
    width = len(dut.o.tdata)
    # The solver picks one bit of one of the first two blocks, so this holds for them all.
    picked = Signal(8)
    place = Signal(7)
    block = Signal()
    with m.If(~delay(m, C(1), "started")):
        m.d.sync += Cat(place, block).eq(picked)
    m.d.comb += Assume(~ResetSignal())

    beat, length = _side_by_side(m, dut)
    entered = Signal(5)  # The blocks that have entered.
    total = Signal(10)  # The bits of the picked block that have entered.
    bit = Signal()  # The value of the picked bit.
    with m.If(i.tvalid & i.tready):
        m.d.sync += entered.eq(entered + i.tlast)
        with m.If(entered == block):
            m.d.sync += total.eq(total + length)
            with m.If(total <= place):
                m.d.sync += bit.eq(beat >> (place - total)[:7])

    left = Signal(2)  # The packets that have left.
    word = Signal(5)  # The index of the word on offer, within its packet.
    first = frame_words(design) + 1  # The index of a packet's first word of codes.
    was_stalled = delay(m, o.tvalid & ~o.tready, "stalled", reset=True)
    words = Mux(total == 0, 1, (total + width - 1) // width)
    with m.If(o.tvalid & o.tready):
        m.d.sync += [left.eq(left + o.tlast), word.eq(Mux(o.tlast, 0, word + 1))]
        with m.If((left == block) & (word == first + place // width) & (word < first + words)):
            m.d.sync += Assert(o.tdata.bit_select(place % width, 1) == bit)
            m.d.sync += Cover(bit & (place > width) & was_stalled)
        with m.If((left == block) & o.tlast):
            m.d.sync += Assert((entered > block) & (word + 1 == first + words + first - 1))
            m.d.sync += Cover(total == 0)
    return [*_inputs(dut), picked]


def packing_of_two(m: Module) -> list[Signal]:
    """The claim ``packing`` holds at two samples a clock."""
    return packing(m, replace(_DESIGN, max_chains=1, lanes=1, samples_per_clock=2))


def sample_order(m: Module) -> list[Signal]:
    """At two samples a clock, three rows that take turns leave in the order of their samples."""
    design = replace(_DESIGN, max_chains=3, lanes=1, samples_per_clock=2)
    m.submodules.dut = dut = SampleOrder(design)
    row, turn = Signal(range(3)), Signal(2)  # Of the next beat to come.
    with m.If(dut.i.valid):
        m.d.sync += [row.eq(Mux(row == 2, 0, row + 1)), turn.eq(turn + (row == 2))]
    # Each code is its own place in the packet, and each resolution is its row.
    places = [(6 * turn + 3 * sample + row)[:5] for sample in range(2)]
    m.d.comb += [
        Assume(~ResetSignal()),
        dut.ends_turn.eq(row == 2),
        dut.i.codes.eq(Cat(Cat(place, C(0, 11)) for place in places)),
        dut.i.bits.eq(row),
    ]
    place = Signal(range(24))  # Of the next code to leave.
    with m.If(dut.o.valid):
        m.d.sync += [place.eq(Mux(place == 22, 0, place + 2)), Cover(place == 16)]
        m.d.sync += Assert(dut.o.begins == (place % 6 == 0))
        for part in range(2):
            m.d.sync += Assert(dut.o.codes.word_select(part, 16) == place + part)
            m.d.sync += Assert(dut.o.bits.word_select(part, 8) == (place + part) % 3)
    return [dut.i.valid]


def _side_by_side(m: Module, dut: CodePacker) -> tuple[Value, Value]:
    """The beat at the input as the format has it, and its length."""
    beat = C(0)
    length = C(0)
    for at in range(2 * dut.design.slots):
        code = dut.i.tdata.word_select(at, 8)
        bits = dut.i.tuser.word_select(at // 2 % dut.design.lanes, 8)
        m.d.comb += Assume((bits <= _DESIGN.max_bits) & (code >> bits == 0))
        beat = (beat | code << length)[: len(dut.o.tdata)]
        length = (length + bits[:3])[:5]
    return beat, length
