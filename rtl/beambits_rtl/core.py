"""The controller as a component of an Amaranth design."""

from typing import Any, NamedTuple

from amaranth import Module, Mux, ResetInserter
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.allocator.core import BitAllocator
from beambits_rtl.allocator.keys import KeyFormat
from beambits_rtl.control.axi_lite import AXI_LITE, AxiLitePort
from beambits_rtl.control.register_file import RegisterFile
from beambits_rtl.converter.admission import Admission
from beambits_rtl.converter.core import Converter, code_stream, sample_stream
from beambits_rtl.converter.enables import EnableDriver
from beambits_rtl.converter.framing import Framing
from beambits_rtl.converter.table import ResolutionTable
from beambits_rtl.design import Design
from beambits_rtl.loop.core import Loop
from beambits_rtl.packer.core import CodePacker
from beambits_rtl.pipeline import axi_stream, merge_entries


def core_signature(design: Design) -> wiring.Signature:
    """The ports of :class:`ControllerCore`, in the order in which the Verilog has them."""
    has_host = not design.closed_loop
    members = {}
    if has_host:
        members["s_axis_gain"] = In(axi_stream(32))
        members["m_axis_bits"] = Out(axi_stream(8))
    members["s_axis_sample"] = In(sample_stream(design))
    if has_host:
        members["m_axis_code"] = Out(code_stream(design))
    members["s_axil"] = In(AXI_LITE)
    members["allocation_applied"] = Out(1)
    members["irq"] = Out(1)
    if has_host:
        members["block_damaged"] = Out(1)
    members["flushing"] = Out(1)
    if design.external_comparators:
        members["comparator_enable"] = Out(design.lanes * design.thermometer_width)
    if design.closed_loop:
        members["m_axis_packed"] = Out(axi_stream(8 * design.word_bytes))
    return wiring.Signature(members)


class ControllerCore(wiring.Component):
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
    m_axis_packed : a closed loop's packets, in place of gains, bits, codes and ``block_damaged``
    """

    def __init__(self, design: Design | None = None) -> None:
        self.design = Design() if design is None else design
        super().__init__(core_signature(self.design))

    def elaborate(self, platform: object) -> Module:
        return assemble(self.design, self)


class _Parts(NamedTuple):
    """Those that every core has."""

    allocator: BitAllocator
    framing: Framing
    admission: Admission
    table: ResolutionTable
    converter: Converter
    port: AxiLitePort
    registers: RegisterFile


def assemble(design: Design, ports: Any) -> Module:
    """The core behind ``ports``, an interface of :func:`core_signature`."""
    m = Module()
    allocator = BitAllocator(KeyFormat(design))
    framing = Framing(design)
    admission = Admission(design)
    table = ResolutionTable(design)
    converter = Converter(design)
    port = AxiLitePort()
    registers = RegisterFile(design)
    parts = _Parts(allocator, framing, admission, table, converter, port, registers)
    for name, part in parts._asdict().items():
        m.submodules[name] = part
    if design.closed_loop:
        _close_loop(m, design, parts)
        _pack(m, design, parts, ports)
    else:
        _serve_host(m, parts, ports)

    wiring.connect(m, wiring.flipped(ports.s_axis_sample), framing.i)
    wiring.connect(m, admission.o, converter.i)
    m.d.comb += [
        admission.in_block.eq(framing.in_block),
        admission.suspect.eq(framing.suspect),
        converter.row.eq(Mux(admission.blank, 0, table.row)),
        converter.correct.eq(framing.correct),
        converter.i_damaged.eq(admission.damaged),
        converter.drain.eq(admission.flushing),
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
        ports.allocation_applied.eq(table.applied),
        ports.irq.eq(registers.irq),
    ]
    return m


def _serve_host(m: Module, parts: _Parts, ports: Any) -> None:
    allocator, framing, admission, table, converter, _, registers = parts
    wiring.connect(m, wiring.flipped(ports.s_axis_gain), allocator.i)
    wiring.connect(m, allocator.o, wiring.flipped(ports.m_axis_bits))
    wiring.connect(m, merge_entries(m, registers.manual, allocator.entries), table.i)
    wiring.connect(m, framing.o, admission.i)
    wiring.connect(m, framing.place, table.place)
    wiring.connect(m, converter.o, wiring.flipped(ports.m_axis_code))
    m.d.comb += [
        admission.empty.eq(converter.empty),
        ports.block_damaged.eq(converter.o_damaged & converter.o.tvalid),
        registers.status.allocating.eq(allocator.busy),
        registers.allocation_cycles.eq(allocator.busy | allocator.i.tvalid),
    ]


def _close_loop(m: Module, design: Design, parts: _Parts) -> None:
    allocator, framing, admission, table, converter, _, registers = parts
    m.submodules.loop = loop = Loop(design)
    wiring.connect(m, framing.o, loop.i)
    wiring.connect(m, loop.o, admission.i)
    wiring.connect(m, framing.place, loop.i_place)
    wiring.connect(m, loop.o_place, table.place)
    wiring.connect(m, loop.gains, allocator.i)
    wiring.connect(m, allocator.entries, loop.i_entries)
    wiring.connect(m, loop.o_entries, table.i)
    m.d.comb += [
        allocator.o.tready.eq(1),
        loop.allocating.eq(allocator.busy),
        loop.pending.eq(table.pending),
        loop.free_running.eq(registers.framing.free_running),
        loop.noise_floor.eq(registers.noise_floor),
        table.scale.eq(loop.scale),
        converter.i_scales.eq(table.scales),
        converter.i_number.eq(loop.number),
        registers.windows.eq(loop.closed),
        registers.status.allocating.eq(loop.working),
        registers.allocation_cycles.eq(loop.working),
    ]


def _pack(m: Module, design: Design, parts: _Parts, ports: Any) -> None:
    converter = parts.converter
    flushing = parts.admission.flushing
    packer = CodePacker(design)
    m.submodules.packer = ResetInserter(flushing)(packer)
    wiring.connect(m, converter.o, packer.i)
    packed = ports.m_axis_packed
    m.d.comb += [
        packer.scales.eq(converter.o_scales),
        packer.number.eq(converter.o_number),
        packer.damaged.eq(converter.o_damaged),
        packed.tdata.eq(packer.o.tdata),
        packed.tlast.eq(packer.o.tlast),
        packed.tvalid.eq(packer.o.tvalid & ~flushing),
        packer.o.tready.eq(packed.tready),
        parts.admission.empty.eq(converter.empty & packer.empty),
        parts.registers.packed_words.eq(packed.tvalid & packed.tready),
    ]
