"""The controller as a component of an Amaranth design."""

from dataclasses import replace
from typing import Any, NamedTuple

from amaranth import Module, Mux, ResetInserter
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.allocator.core import BitAllocator
from beambits_rtl.allocator.external import ExternalAllocator
from beambits_rtl.allocator.keys import KeyFormat
from beambits_rtl.allocator.shell import ANSWER_FAULTS, FRAME_FAULTS, AllocatorShell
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
    """The controller as an Amaranth component, which the package exports as ``Core``.

    It holds the bit allocator, the resolution table, the converters and the registers, in the
    parent's ``sync`` domain. Each bus is an interface for ``wiring.connect``. One clock of reset is
    enough, and nothing depends on what registers and memories hold at power-up.

    The core converts one beat a clock. In the default design, a beat's codes are offered 11 clocks
    after the beat is taken, or 6 with binary converters, and an allocation takes 815 clocks from
    first gain to last result. Codes are bit-exact with ``beambits.frontend.flash``, or in a closed
    loop with ``beambits.frontend.scaler``. Allocations are checked against
    ``beambits.allocation.reference.Reference``.

    ``allocator`` is a component of one's own, with the ports of ``allocator_ports()``, to take the
    place of the built-in allocator.

    Members
    -------
    s_axis_gain : In(axi_stream(32))
        Frames of float32 gains, one chain a beat. A closed loop lacks this port.
    m_axis_bits : Out(axi_stream(8))
        Each frame's resolutions, one chain a beat. A closed loop lacks this port.
    s_axis_sample : In(sample_stream(design))
        Blocks of samples, as 16-bit two's-complement voltages or as thermometer codes.
    m_axis_code : Out(code_stream(design))
        The samples' offset-binary codes, with each lane's resolution in ``tuser``. A closed loop
        lacks this port.
    s_axil : In(AXI_LITE)
        The registers.
    allocation_applied : Out(1)
        This is the first clock on which a beat would get a new allocation.
    irq : Out(1)
        A flag is set that the INTERRUPTS register enables.
    block_damaged : Out(1)
        The block whose last beat is on ``m_axis_code`` is not whole. A closed loop lacks this port.
    flushing : Out(1)
        Codes are being thrown away. A reader may take this signal for its reset.
    comparator_enable : Out(lanes * thermometer_width)
        The comparators that the beat ``adc_latency`` clocks ahead needs. Only a core with external
        comparators has this port.
    m_axis_packed : Out(axi_stream(8 * word_bytes))
        One packet for each block. Only a closed loop has this port.
    """

    def __init__(
        self, design: Design | None = None, allocator: wiring.Component | None = None
    ) -> None:
        self.design = design_with(design, allocator)
        self.allocator = allocator
        super().__init__(core_signature(self.design))

    def elaborate(self, platform: object) -> Module:
        return assemble(self.design, self, self.allocator)


def design_with(design: Design | None, allocator: wiring.Component | None) -> Design:
    """The given design or the default one, with room for ``allocator`` if there is one."""
    design = Design() if design is None else design
    return design if allocator is None else replace(design, external_allocator=True)


class _Parts(NamedTuple):
    """The components that every core has."""

    shell: AllocatorShell
    framing: Framing
    admission: Admission
    table: ResolutionTable
    converter: Converter
    port: AxiLitePort
    registers: RegisterFile


def assemble(design: Design, ports: Any, external: wiring.Component | None = None) -> Module:
    """Builds the core behind ``ports``, an interface of :func:`core_signature`."""
    m = Module()
    shell = AllocatorShell(KeyFormat(design))
    framing = Framing(design)
    admission = Admission(design)
    table = ResolutionTable(design)
    converter = Converter(design)
    port = AxiLitePort()
    registers = RegisterFile(design)
    parts = _Parts(shell, framing, admission, table, converter, port, registers)
    for name, part in parts._asdict().items():
        m.submodules[name] = part
    _add_allocator(m, design, parts, external)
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
        status.pending.eq(table.pending),
        status.in_block.eq(framing.in_block),
        status.stopped.eq(admission.stopped),
        status.flushing.eq(admission.flushing),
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


def _add_allocator(
    m: Module, design: Design, parts: _Parts, external: wiring.Component | None
) -> None:
    """Puts the built-in allocator, or else the user's, into its shell."""
    shell, registers = parts.shell, parts.registers
    allocator: wiring.Component
    faults: tuple[str, ...] = FRAME_FAULTS
    if design.external_allocator:
        allocator = ExternalAllocator(design, external)
        faults += ANSWER_FAULTS
        m.d.comb += shell.hold.eq(registers.manual_sending)
    else:  # It searches for longer than a manual allocation takes to send, so it need never wait.
        allocator = BitAllocator(shell.keys)
    m.submodules.allocator = allocator
    wiring.connect(m, shell.allocator, allocator)
    m.d.comb += shell.settings.eq(registers.allocation)
    m.d.comb += [registers.errors[name].eq(shell.faults[name]) for name in faults]


def _serve_host(m: Module, parts: _Parts, ports: Any) -> None:
    """Wires the open loop, in which a host sends the gains and reads the bits and codes."""
    shell, framing, admission, table, converter, _, registers = parts
    wiring.connect(m, wiring.flipped(ports.s_axis_gain), shell.i)
    wiring.connect(m, shell.o, wiring.flipped(ports.m_axis_bits))
    wiring.connect(m, merge_entries(m, registers.manual, shell.entries), table.i)
    wiring.connect(m, framing.o, admission.i)
    wiring.connect(m, framing.place, table.place)
    wiring.connect(m, converter.o, wiring.flipped(ports.m_axis_code))
    m.d.comb += [
        admission.empty.eq(converter.empty),
        ports.block_damaged.eq(converter.o_damaged & converter.o.tvalid),
        registers.status.allocating.eq(shell.busy),
        registers.allocation_cycles.eq(shell.busy | shell.i.tvalid),
    ]


def _close_loop(m: Module, design: Design, parts: _Parts) -> None:
    """Wires the closed loop between the samples, the allocator and the resolution table."""
    shell, framing, admission, table, converter, _, registers = parts
    m.submodules.loop = loop = Loop(design)
    wiring.connect(m, framing.o, loop.i)
    wiring.connect(m, loop.o, admission.i)
    wiring.connect(m, framing.place, loop.i_place)
    wiring.connect(m, loop.o_place, table.place)
    wiring.connect(m, loop.gains, shell.i)
    wiring.connect(m, shell.entries, loop.i_entries)
    wiring.connect(m, loop.o_entries, table.i)
    m.d.comb += [
        shell.o.tready.eq(1),
        loop.allocating.eq(shell.busy),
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
    """Wires the packer between a closed loop's converters and ``m_axis_packed``."""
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
