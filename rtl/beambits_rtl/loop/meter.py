"""The power of every chain, summed over a window."""

from amaranth import C, Cat, Module, Mux, Signal, Value
from amaranth.lib import data, memory, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2, exact_log2

from beambits.base.formats import MOST_METERED, MOST_NOISE_FLOOR, SAMPLE_BITS
from beambits_rtl.design import Design
from beambits_rtl.pipeline import delay, sum_tree, tree_depth

SUM_BITS = (MOST_METERED << 2 * SAMPLE_BITS - 1).bit_length()

# Clocks. The multipliers may lie far from the port and from the scalers', which take 2 to reach.
_TO_MULTIPLIER = 3
_SQUARING = 2


def window(design: Design) -> wiring.Signature:
    """The interface through which the meter offers its oldest closed window.

    The window is on offer while ``ready`` is high, until the reader pulses ``done``. ``totals``
    holds its count of samples, the noise floor summed over them, and the count of rows that it
    reached. ``sums`` holds each lane's sum of I² + Q², a clock after ``row`` selects a row. Only
    the first ``totals.rows`` rows have valid sums.
    """
    totals = {"samples": range(MOST_METERED + 1), "floor": SUM_BITS, "rows": range(design.rows + 1)}
    return wiring.Signature(
        {
            "ready": Out(1),
            "totals": Out(data.StructLayout(totals)),
            "row": In(range(design.rows)),
            "sums": Out(data.ArrayLayout(SUM_BITS, design.lanes)),
            "done": In(1),
        }
    )


class PowerMeter(wiring.Component):
    """A power meter, which sums each chain's I² + Q² over a window of samples.

    The meter takes one beat a clock and never stalls. ``o.ready`` rises six clocks after a window's
    last beat, and one more for each doubling of the samples in a beat. There are two banks of sums,
    so one window can be read while the next is summed. A window must not begin while two are
    closed.

    The sums are unsigned integers of ``SUM_BITS`` bits, in LSB². They cannot overflow, because
    samples after a window's first ``MOST_METERED`` are left out. They are bit-exact with the meter
    in ``beambits.frontend.meter``.

    Members
    -------
    step : In(1)
        A beat passes on this clock.
    row : In(range(rows))
        The row of chains that the beat carries.
    voltages : In(32 * slots)
        Each slot's I and then Q, as 16-bit two's complement, with slot 0 lowest.
    ends_block : In(1)
        The beat is the last that is measured of its block.
    closes : In(1)
        The beat is the last of its window.
    noise_floor : In(31)
        The noise's mean of I² + Q², which is added to ``o.totals.floor`` for each sample. It is
        read as each block begins.
    o : Out(window(design))
        The oldest closed window.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        super().__init__(
            {
                "step": In(1),
                "row": In(range(design.rows)),
                "voltages": In(2 * design.slots * SAMPLE_BITS),
                "ends_block": In(1),
                "closes": In(1),
                "noise_floor": In(range(MOST_NOISE_FLOOR + 1)),
                "o": Out(window(design)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        o = self.o
        design = self.design
        in_a_beat = design.samples_per_clock
        latency = _TO_MULTIPLIER + _SQUARING + tree_depth(in_a_beat)
        step = delay(m, self.step, "arrives", latency, reset=True)
        closes = delay(m, self.step & self.closes, "closing", latency, reset=True)
        row = delay(m, self.row, "beat_row", latency)

        floors = self._floors(m, step, delay(m, self.ends_block, "block_ending", latency))

        totals = Signal(o.totals.shape())
        has_ended = Signal()  # The window has as many samples as its sums can hold.
        is_full = Signal()  # The last beats of those have begun. To compare here would be too slow.
        nears_full = Signal()  # They are the next to begin.
        begins = row == 0
        is_over = has_ended | (begins & is_full)
        # With several samples a beat, the most is one short of whole beats.
        is_short = Mux(begins, nears_full, is_full) if in_a_beat > 1 else C(0)
        first_of_last = (MOST_METERED - 1) // in_a_beat * in_a_beat
        is_new = row == totals.rows  # Its sums are left from an earlier window.
        following = Signal.like(totals)
        m.d.comb += following.eq(totals)
        with m.If(step & ~is_over):
            m.d.comb += following.rows.eq(totals.rows + is_new)
            with m.If(begins):
                m.d.comb += [
                    following.samples.eq(totals.samples + Mux(is_short, in_a_beat - 1, in_a_beat)),
                    following.floor.eq(totals.floor + Mux(is_short, *floors)),
                ]
                m.d.sync += nears_full.eq(totals.samples == first_of_last - in_a_beat)
                m.d.sync += is_full.eq(nears_full)
        m.d.sync += [totals.eq(following), has_ended.eq(has_ended | (step & is_over))]

        # These count windows, and the lowest bit of each is a bank.
        written = Signal(2)
        read = Signal(2)
        closed = [Signal.like(totals, name=f"closed_{bank}", reset_less=True) for bank in range(2)]
        with m.If(closes):
            m.d.sync += [totals.eq(0), has_ended.eq(0), is_full.eq(0), nears_full.eq(0)]
            m.d.sync += written.eq(written + 1)
            for bank, each in enumerate(closed):
                with m.If(written[0] == bank):
                    m.d.sync += each.eq(following)
        m.d.sync += read.eq(read + o.done)
        m.d.comb += [o.ready.eq(read != written), o.totals.eq(Mux(read[0], closed[1], closed[0]))]

        m.submodules.sums = sums = memory.Memory(
            shape=o.sums.shape(),
            depth=2 << ceil_log2(design.rows),
            init=[],
            attrs={"ram_style": "distributed"},
        )
        # A clock later than the totals, so that what steers a row of adders comes from registers.
        address = delay(m, Cat(row, written[0]), "address")
        restarts = delay(m, is_new, "restarts")
        before = sums.read_port(domain="comb")
        after = sums.write_port()
        result = sums.read_port()
        m.d.comb += [
            before.addr.eq(address),
            after.addr.eq(address),
            after.en.eq(delay(m, step & ~is_over, "adds", reset=True)),
            result.addr.eq(Cat(o.row, read[0])),
            o.sums.eq(result.data),
        ]
        for lane in range(design.lanes):
            addend = delay(m, self._of_a_beat(m, lane, is_short), f"addend_{lane}")
            m.d.comb += after.data[lane].eq(Mux(restarts, addend, before.data[lane] + addend))
        return m

    def _floors(self, m: Module, step: Value, ends_block: Value) -> tuple[Value, Value]:
        """Returns the noise floor of one sample less than a beat has, and of a whole beat."""
        in_block, in_a_beat = Signal(), self.design.samples_per_clock
        of_a_beat = self.noise_floor.shift_left(exact_log2(in_a_beat))
        floors = [Signal.like(of_a_beat, name=f"floor_of_{n}") for n in ("most", "all")]
        with m.If(step):
            m.d.sync += in_block.eq(~ends_block)
        with m.If(Mux(step, ends_block, ~in_block)):
            m.d.sync += [floors[0].eq(of_a_beat - self.noise_floor), floors[1].eq(of_a_beat)]
        return floors[0], floors[1]

    def _of_a_beat(self, m: Module, lane: int, is_short: Value) -> Value:
        """Returns a lane's power in a beat, without that of its last sample if it ``is_short``."""
        design = self.design
        *first, last = (self._power(m, slot) for slot in range(lane, design.slots, design.lanes))
        if not first:
            return last
        clocks = tree_depth(design.samples_per_clock)
        most = sum_tree(m, [*first, C(0)], f"powers_{lane}")
        return most + Mux(is_short, 0, delay(m, last, f"last_power_{lane}", clocks))

    def _power(self, m: Module, slot: int) -> Value:
        """One slot's I² + Q², ``_TO_MULTIPLIER + _SQUARING`` clocks after its voltages."""
        squares = []
        for part, letter in enumerate("iq"):
            voltage = self.voltages.word_select(2 * slot + part, SAMPLE_BITS).as_signed()
            voltage = delay(m, voltage, f"voltage_{slot}{letter}", _TO_MULTIPLIER)
            squares.append(delay(m, (voltage * voltage)[:-1], f"square_{slot}{letter}"))
        return delay(m, squares[0] + squares[1], f"power_{slot}")
