"""The controller as a component of an Amaranth design."""

from typing import Any

from amaranth import Module, Mux
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.allocator.core import Allocator
from beambits_rtl.allocator.keys import Keys
from beambits_rtl.control.axi_lite import AXI_LITE, AxiLitePort
from beambits_rtl.control.register_file import RegisterFile
from beambits_rtl.converter.admission import Admission
from beambits_rtl.converter.core import Converter, code_stream, sample_stream
from beambits_rtl.converter.enables import EnableDriver
from beambits_rtl.converter.framing import Framing
from beambits_rtl.converter.table import ResolutionTable
from beambits_rtl.design import Design
from beambits_rtl.pipeline import axi_stream, merge_entries


def core_signature(design: Design) -> wiring.Signature:
    members = {
        "s_axis_gain": In(axi_stream(32)),
        "m_axis_bits": Out(axi_stream(8)),
        "s_axis_sample": In(sample_stream(design)),
        "m_axis_code": Out(code_stream(design)),
        "s_axil": In(AXI_LITE),
        "allocation_applied": Out(1),
        "irq": Out(1),
        "block_damaged": Out(1),
        "flushing": Out(1),
    }
    if design.external_comparators:
        members["comparator_enable"] = Out(design.lanes * design.thermometer_width)
    return wiring.Signature(members)


class Core(wiring.Component):
    """Bit allocator, resolution table, converters and registers, in the parent's ``sync`` domain.

    Each bus is an interface for ``wiring.connect``. One clock of reset is enough, and nothing
    depends on what registers and memories hold at power-up.

    Members
    -------
    s_axis_gain, m_axis_bits : frames of float32 gains, and their resolutions
    s_axis_sample, m_axis_code : blocks of samples, and their codes with each lane's resolution
    s_axil : the registers
    allocation_applied : high on the first clock on which a beat would get a new allocation
    irq : high while a flag is set that the INTERRUPTS register enables
    block_damaged : with the last beat of a block of codes, says that the block is not whole
    flushing : high while codes are being thrown away, which a reader may take for its reset
    comparator_enable : with external comparators, those that the beat ``adc_latency`` ahead needs
    """

    def __init__(self, design: Design | None = None) -> None:
        self.design = design or Design()
        super().__init__(core_signature(self.design))

    def elaborate(self, platform: object) -> Module:
        return assemble(self.design, self)


def assemble(design: Design, ports: Any) -> Module:
    """The core behind ``ports``, an interface of :func:`core_signature`."""
    m = Module()
    m.submodules.allocator = allocator = Allocator(Keys(design))
    m.submodules.framing = framing = Framing(design)
    m.submodules.admission = admission = Admission(design)
    m.submodules.table = table = ResolutionTable(design)
    m.submodules.converter = converter = Converter(design)
    m.submodules.port = port = AxiLitePort()
    m.submodules.registers = registers = RegisterFile(design)

    wiring.connect(m, wiring.flipped(ports.s_axis_gain), allocator.i)
    wiring.connect(m, allocator.o, wiring.flipped(ports.m_axis_bits))
    wiring.connect(m, merge_entries(m, registers.manual, allocator.entries), table.i)

    wiring.connect(m, wiring.flipped(ports.s_axis_sample), framing.i)
    wiring.connect(m, framing.o, admission.i)
    wiring.connect(m, admission.o, converter.i)
    wiring.connect(m, converter.o, wiring.flipped(ports.m_axis_code))
    wiring.connect(m, framing.place, table.place)
    m.d.comb += [
        admission.in_block.eq(framing.in_block),
        admission.suspect.eq(framing.suspect),
        admission.empty.eq(converter.empty),
        converter.row.eq(Mux(admission.blank, 0, table.row)),
        converter.correct.eq(framing.correct),
        converter.i_damaged.eq(admission.damaged),
        converter.drain.eq(admission.flushing),
        ports.block_damaged.eq(converter.o_damaged & converter.o.tvalid),
        ports.flushing.eq(admission.flushing),
    ]
    if design.external_comparators:
        m.submodules.enables = enables = EnableDriver(design)
        m.d.comb += [enables.row.eq(table.coming_row), ports.comparator_enable.eq(enables.o)]

    wiring.connect(m, wiring.flipped(ports.s_axil), port.axi)
    wiring.connect(m, port.bus, registers.bus)
    wiring.connect(m, registers.framing, framing.settings)
    wiring.connect(m, registers.admission, admission.settings)
    wiring.connect(m, converter.tallies, registers.tallies)
    errors, events, status = registers.errors, registers.events, registers.status
    m.d.comb += [
        allocator.settings.eq(registers.allocation),
        status.allocating.eq(allocator.busy),
        status.pending.eq(table.pending),
        status.in_block.eq(framing.in_block),
        status.stopped.eq(admission.stopped),
        status.flushing.eq(admission.flushing),
        errors.bad_gain.eq(allocator.bad_gain),
        errors.short_frame.eq(allocator.short_frame),
        errors.long_frame.eq(allocator.long_frame),
        errors.short_block.eq(framing.short_block),
        errors.overrun.eq(framing.overrun),
        errors.short_sample.eq(framing.short_sample),
        errors.long_sample.eq(framing.long_sample),
        registers.realignments.eq(framing.realigned),
        registers.lost_blocks.eq(admission.lost),
        events.allocated.eq(table.i.stored),
        events.applied.eq(table.applied),
        events.stalled.eq(framing.stalled),
        registers.switched_on.eq(table.switched_on),
        registers.switched_off.eq(table.switched_off),
        registers.allocation_cycle.eq(allocator.busy | allocator.i.tvalid),
        ports.allocation_applied.eq(table.applied),
        ports.irq.eq(registers.irq),
    ]
    return m
