"""The closed loop, assembled."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import fifo, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from beambits.base.formats import (
    FRONTHAUL_FRACTION_BITS,
    MOST_LINK_BITS,
    MOST_METERED,
    MOST_NOISE_FLOOR,
    SAMPLE_BITS,
    SCALE_BITS,
)
from beambits_rtl.design import Design
from beambits_rtl.loop.fronthaul_budget import FronthaulBudget
from beambits_rtl.loop.meter import PowerMeter
from beambits_rtl.loop.readout import Readout
from beambits_rtl.loop.scales import Scales
from beambits_rtl.pipeline import axi_stream, delay, table_entries

LOOP_REPORT = wiring.Signature(
    dict.fromkeys(("allocating", "allocation_cycles", "windows"), Out(1))
)
"""An allocation is under way, as a flag and as a count; and a window closed on the clock before."""


def loop_settings(design: Design) -> wiring.Signature:
    """The registers of those names. The noise floor is a mean of I² + Q², in LSB²."""
    members = {"noise_floor": Out(range(MOST_NOISE_FLOOR + 1))}
    if design.link_bits:
        members["link_bits"] = Out(range((MOST_LINK_BITS << FRONTHAUL_FRACTION_BITS) + 1))
    return wiring.Signature(members)


def loop_timing(design: Design) -> wiring.Signature:
    """Returns the signature by which a sequencer tells a loop what to measure and when to allocate.

    Members
    -------
    step : Out(1)
        The meter is to sum a beat.
    row : Out(range(rows))
        That beat's row.
    voltages : Out(32 * slots)
        Its samples.
    ends_block : Out(1)
        It is the last that is measured of its block.
    closes : Out(1)
        It is the last of its window.
    start : Out(1)
        A pulse has the oldest closed window allocated for.
    working : Out(1)
        An allocation is under way, from ``start`` until the table holds it.
    window_ready : In(1)
        The meter has a closed window.
    window_read : In(1)
        A pulse says that the meter's bank of that window is free again.
    allocating : In(1)
        The allocator holds a frame of gains.
    pending : In(1)
        The table holds an allocation that has yet to take effect.
    """
    return wiring.Signature(
        {
            "step": Out(1),
            "row": Out(range(design.rows)),
            "voltages": Out(2 * design.slots * SAMPLE_BITS),
            "ends_block": Out(1),
            "closes": Out(1),
            "start": Out(1),
            "working": Out(1),
            "window_ready": In(1),
            "window_read": In(1),
            "allocating": In(1),
            "pending": In(1),
        }
    )


class Loop(wiring.Component):
    """The closed loop, which measures the chains' power and steers their bits and scales.

    The loop does what a host does for an open-loop core. It gives the allocator its gains, and adds
    a scale to each resolution. A sequencer, or the look-ahead, tells it when.

    If no earlier allocation is in the way, a window's first gain leaves 19 clocks after the
    window's last beat, or ``start_latency`` more, and the others follow at one a clock. Table
    entries pass with a latency of two clocks. The models are ``beambits.frontend.meter`` and
    ``beambits.frontend.scaler``.

    Members
    -------
    timing : In(loop_timing(design))
        The samples to measure, and when to allocate.
    i_entries : In(table_entries(resolution_width))
        The allocation from the allocator.
    o_entries : Out(table_entries(resolution_width))
        The same allocation, for the table.
    allocating : In(1)
        The allocator holds a frame of gains.
    pending : In(1)
        The table holds an allocation that has yet to take effect.
    report : Out(LOOP_REPORT)
        What the registers show of it.
    settings : In(loop_settings(design))
        The registers that steer it.
    gains : Out(axi_stream(32))
        One float32 gain a beat, for the allocator.
    scale : Out(8)
        The scale of the entry on ``o_entries``. The step is ``2**(scale / 16)`` LSB.

    Attributes
    ----------
    fronthaul : FronthaulBudget or None
        For ``link_bits``. It is given the length of each window's last block, and the window
        is read out once it is done.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        self.fronthaul = FronthaulBudget(design) if design.link_bits else None
        self.start_latency = self.fronthaul.latency if self.fronthaul else 0
        entries = table_entries(design.resolution_width)
        super().__init__(
            {
                "timing": In(loop_timing(design)),
                "i_entries": In(entries),
                "o_entries": Out(entries),
                "allocating": In(1),
                "pending": In(1),
                "report": Out(LOOP_REPORT),
                "settings": In(loop_settings(design)),
                "gains": Out(axi_stream(32)),
                "scale": Out(SCALE_BITS),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.meter = meter = PowerMeter(self.design)
        m.submodules.readout = readout = Readout(self.design)
        m.submodules.scales = scales = Scales(self.design)
        wiring.connect(m, meter.o, readout.i)
        wiring.connect(m, readout.o, wiring.flipped(self.gains))
        wiring.connect(m, wiring.flipped(self.i_entries), scales.i)
        wiring.connect(m, scales.o, wiring.flipped(self.o_entries))

        timing = self.timing
        if self.fronthaul:
            m.d.comb += self.fronthaul.link_bits.eq(self.settings.link_bits)
        m.d.comb += [
            meter.step.eq(timing.step),
            meter.row.eq(timing.row),
            meter.voltages.eq(timing.voltages),
            meter.ends_block.eq(timing.ends_block),
            meter.closes.eq(timing.closes),
            meter.noise_floor.eq(self.settings.noise_floor),
            timing.window_ready.eq(meter.o.ready),
            timing.window_read.eq(meter.o.done),
            timing.allocating.eq(self.allocating),
            timing.pending.eq(self.pending),
            readout.start.eq(
                self._after_budget(m, self.fronthaul) if self.fronthaul else timing.start
            ),
            scales.level.eq(readout.level),
            scales.measured.eq(readout.o.tvalid),
            self.scale.eq(scales.scale),
            self.report.allocating.eq(timing.working),
            self.report.allocation_cycles.eq(timing.working),
            self.report.windows.eq(delay(m, timing.step & timing.closes, "has_closed", reset=True)),
        ]
        return m

    def _after_budget(self, m: Module, fronthaul: FronthaulBudget) -> Value:
        """Starts the fronthaul's budget for each window, and returns a strobe for its end."""
        timing = self.timing
        m.submodules.link = fronthaul
        m.submodules.lengths = lengths = fifo.SyncFIFOBuffered(
            width=len(fronthaul.samples), depth=3
        )
        begins_sample = delay(m, timing.step & (timing.row == 0), "begins_sample", reset=True)
        has_ended = delay(m, timing.step & timing.ends_block, "block_has_ended", 2, reset=True)
        in_a_beat = self.design.samples_per_clock
        turns = Signal(range((MOST_METERED + 1) // in_a_beat + 1))  # Its top bit stops it.
        with m.If(has_ended | (begins_sample & ~turns[-1])):
            m.d.sync += turns.eq(Mux(has_ended, begins_sample, turns + 1))
        samples = Mux(turns[-1], MOST_METERED, turns.shift_left(exact_log2(in_a_beat)))
        m.d.comb += [
            lengths.w_en.eq(delay(m, self.report.windows, "length_is_known", reset=True)),
            lengths.w_data.eq(samples),
            lengths.r_en.eq(timing.start),
            fronthaul.start.eq(timing.start),
            fronthaul.samples.eq(lengths.r_data),
        ]
        return fronthaul.done
