"""The resolution table, and the rule for when a new allocation takes effect."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from beambits.base.formats import MOST_PERIOD
from beambits_rtl.converter.toggles import ToggleSum
from beambits_rtl.design import Design
from beambits_rtl.pipeline import delay, table_entries


class ResolutionTable(wiring.Component):
    """Three banks of resolutions: one in force, one pending, and one being filled.

    The first two swap between blocks, at the start of a switching period, without a stall. A newer
    allocation replaces a pending one only once it is whole. After reset every chain is off.

    Members
    -------
    i : allocations
    offered, beat, last : a beat of samples is at the port, is taken, and ends its block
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
                "offered": In(1),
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
            depth=3 << ceil_log2(design.rows),
            init=[],
            attrs={"ram_style": "distributed"},
        )
        live, waiting, spare = Signal(2, init=0), Signal(2, init=1), Signal(2, init=2)
        blank = Signal(init=1)  # Bank 0 counts as zeros until it leaves; reset cannot clear it.
        ends = self.beat & self.last
        swap = self.pending & self._at_boundary(m, ends)

        position = Signal(range(design.rows))
        last_row = Signal(range(design.rows), init=design.rows - 1)
        wraps = position == last_row
        read = banks.read_port(domain="comb")
        m.d.comb += [read.addr.eq(Cat(position, live)), self.row.eq(Mux(blank, 0, read.data))]
        m.d.sync += self.short_block.eq(ends & ~wraps)
        with m.If(self.beat):
            m.d.sync += self.in_block.eq(~self.last)
            m.d.sync += position.eq(Mux(self.last | wraps, 0, position + 1))

        # Either of the other banks may be in force when the fill ends, so it is compared with both.
        others = Mux(spare == 0, 1, 0), Mux(spare == 2, 1, 2)
        filled_last_row, sums = self._fill(m, banks, spare, others, blank)
        waiting_last_row = Signal.like(last_row, name="waiting_last_row", reset_less=True)
        on = Signal.like(sums[0].on, name="waiting_on", reset_less=True)
        off = Signal.like(on, name="waiting_off")

        m.d.sync += [self.switched_on.eq(0), self.switched_off.eq(0)]
        with m.If(swap):
            m.d.sync += [live.eq(waiting), waiting.eq(live), self.pending.eq(0), blank.eq(0)]
            m.d.sync += last_row.eq(waiting_last_row)
            # I and Q toggle alike.
            m.d.sync += [self.switched_on.eq(on << 1), self.switched_off.eq(off << 1)]
        with m.If(self.i.stored):
            against_first = (live == others[0]) ^ swap
            m.d.sync += [
                waiting.eq(spare),
                spare.eq(Mux(swap, live, waiting)),
                self.pending.eq(1),
                waiting_last_row.eq(filled_last_row),
                on.eq(Mux(against_first, sums[0].on, sums[1].on)),
                off.eq(Mux(against_first, sums[0].off, sums[1].off)),
            ]
        return m

    def _at_boundary(self, m: Module, ends: Value) -> Value:
        """Whether the next beat will be the first of a switching period."""
        left = Signal.like(self.period, name="blocks_left", init=1)
        opening, closing = Signal(init=1), Signal(init=1)  # The period's first block, and its last.
        with m.If(delay(m, self.restart, "restarted", reset=True) | (ends & closing)):
            m.d.sync += [left.eq(self.period), opening.eq(1), closing.eq(self.period == 1)]
        with m.Elif(ends):
            m.d.sync += [left.eq(left - 1), opening.eq(0), closing.eq(left == 2)]
        # A beat that waits at the port was made for the resolutions in force.
        return Mux(self.offered, ends & closing, ~self.in_block & opening)

    def _fill(
        self, m: Module, banks: memory.Memory, spare: Value, others: tuple[Value, ...], blank: Value
    ) -> tuple[Value, list[ToggleSum]]:
        """Writes the spare bank. Returns its last row in use, and its two sums of toggles."""
        design, entry = self.design, self.i
        row = Signal(range(design.rows))
        lane = Signal(range(design.lanes))
        last_row = Signal.like(row, name="filled_last_row", reset_less=True)
        with m.If(entry.valid):
            m.d.sync += lane.eq(lane + 1)
            with m.If(entry.last):
                m.d.sync += [row.eq(0), lane.eq(0)]
            with m.Elif(lane == design.lanes - 1):
                m.d.sync += [row.eq(row + 1), lane.eq(0)]
            with m.If(entry.used):
                m.d.sync += last_row.eq(row)

        write = banks.write_port(granularity=len(entry.bits))
        m.d.comb += [
            write.addr.eq(Cat(row, spare)),
            write.data.eq(entry.bits.replicate(design.lanes)),
            write.en.eq(Cat(entry.valid & (lane == each) for each in range(design.lanes))),
        ]

        comparing = delay(m, entry.valid, "comparing", 2, reset=True)
        new, old_lane = delay(m, entry.bits, "new_bits", 2), delay(m, lane, "old_lane")
        sums = []
        for index, bank in enumerate(others):
            read = banks.read_port()
            old = Mux(blank & (bank == 0), 0, read.data.word_select(old_lane, len(new)))
            m.submodules[f"toggles_{index}"] = toggles = ToggleSum(design)
            m.d.comb += [
                read.addr.eq(Cat(row, bank)),
                toggles.valid.eq(comparing),
                toggles.old.eq(delay(m, old, f"old_bits_{index}")),
                toggles.new.eq(new),
                toggles.clear.eq(entry.stored),
            ]
            sums.append(toggles)
        done = entry.valid & entry.last
        m.d.comb += entry.stored.eq(delay(m, done, "complete", 2 + ToggleSum.LATENCY, reset=True))
        return last_row, sums
