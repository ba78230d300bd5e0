"""The sample path, assembled."""

from amaranth import C, Cat, Module, Mux, Signal, Value
from amaranth.lib import fifo, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from beambits_rtl.converter.adc import FlashBackEnd
from beambits_rtl.converter.ladder import ComparatorBank, ComparatorEnables
from beambits_rtl.design import Design
from beambits_rtl.pipeline import axi_stream, delay, sum_tree, tree_depth

TALLIES = ("comparator_cycles", "end_codes", "bubbles", "blocks")
_FAN_IN = 4


class Converter(wiring.Component):
    """An I and a Q converter for each lane, at one beat a clock.

    The pipeline never stalls. It ends in a queue, and ``i.tready`` is high while that has room for
    all that is on its way, so no ready signal depends on another within a clock.

    Members
    -------
    i : for each lane, the I and then the Q input: voltages, or thermometer codes
    o : for each lane, the I and then the Q code, a byte each
    row : the resolutions for the beat on ``i``
    correct : whether to correct bubbles in that beat
    comparator_enable : for each lane, the comparators that ``row`` needs; with external ones only
    comparator_cycles, end_codes, bubbles, blocks : what one beat adds to each counter, all on the
        same clock and before its codes leave
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        adcs = 2 * design.lanes
        members = {
            "i": In(axi_stream(adcs * design.input_width)),
            "o": Out(axi_stream(adcs * 8)),
            "row": In(design.lanes * design.resolution_width),
            "correct": In(1),
            "comparator_cycles": Out(range(adcs * 2**design.max_bits)),
            "end_codes": Out(range(adcs + 1)),
            "bubbles": Out(range(adcs + 1)),
            "blocks": Out(1),
        }
        if design.external_comparators:
            members["comparator_enable"] = Out(design.lanes * design.thermometer_width)
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design = self.design
        taken = self.i.tvalid & self.i.tready
        row = delay(m, self.row, "beat_row")
        correct = delay(m, self.correct, "beat_correct")
        pairs = [self._lane(m, lane, row, correct) for lane in range(design.lanes)]
        latency = 1 + pairs[0][0].latency

        valid = delay(m, taken, "converted", latency, reset=True)
        last = delay(m, self.i.tlast, "converted_last", latency)
        wait = self._tally(m, pairs, delay(m, row, "converted_row", latency - 1), valid, last)

        codes = Cat(adc.code for pair in pairs for adc in pair)
        depth = 2 ** ceil_log2(latency + wait + 4)
        m.submodules.queue = queue = fifo.SyncFIFOBuffered(width=len(codes) + 1, depth=depth + 1)
        m.d.comb += [
            queue.w_en.eq(delay(m, valid, "tallied", wait, reset=True)),
            queue.w_data.eq(delay(m, Cat(codes, last), "tallied_codes", wait)),
            queue.r_en.eq(self.o.tready),
            self.o.tvalid.eq(queue.r_rdy),
            self.o.tlast.eq(queue.r_data[-1]),
            self.o.tdata.eq(
                Cat(
                    Cat(queue.r_data.word_select(adc, design.max_bits), C(0, 8 - design.max_bits))
                    for adc in range(2 * design.lanes)
                )
            ),
        ]

        underway = Signal(range(depth + 1))
        m.d.sync += underway.eq(underway + taken - (self.o.tvalid & self.o.tready))
        m.d.comb += self.i.tready.eq(~underway[-1])
        return m

    def _lane(self, m: Module, lane: int, row: Value, correct: Value) -> list[FlashBackEnd]:
        """The two converters of a lane. ``row`` and ``correct`` lag the input by a clock."""
        design = self.design
        bits = row.word_select(lane, design.resolution_width)
        m.submodules[f"enables_{lane}"] = enables = ComparatorEnables(design.max_bits)
        m.d.comb += enables.bits.eq(bits)
        if design.external_comparators:
            m.submodules[f"next_enables_{lane}"] = early = ComparatorEnables(design.max_bits)
            m.d.comb += [
                early.bits.eq(self.row.word_select(lane, design.resolution_width)),
                self.comparator_enable.word_select(lane, design.thermometer_width).eq(Cat(early.o)),
            ]

        pair = []
        for part, letter in enumerate("iq"):
            name = f"{lane}{letter}"
            m.submodules[f"adc_{name}"] = adc = FlashBackEnd(design.max_bits)
            value = self.i.tdata.word_select(2 * lane + part, design.input_width)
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
            pair.append(adc)
        return pair

    def _tally(
        self, m: Module, pairs: list[list[FlashBackEnd]], row: Value, valid: Value, last: Value
    ) -> int:
        """Drives the counters' increments, and returns how many clocks they lag the codes."""
        design = self.design
        terms: dict[str, list[Value]] = {"comparator_cycles": [], "end_codes": [], "bubbles": []}
        for lane, (i, q) in enumerate(pairs):
            bits = row.word_select(lane, design.resolution_width)
            highest = ~(C(2**design.max_bits - 1) << bits)[: design.max_bits]
            at_end = [(bits != 0) & ((adc.code == 0) | (adc.code == highest)) for adc in (i, q)]
            for name, term in (
                ("comparator_cycles", highest.shift_left(1)),
                ("end_codes", at_end[0] + at_end[1]),
                ("bubbles", i.bubble + q.bubble),
            ):
                terms[name].append(delay(m, term, f"{name}_lane_{lane}"))

        wait = 1 + tree_depth(design.lanes, _FAN_IN)
        counts = delay(m, valid, "counts", wait, reset=True)
        for name, lanes in terms.items():
            m.d.comb += getattr(self, name).eq(Mux(counts, sum_tree(m, lanes, name, _FAN_IN), 0))
        m.d.comb += self.blocks.eq(counts & delay(m, last, "counts_last", wait))
        return wait
