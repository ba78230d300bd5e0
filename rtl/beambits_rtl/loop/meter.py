"""The power of every chain, summed over a window."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, memory, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from beambits.base.formats import MOST_METERED, MOST_NOISE_FLOOR, SAMPLE_BITS
from beambits_rtl.design import Design
from beambits_rtl.pipeline import delay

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
    last beat. There are two banks of sums, so one window can be read while the next is summed. A
    window must not begin while two are closed.

    The sums are unsigned integers of ``SUM_BITS`` bits, in LSB². They cannot overflow, because
    samples after a window's first ``MOST_METERED`` are left out. They are bit-exact with the meter
    in ``beambits.frontend.meter``.

    Members
    -------
    step : In(1)
        A beat passes on this clock.
    row : In(range(rows))
        The row of chains that the beat carries.
    voltages : In(32 * lanes)
        Each lane's I and then Q, as 16-bit two's complement, with lane 0 lowest.
    closes : In(1)
        The beat is the last of its window.
    noise_floor : In(31)
        The noise's mean of I² + Q², which is added to ``o.totals.floor`` for each sample.
    o : Out(window(design))
        The oldest closed window.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        super().__init__(
            {
                "step": In(1),
                "row": In(range(design.rows)),
                "voltages": In(2 * design.lanes * SAMPLE_BITS),
                "closes": In(1),
                "noise_floor": In(range(MOST_NOISE_FLOOR + 1)),
                "o": Out(window(design)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        o = self.o
        design = self.design
        latency = _TO_MULTIPLIER + _SQUARING
        powers = [self._power(m, lane) for lane in range(design.lanes)]
        step = delay(m, self.step, "arrives", latency, reset=True)
        closes = delay(m, self.step & self.closes, "closing", latency, reset=True)
        row = delay(m, self.row, "beat_row", latency)

        totals = Signal(o.totals.shape())
        has_ended = Signal()  # The window has as many samples as its sums can hold.
        is_full = Signal()  # Its last such sample has begun. To compare here would be too slow.
        begins = row == 0
        is_over = has_ended | (begins & is_full)
        is_new = row == totals.rows  # Its sums are left from an earlier window.
        following = Signal.like(totals)
        m.d.comb += following.eq(totals)
        with m.If(step & ~is_over):
            m.d.comb += following.rows.eq(totals.rows + is_new)
            with m.If(begins):
                m.d.comb += following.samples.eq(totals.samples + 1)
                m.d.comb += following.floor.eq(totals.floor + self.noise_floor)
                m.d.sync += is_full.eq(totals.samples == MOST_METERED - 1)
        m.d.sync += [totals.eq(following), has_ended.eq(has_ended | (step & is_over))]

        # These count windows, and the lowest bit of each is a bank.
        written = Signal(2)
        read = Signal(2)
        closed = [Signal.like(totals, name=f"closed_{bank}", reset_less=True) for bank in range(2)]
        with m.If(closes):
            m.d.sync += [totals.eq(0), has_ended.eq(0), is_full.eq(0), written.eq(written + 1)]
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
        for lane, power in enumerate(powers):
            addend = delay(m, power, f"addend_{lane}")
            m.d.comb += after.data[lane].eq(Mux(restarts, addend, before.data[lane] + addend))
        return m

    def _power(self, m: Module, lane: int) -> Value:
        """One lane's I² + Q², ``_TO_MULTIPLIER + _SQUARING`` clocks after its voltages."""
        squares = []
        for part, letter in enumerate("iq"):
            voltage = self.voltages.word_select(2 * lane + part, SAMPLE_BITS).as_signed()
            voltage = delay(m, voltage, f"voltage_{lane}{letter}", _TO_MULTIPLIER)
            squares.append(delay(m, (voltage * voltage)[:-1], f"square_{lane}{letter}"))
        return delay(m, squares[0] + squares[1], f"power_{lane}")
