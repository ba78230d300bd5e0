"""The closed loop, assembled."""

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits.base.formats import MOST_NOISE_FLOOR, SCALE_BITS
from beambits_rtl.converter.core import sample_stream
from beambits_rtl.converter.framing import place
from beambits_rtl.design import Design
from beambits_rtl.loop.meter import PowerMeter
from beambits_rtl.loop.readout import Readout
from beambits_rtl.loop.scales import Scales
from beambits_rtl.loop.sequencer import Sequencer
from beambits_rtl.pipeline import axi_stream, delay, table_entries


class Loop(wiring.Component):
    """The closed loop, which measures the chains' power and steers their bits and scales.

    The loop does what a host does for an open-loop core. It gives the allocator its gains, adds a
    scale to each resolution, and tells the resolution table when to swap its banks.

    Samples pass within the clock, at one beat a clock, unless they must wait for an allocation. If
    no earlier allocation is in the way, a window's first gain leaves 19 clocks after the window's
    last beat, and the others follow at one a clock. Table entries pass with a latency of two
    clocks. The models are ``beambits.frontend.meter`` and ``beambits.frontend.scaler``.

    Members
    -------
    i : In(sample_stream(design))
        The samples from the framing.
    i_place : In(place(design))
        The place of the beat on ``i``, from the framing.
    i_entries : In(table_entries(resolution_width))
        The allocation from the allocator.
    o : Out(sample_stream(design))
        The same samples, for the converters.
    o_place : Out(place(design))
        The same place, for the table, but with ``at_boundary`` set by the sequencer.
    o_entries : Out(table_entries(resolution_width))
        The same allocation, for the table.
    free_running : In(1)
        The source of samples ignores ``tready``.
    allocating : In(1)
        The allocator holds a frame of gains.
    pending : In(1)
        The table holds an allocation that has yet to take effect.
    working : Out(1)
        An allocation is under way, from the start of the readout until the table holds it.
    closed : Out(1)
        A window closed on the clock before.
    noise_floor : In(31)
        The noise's mean of I² + Q², unsigned, in LSB².
    gains : Out(axi_stream(32))
        One float32 gain a beat, for the allocator.
    scale : Out(8)
        The scale of the entry on ``o_entries``. The step is ``2**(scale / 16)`` LSB.
    number : Out(32)
        The number of the block at the port.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        entries = table_entries(design.resolution_width)
        super().__init__(
            {
                "i": In(sample_stream(design)),
                "i_place": In(place(design)),
                "i_entries": In(entries),
                "o": Out(sample_stream(design)),
                "o_place": Out(place(design)),
                "o_entries": Out(entries),
                "free_running": In(1),
                "allocating": In(1),
                "pending": In(1),
                "working": Out(1),
                "closed": Out(1),
                "noise_floor": In(range(MOST_NOISE_FLOOR + 1)),
                "gains": Out(axi_stream(32)),
                "scale": Out(SCALE_BITS),
                "number": Out(32),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.meter = meter = PowerMeter(self.design)
        m.submodules.readout = readout = Readout(self.design)
        m.submodules.scales = scales = Scales(self.design)
        m.submodules.sequencer = sequencer = Sequencer()
        wiring.connect(m, meter.o, readout.i)
        wiring.connect(m, readout.o, wiring.flipped(self.gains))
        wiring.connect(m, wiring.flipped(self.i_entries), scales.i)
        wiring.connect(m, scales.o, wiring.flipped(self.o_entries))

        i, o = self.i, self.o
        here = self.i_place
        table = self.o_place
        holds = sequencer.stall & ~self.free_running
        m.d.comb += [
            o.tdata.eq(i.tdata),
            o.tlast.eq(i.tlast),
            o.tvalid.eq(i.tvalid & ~holds),
            i.tready.eq(o.tready & ~holds),
            table.row.eq(here.row),
            table.step.eq(here.step),
            table.restarts.eq(here.restarts),
            table.at_boundary.eq(sequencer.swap_enable),
            here.wraps.eq(table.wraps),
            meter.step.eq(here.step),
            meter.row.eq(here.row),
            meter.voltages.eq(i.tdata),
            meter.closes.eq(sequencer.close_window),
            meter.noise_floor.eq(self.noise_floor),
            sequencer.block_end.eq(here.step & i.tlast),
            sequencer.last_block.eq(here.last_block),
            sequencer.free_running.eq(self.free_running),
            sequencer.window_ready.eq(meter.o.ready),
            sequencer.allocator_busy.eq(self.allocating),
            sequencer.table_pending.eq(self.pending),
            readout.start.eq(sequencer.start),
            scales.level.eq(readout.level),
            scales.measured.eq(readout.o.tvalid),
            self.scale.eq(scales.scale),
            self.working.eq(sequencer.busy),
            self.number.eq(sequencer.block_number),
            self.closed.eq(delay(m, sequencer.close_window, "has_closed", reset=True)),
        ]
        return m
