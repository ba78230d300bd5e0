"""The resolution table, and the rule for when a new allocation takes effect."""

from amaranth import C, Cat, Module, Mux, Signal, Value
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from beambits.formats import MOST_PERIOD
from beambits_rtl.design import Design
from beambits_rtl.pipeline import delay, table_entries


class ResolutionTable(wiring.Component):
    """Two banks of resolutions: one in force, and one that the next allocation fills.

    The banks swap between blocks, at the start of a switching period, without a stall. A newer
    allocation replaces one that is still pending. After reset every chain is off.

    Members
    -------
    i : allocations
    beat, last : a beat of samples is taken on this clock, and it ends its block
    period, restart : blocks in a switching period, and a strobe as it is set, which starts one
    row : the resolutions for the next beat, lane 0 lowest
    switched_on, switched_off : comparators that the last swap toggled, for one clock; else 0
    short_block : a block ended before every chain had its last sample
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        toggles = range(2 * design.max_chains * 2**design.max_bits)
        super().__init__(
            {
                "i": In(table_entries(design.resolution_width)),
                "beat": In(1),
                "last": In(1),
                "period": In(range(MOST_PERIOD + 1)),
                "restart": In(1),
                "row": Out(design.lanes * design.resolution_width),
                "in_block": Out(1),
                "pending": Out(1),
                "switched_on": Out(toggles),
                "switched_off": Out(toggles),
                "short_block": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design = self.design
        m.submodules.banks = banks = memory.Memory(
            shape=len(self.row),
            depth=2 << ceil_log2(design.rows),
            init=[],
            attrs={"ram_style": "distributed"},
        )
        bank = Signal()
        blank = Signal(init=1)  # Stands for a bank of zeros, since reset cannot clear a memory.
        new_last_row, on, off = self._fill(m, banks, bank, blank)

        ends = self.beat & self.last
        swap = self.pending & self._at_boundary(m, ends)
        position = Signal(range(design.rows))
        last_row = Signal(range(design.rows), init=design.rows - 1)
        wraps = position == last_row

        read = banks.read_port(domain="comb")
        m.d.comb += [
            read.addr.eq(Cat(bank, position)),
            self.row.eq(Mux(blank, 0, read.data)),
        ]
        swapped = delay(m, swap, "swapped", reset=True)
        m.d.sync += self.short_block.eq(ends & ~wraps)
        # I and Q toggle alike.
        m.d.comb += [
            self.switched_on.eq(Mux(swapped, on << 1, 0)),
            self.switched_off.eq(Mux(swapped, off << 1, 0)),
        ]
        with m.If(self.beat):
            m.d.sync += self.in_block.eq(~self.last)
            m.d.sync += position.eq(Mux(self.last | wraps, 0, position + 1))
        with m.If(swap):
            m.d.sync += [bank.eq(~bank), blank.eq(0), last_row.eq(new_last_row)]
        with m.If(swap | self.i.valid):
            m.d.sync += self.pending.eq(0)
        with m.Elif(self.i.stored):
            m.d.sync += self.pending.eq(1)
        return m

    def _at_boundary(self, m: Module, ends: Value) -> Value:
        """Whether the next beat will be the first of a switching period."""
        left = Signal.like(self.period, name="blocks_left", init=1)
        opening, closing = Signal(init=1), Signal(init=1)  # The period's first block, and its last.
        with m.If(delay(m, self.restart, "restarted", reset=True) | (ends & closing)):
            m.d.sync += [left.eq(self.period), opening.eq(1), closing.eq(self.period == 1)]
        with m.Elif(ends):
            m.d.sync += [left.eq(left - 1), opening.eq(0), closing.eq(left == 2)]
        return Mux(self.beat, self.last & closing, ~self.in_block & opening)

    def _fill(
        self, m: Module, banks: memory.Memory, bank: Value, blank: Value
    ) -> tuple[Value, Value, Value]:
        """Writes the idle bank. Returns its last row in use, and the toggles it will cause."""
        design = self.design
        # A swap on the clock of the first entry has settled by the time that entry is written.
        valid = delay(m, self.i.valid, "writing", reset=True)
        bits = delay(m, self.i.bits, "new_bits")
        last = delay(m, self.i.last, "last_entry")

        row = Signal(range(design.rows))
        lane = Signal(range(design.lanes))
        last_row = Signal.like(row, name="new_last_row", reset_less=True)
        with m.If(valid):
            m.d.sync += lane.eq(lane + 1)
            with m.If(last):
                m.d.sync += [row.eq(0), lane.eq(0)]
            with m.Elif(lane == design.lanes - 1):
                m.d.sync += [row.eq(row + 1), lane.eq(0)]
            with m.If(delay(m, self.i.used, "used")):
                m.d.sync += last_row.eq(row)

        write, read = banks.write_port(granularity=len(bits)), banks.read_port()
        m.d.comb += [
            write.addr.eq(Cat(~bank, row)),
            write.data.eq(bits.replicate(design.lanes)),
            write.en.eq(Cat(valid & (lane == each) for each in range(design.lanes))),
            read.addr.eq(Cat(bank, row)),
        ]
        in_force = read.data.word_select(delay(m, lane, "old_lane"), len(bits))
        old = delay(m, Mux(blank, 0, in_force), "old_bits")
        steps = (C(1) << delay(m, bits, "compared_bits", 2)) - (C(1) << old)
        change = delay(m, steps[: design.max_bits + 1].as_signed(), "change")

        on = Signal(len(self.switched_on) - 1, reset_less=True)
        off = Signal.like(on, name="off")
        adding = delay(m, valid, "adding", 3, reset=True)
        with m.If(valid & (row == 0) & (lane == 0)):
            m.d.sync += [on.eq(0), off.eq(0)]
        with m.Elif(adding & (change < 0)):
            m.d.sync += off.eq(off - change)
        with m.Elif(adding):
            m.d.sync += on.eq(on + change)
        m.d.comb += self.i.stored.eq(delay(m, valid & last, "complete", 3, reset=True))
        return last_row, on, off
