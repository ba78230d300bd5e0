"""The sample path, assembled."""

from collections.abc import Iterator

from amaranth import C, Cat, Module, Mux, Signal, Value
from amaranth.lib import data, fifo, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from beambits.base.formats import SCALE_BITS
from beambits_rtl.converter.adc import FlashBackEnd
from beambits_rtl.converter.ladder import ComparatorBank, ComparatorEnables
from beambits_rtl.converter.scaler import Scaler
from beambits_rtl.converter.shifter import Shifter
from beambits_rtl.design import Design
from beambits_rtl.pipeline import axi_stream, delay, sum_tree, tree_depth

_FAN_IN = 4
_BackEnd = FlashBackEnd | Shifter | Scaler


def sample_stream(design: Design) -> wiring.Signature:
    """A stream of samples, with each slot's I and then Q input: voltages or thermometer codes."""
    return axi_stream(2 * design.slots * design.input_width)


def code_stream(design: Design) -> wiring.Signature:
    """A stream of each slot's I and Q code, with each lane's bits in ``tuser``; a byte each."""
    return axi_stream(2 * design.slots * 8, design.lanes * 8)


RESERVATION = wiring.Signature({"is_free": In(1), "reserves": Out(1)})
"""A place in the converters' queue, as the one who reserves it sees it."""


def block_tags(design: Design) -> wiring.Signature:
    """The tags of each beat of a block: whether it is ``damaged``, and a closed loop's ``number``.

    The value of ``damaged`` on the block's last beat is the one that counts.
    """
    number = {"number": Out(32)} if design.closed_loop else {}
    return wiring.Signature({"damaged": Out(1)} | number)


def tallies(design: Design) -> wiring.Signature:
    """Returns the signature of one beat's counts, which all come on one clock before its codes."""
    adcs = 2 * design.slots
    members = {
        "comparator_cycles": Out(range(adcs * 2**design.max_bits)),
        "end_codes": Out(range(adcs + 1)),
        "bubbles": Out(range(adcs + 1)),
        "blocks": Out(1),
    }
    if design.closed_loop:
        members["clipped"] = Out(range(adcs + 1))
    return wiring.Signature(members)


class Converter(wiring.Component):
    """The sample path, with an I and a Q converter for each slot of a beat.

    The path takes one beat a clock. A beat's codes are offered ``4 + ⌈log₄ slots⌉`` clocks, plus
    the latency of one converter, after the beat is taken. That is 11 clocks in the default design,
    6 with binary converters and 10 in a closed loop.

    The pipeline never stalls. It ends in a queue, and ``i.tready`` is high while the queue has room
    for all that is on its way, so no ready signal depends on another within a clock. Codes are
    bit-exact with ``beambits.frontend.flash``, or in a closed loop with
    ``beambits.frontend.scaler``.

    Members
    -------
    i : In(sample_stream(design))
        The samples, as 16-bit two's-complement voltages or as thermometer codes.
    o : Out(code_stream(design))
        The codes in offset binary, with each lane's resolution.
    row : In(lanes * resolution_width)
        The resolutions for the beat on ``i``, with lane 0 lowest.
    correct : In(1)
        Bubbles in the beat on ``i`` are to be corrected.
    i_block : In(block_tags(design))
        The tags of the block on ``i``.
    o_block : Out(block_tags(design))
        The same tags, for the beat on ``o``.
    drain : In(1)
        The path offers nothing, and throws away what leaves the queue.
    empty : Out(1)
        No beat is on its way or in the queue.
    tallies : Out(tallies(design))
        What each beat adds to the counters.
    room : In(RESERVATION)
        With a look-ahead, a beat follows two clocks after its place is reserved.
    i_scales : In(8 * lanes)
        In a closed loop, each lane's scale for the beat on ``i``.
    o_scales : Out(8 * lanes)
        The same scales, for the beat on ``o``.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        members = {
            "i": In(sample_stream(design)),
            "o": Out(code_stream(design)),
            "row": In(design.lanes * design.resolution_width),
            "correct": In(1),
            "i_block": In(block_tags(design)),
            "o_block": Out(block_tags(design)),
            "drain": In(1),
            "empty": Out(1),
            "tallies": Out(tallies(design)),
        }
        if design.closed_loop:
            members["i_scales"] = In(design.lanes * SCALE_BITS)
            members["o_scales"] = Out(design.lanes * SCALE_BITS)
        if design.look_ahead:
            members["room"] = In(RESERVATION)
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design = self.design
        taken = self.i.tvalid if design.look_ahead else self.i.tvalid & self.i.tready
        row = delay(m, self.row, "beat_row")
        if design.converter == "binary":
            by_lane = [self._shifters(m, lane, row) for lane in range(design.lanes)]
        else:
            correct = delay(m, self.correct, "beat_correct")
            by_lane = [self._flash(m, lane, row, correct) for lane in range(design.lanes)]
        pairs = [adcs[at : at + 2] for at in range(0, len(by_lane[0]), 2) for adcs in by_lane]
        latency = 1 + pairs[0][0].latency

        valid = delay(m, taken, "converted", latency, reset=True)
        last = delay(m, self.i.tlast, "converted_last", latency)
        late_row = delay(m, row, "late_row", latency - 2)
        if design.converter == "flash":
            for lane, adcs in enumerate(by_lane):
                late_bits = late_row.word_select(lane, design.resolution_width)
                m.d.comb += [adc.late_bits.eq(late_bits) for adc in adcs]
        row = delay(m, late_row, "converted_row")
        wait = self._tally(m, pairs, row, valid, last)

        # Synthesis drops the bytes' constant bits, and a simulator need not pack and unpack them.
        codes = _in_bytes(Cat(adc.code for pair in pairs for adc in pair), design.max_bits)
        passing = self._passing()
        widths = {name: len(before) for name, (before, _) in passing.items()}
        layout = data.StructLayout({"codes": len(codes), "row": len(row), "last": 1} | widths)
        carried = [
            delay(m, before, f"converted_{name}", latency) for name, (before, _) in passing.items()
        ]
        # A closed loop's queue is wide, and lies too far from the port to free a place at once.
        notice = 1 if design.closed_loop else 0
        lead = 2 if design.look_ahead else 0
        depth = 2 ** ceil_log2(lead + latency + wait + notice + 4)
        m.submodules.queue = queue = fifo.SyncFIFOBuffered(width=layout.size, depth=depth + 1)
        beat = layout(queue.r_data)
        m.d.comb += [
            queue.w_en.eq(delay(m, valid, "tallied", wait, reset=True)),
            queue.w_data.eq(delay(m, Cat(codes, row, last, *carried), "tallied_codes", wait)),
            queue.r_en.eq(self.o.tready | self.drain),
            self.o.tvalid.eq(queue.r_rdy & ~self.drain),
            *(after.eq(beat[name]) for name, (_, after) in passing.items()),
            self.o.tlast.eq(beat.last),
            self.o.tdata.eq(beat.codes),
            self.o.tuser.eq(_in_bytes(beat.row, design.resolution_width)),
        ]

        underway = Signal(range(depth + 1))
        left = delay(m, queue.r_rdy & queue.r_en, "left", notice, reset=True)
        m.d.sync += underway.eq(underway + (self.room.reserves if lead else taken) - left)
        m.d.comb += [self.i.tready.eq(~underway[-1]), self.empty.eq(underway == 0)]
        if lead:
            m.d.comb += self.room.is_free.eq(self.i.tready)
        return m

    def _passing(self) -> dict[str, tuple[Value, Value]]:
        """The input and the output of each value that only travels with a beat."""
        passing = {"damaged": (self.i_block.damaged, self.o_block.damaged)}
        if self.design.closed_loop:
            passing["scales"] = self.i_scales, self.o_scales
            passing["number"] = self.i_block.number, self.o_block.number
        return passing

    def _inputs(self, lane: int) -> Iterator[tuple[str, Value]]:
        """Yields the name and the input of each converter of a lane: I and Q, sample by sample."""
        design = self.design
        for slot in range(lane, design.slots, design.lanes):
            for part, letter in enumerate("iq"):
                yield (
                    f"{slot}{letter}",
                    self.i.tdata.word_select(2 * slot + part, design.input_width),
                )

    def _shifters(self, m: Module, lane: int, row: Value) -> list[_BackEnd]:
        """The binary converters of a lane. ``row`` lags the input by a clock."""
        kind = Scaler if self.design.closed_loop else Shifter
        adcs: list[_BackEnd] = []
        for name, value in self._inputs(lane):
            m.submodules[f"adc_{name}"] = adc = kind(self.design.max_bits)
            m.d.comb += [
                adc.voltage.eq(delay(m, value, f"voltage_{name}")),
                adc.bits.eq(row.word_select(lane, self.design.resolution_width)),
            ]
            adcs.append(adc)
        if self.design.closed_loop:
            scale = delay(m, self.i_scales.word_select(lane, SCALE_BITS), f"scale_{lane}")
            m.d.comb += [adc.scale.eq(scale) for adc in adcs]
        return adcs

    def _flash(self, m: Module, lane: int, row: Value, correct: Value) -> list[_BackEnd]:
        """The flash converters of a lane. ``row`` and ``correct`` lag the input by a clock."""
        design = self.design
        bits = row.word_select(lane, design.resolution_width)
        m.submodules[f"enables_{lane}"] = enables = ComparatorEnables(design.max_bits)
        m.d.comb += enables.bits.eq(bits)

        adcs: list[_BackEnd] = []
        for name, value in self._inputs(lane):
            m.submodules[f"adc_{name}"] = adc = FlashBackEnd(design.max_bits)
            if design.external_comparators:
                width = len(adc.comparators[0])
                words = [
                    delay(m, value.word_select(index, width), f"comparators_{name}_{index}")
                    for index in range(len(adc.comparators))
                ]
            else:
                m.submodules[f"bank_{name}"] = bank = ComparatorBank(design.max_bits)
                m.d.comb += bank.voltage.eq(delay(m, value, f"voltage_{name}"))
                words = bank.o
            m.d.comb += [adc.bits.eq(bits), adc.correct.eq(correct)]
            for index, word in enumerate(words):
                m.d.comb += [
                    adc.comparators[index].eq(word),
                    adc.enables[index].eq(enables.o[index]),
                ]
            adcs.append(adc)
        return adcs

    def _tally(
        self, m: Module, pairs: list[list[_BackEnd]], row: Value, valid: Value, last: Value
    ) -> int:
        """Drives the counters' increments, and returns how many clocks they lag the codes."""
        design = self.design
        terms: dict[str, list[Value]] = {}
        for slot, (i, q) in enumerate(pairs):
            bits = row.word_select(slot % design.lanes, design.resolution_width)
            highest = ~(C(2**design.max_bits - 1) << bits)[: design.max_bits]
            # At 0 bits the two ends are one code, which cancels.
            at_end = [(adc.code == 0) ^ (adc.code == highest) for adc in (i, q)]
            own = {
                "comparator_cycles": highest.shift_left(1),
                "end_codes": at_end[0] + at_end[1],
            }
            if design.converter == "flash":
                own["bubbles"] = i.bubble + q.bubble
            if design.closed_loop:
                own["clipped"] = i.clipped + q.clipped
            for name, term in own.items():
                terms.setdefault(name, []).append(delay(m, term, f"{name}_lane_{slot}"))

        wait = 1 + tree_depth(design.slots, _FAN_IN)
        counts = delay(m, valid, "counts", wait, reset=True)
        sums = {name: sum_tree(m, lanes, name, _FAN_IN) for name, lanes in terms.items()}
        if design.converter == "flash":  # Bubbles are known early, and wait as one sum.
            early = pairs[0][0].latency - FlashBackEnd.BUBBLE_LATENCY
            sums["bubbles"] = delay(m, sums["bubbles"], "bubbles", early)
        for name, total in sums.items():
            m.d.comb += getattr(self.tallies, name).eq(Mux(counts, total, 0))
        m.d.comb += self.tallies.blocks.eq(counts & delay(m, last, "counts_last", wait))
        return wait


def _in_bytes(fields: Value, width: int) -> Value:
    """Each field of ``width`` bits, widened to a byte."""
    return Cat(Cat(fields[at : at + width], C(0, 8 - width)) for at in range(0, len(fields), width))
