"""The resolution table: the allocation in force, and those on their way."""

from dataclasses import dataclass

from amaranth import C, Cat, Module, Mux, Signal, Value
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from beambits.base.formats import SCALE_BITS
from beambits_rtl.converter.framing import place
from beambits_rtl.converter.toggles import ToggleSum
from beambits_rtl.converter.wake_up import BOUNDARY_AHEAD, WakeUp
from beambits_rtl.design import Design
from beambits_rtl.pipeline import delay, table_entries

_OLD_BITS_LATENCY = 2  # A bank is read, and then its lane is picked.


def table_report(design: Design) -> wiring.Signature:
    """The flags and counts of the resolution table.

    An allocation has just been ``allocated``, is ``pending`` while it waits for a boundary, and is
    ``applied`` as the banks swap. The counts of switched comparators are 0 but on that clock.
    """
    toggles = range(2 * design.max_chains * 2**design.max_bits)
    flags = dict.fromkeys(("allocated", "pending", "applied"), Out(1))
    return wiring.Signature(flags | {"switched_on": Out(toggles), "switched_off": Out(toggles)})


@dataclass(frozen=True)
class _Register:
    """A register whose next value is a signal too, so that other logic can look a clock ahead."""

    now: Signal
    next: Signal

    @classmethod
    def create(cls, m: Module, name: str, shape: int | range, init: int = 0) -> "_Register":
        register = cls(Signal(shape, name=name, init=init), Signal(shape, name=f"next_{name}"))
        m.d.comb += register.next.eq(register.now)
        m.d.sync += register.now.eq(register.next)
        return register


class ResolutionTable(wiring.Component):
    """The resolution table, with a live bank, a waiting bank, and a spare that is being filled.

    The live and the waiting bank swap at the boundary of a switching period, without a stall. A
    newer allocation replaces a waiting one only once it is whole. After reset every chain is off.

    Comparators must be on ``adc_latency`` clocks before they are read, and a resolution's include
    those of every coarser one. So whenever a boundary may be that near, each lane's enables are
    those of the finest of its resolutions in any bank. A filled bank becomes the waiting one only
    after that long, and the banks swap only if the enables have led by that much.

    The table takes one entry a clock. ``i.stored`` pulses ``4 + adc_latency`` clocks after the last
    entry, and ``pending`` rises a clock later. ``row`` follows ``place.row`` within the clock. The
    counts of switched comparators match ``beambits.frontend.flash.toggles``.

    Members
    -------
    i : In(table_entries(resolution_width))
        The allocations.
    place : In(place(design))
        The place of the next beat, and the boundaries at which the banks may swap.
    ahead : In(BOUNDARY_AHEAD)
        With an ADC latency, how far off the next boundary is.
    row : Out(lanes * resolution_width)
        The resolutions for the next beat, with lane 0 lowest.
    coming_row : Out(lanes * resolution_width)
        With external comparators, the resolutions to enable from the next clock on.
    report : Out(table_report(design))
        What the registers show of it.
    scale : In(8)
        In a closed loop, the scale of the entry on ``i``.
    scales : Out(8 * lanes)
        In a closed loop, the scales that go with ``row``. A chain that is off has the scale 0.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        members = {
            "i": In(table_entries(design.resolution_width)),
            "place": In(place(design)),
            "row": Out(design.lanes * design.resolution_width),
            "coming_row": Out(design.lanes * design.resolution_width),
            "report": Out(table_report(design)),
        }
        if design.closed_loop:
            members["scale"] = In(SCALE_BITS)
            members["scales"] = Out(design.lanes * SCALE_BITS)
        if design.adc_latency:
            members["ahead"] = In(BOUNDARY_AHEAD)
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design = self.design
        m.submodules.banks = banks = memory.Memory(
            shape=len(self.row),
            depth=3 << ceil_log2(design.rows),
            init=[],
            attrs={"ram_style": "distributed"},
        )
        live = _Register.create(m, "live", 2, init=0)
        waiting = _Register.create(m, "waiting", 2, init=1)
        spare = Signal(2, init=2)
        # Bank 0 counts as zeros until it leaves, since reset cannot clear a memory.
        blank = _Register.create(m, "blank", 1, init=1)
        held = _Register.create(m, "held", 1)
        last_row = _Register.create(m, "last_row", range(design.rows), design.rows - 1)

        # Either of the other banks may be live when the fill ends, so it is compared with both.
        others = Mux(spare == 0, 1, 0), Mux(spare == 2, 1, 2)
        written, filled, filled_last_row, sums = self._fill(m, banks, spare, others, blank.now)
        waiting_last_row = Signal.like(last_row.now, name="waiting_last_row", reset_less=True)
        on = Signal.like(sums[0].on, name="waiting_on", reset_less=True)
        off = Signal.like(on, name="waiting_off")

        m.d.comb += [self.i.stored.eq(filled), self.report.allocated.eq(filled)]
        swap = held.now & self.place.at_boundary
        if design.adc_latency:
            m.submodules.wake_up = wake_up = WakeUp(design)
            wiring.connect(m, wiring.flipped(self.ahead), wake_up.ahead)
            m.d.comb += wake_up.last_row.eq(last_row.now)
            swap &= wake_up.is_warm
        m.d.sync += self.report.applied.eq(swap)
        with m.If(swap):
            m.d.comb += [live.next.eq(waiting.now), waiting.next.eq(live.now), held.next.eq(0)]
            m.d.comb += [blank.next.eq(0), last_row.next.eq(waiting_last_row)]
        # A closed loop fills a bank only while none waits, which spares the swap a wide fan-out.
        meets_fill = C(0) if design.closed_loop else swap
        for switched, count in ((self.report.switched_on, on), (self.report.switched_off, off)):
            both = count << 1  # I and Q toggle alike.
            if design.closed_loop:
                m.d.comb += switched.eq(Mux(self.report.applied, both, 0))
            else:
                m.d.sync += switched.eq(Mux(swap, both, 0))
        with m.If(filled):
            first_is_live = Mux(meets_fill, waiting.now, live.now) == others[0]
            m.d.comb += [waiting.next.eq(spare), held.next.eq(1)]
            m.d.sync += [
                spare.eq(Mux(meets_fill, live.now, waiting.now)),
                waiting_last_row.eq(filled_last_row),
                on.eq(Mux(first_is_live, sums[0].on, sums[1].on)),
                off.eq(Mux(first_is_live, sums[0].off, sums[1].off)),
            ]

        # A register, since it starts the core's longest path: to the block's end, and the swap.
        wraps, restarts = self.place.wraps, self.place.restarts
        with m.If(swap):
            m.d.sync += wraps.eq(waiting_last_row == 0)
        with m.Elif(self.place.step):
            m.d.sync += wraps.eq(
                Mux(restarts, last_row.now == 0, self.place.row + 1 == last_row.now)
            )

        def read(bank: Value, row: Value, is_blank: Value) -> Value:
            port = banks.read_port(domain="comb")
            m.d.comb += port.addr.eq(Cat(row, bank))
            return Mux(is_blank, 0, port.data)

        m.d.comb += [
            self.row.eq(read(live.now, self.place.row, blank.now)),
            self.report.pending.eq(held.now),
        ]
        if design.closed_loop:
            self._keep_scales(m, banks, Cat(self.place.row, live.now), blank.now)
        if design.external_comparators:
            ahead = self._row_ahead(m, last_row)
            coming = read(live.next, ahead, blank.next)
            if design.adc_latency:
                warming = Signal()
                m.d.sync += warming.eq((warming | written) & ~filled)
                for bank, is_due in ((waiting.next, held.next), (spare, written | warming)):
                    coming = self._finer(coming, read(bank, ahead, ~(is_due & wake_up.wakes)))
            if design.adc_latency and design.rows > 1:
                # A source that is at rest may start on any clock, so any row may be the next.
                finest = C(design.max_bits, design.resolution_width).replicate(design.lanes)
                coming = Mux(self.place.step, coming, finest)
            m.d.comb += self.coming_row.eq(coming)
        return m

    def _keep_scales(self, m: Module, banks: memory.Memory, live: Value, blank: Value) -> None:
        """Stores each scale beside its resolution, so that the two change on the same beat."""
        m.submodules.scale_banks = scales = memory.Memory(
            shape=len(self.scales), depth=banks.depth, init=[], attrs={"ram_style": "distributed"}
        )
        (bits,) = banks.write_ports
        write = scales.write_port(granularity=SCALE_BITS)
        read = scales.read_port(domain="comb")
        width = self.design.resolution_width
        for lane in range(self.design.lanes):
            is_on = bits.data.word_select(lane, width).any()
            m.d.comb += write.data.word_select(lane, SCALE_BITS).eq(Mux(is_on, self.scale, 0))
        m.d.comb += [write.addr.eq(bits.addr), write.en.eq(bits.en), read.addr.eq(live)]
        m.d.comb += self.scales.eq(Mux(blank, 0, read.data))

    def _row_ahead(self, m: Module, last_row: _Register) -> Value:
        """On the next clock, the row of the beat that is ``adc_latency`` beats from the port."""
        rows, latency = self.design.rows, self.design.adc_latency
        ahead = _Register.create(m, "row_ahead", range(rows), latency % rows)
        with m.If((self.place.step & self.place.restarts) | self.place.at_boundary):
            with m.Switch(last_row.next):
                for last in range(min(rows, latency)):
                    with m.Case(last):
                        m.d.comb += ahead.next.eq(latency % (last + 1))
                with m.Default():
                    m.d.comb += ahead.next.eq(latency)
        with m.Elif(self.place.step):
            m.d.comb += ahead.next.eq(Mux(ahead.now == last_row.now, 0, ahead.now + 1))
        return ahead.next

    def _finer(self, one: Value, other: Value) -> Value:
        """The larger of each lane's two resolutions."""
        width = self.design.resolution_width
        finer = []
        for lane in range(self.design.lanes):
            first = one.word_select(lane, width)
            second = other.word_select(lane, width)
            finer.append(Mux(first > second, first, second))
        return Cat(finer)

    def _fill(
        self, m: Module, banks: memory.Memory, spare: Value, others: tuple[Value, ...], blank: Value
    ) -> tuple[Value, Value, Value, list[ToggleSum]]:
        """Writes the spare bank, and counts its toggles against each of the ``others``.

        Returns
        -------
        written
            A strobe for when the bank and its two sums of toggles are complete.
        filled
            A strobe for when the bank's comparators are on, ``adc_latency`` clocks later.
        last_row
            The bank's last row in use.
        sums
            The toggles against each of the other banks.
        """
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

        # The last entry also clears the lanes past the last chain of the design.
        spare_lanes = range((design.max_chains - 1) % design.lanes + 1, design.lanes)
        write = banks.write_port(granularity=len(entry.bits))
        m.d.comb += write.addr.eq(Cat(row, spare))
        for each in range(design.lanes):
            clears = entry.last if each in spare_lanes else C(0)
            m.d.comb += [
                write.data.word_select(each, len(entry.bits)).eq(Mux(clears, 0, entry.bits)),
                write.en[each].eq(entry.valid & ((lane == each) | clears)),
            ]

        comparing = delay(m, entry.valid, "comparing", _OLD_BITS_LATENCY, reset=True)
        new = delay(m, entry.bits, "new_bits", _OLD_BITS_LATENCY)
        old_lane = delay(m, lane, "old_lane")
        done = entry.valid & entry.last
        written = delay(m, done, "filled", _OLD_BITS_LATENCY + ToggleSum.LATENCY, reset=True)
        filled = _pulse_after(m, written, design.adc_latency)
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
                toggles.clear.eq(filled),
            ]
            sums.append(toggles)
        return written, filled, last_row, sums


def _pulse_after(m: Module, pulse: Value, clocks: int) -> Value:
    """Returns ``pulse`` after that many clocks. No other may come in between."""
    if not clocks:
        return pulse
    left, later = Signal(range(clocks + 1), name="warming_left"), Signal(name="warmed")
    following = Mux(pulse, clocks, left - left.any())
    m.d.sync += [left.eq(following), later.eq(Mux(pulse, clocks == 1, left == 2))]
    return later
