"""The controller as a component of an Amaranth design."""

from dataclasses import replace
from typing import Any, NamedTuple

from amaranth import C, Module, Mux, ResetInserter, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.allocator.core import BitAllocator
from beambits_rtl.allocator.external import ExternalAllocator
from beambits_rtl.allocator.keys import KeyFormat
from beambits_rtl.allocator.shell import ANSWER_FAULTS, FRAME_FAULTS, AllocatorShell
from beambits_rtl.allocator.water_filling import WaterFiller
from beambits_rtl.control.axi_lite import AXI_LITE, AxiLitePort
from beambits_rtl.control.register_file import RegisterFile
from beambits_rtl.converter.admission import Admission
from beambits_rtl.converter.core import Converter, code_stream, sample_stream
from beambits_rtl.converter.enables import EnableDriver
from beambits_rtl.converter.framing import Framing
from beambits_rtl.converter.grid import Grid
from beambits_rtl.converter.table import ResolutionTable
from beambits_rtl.design import Design
from beambits_rtl.loop.core import Loop
from beambits_rtl.loop.look_ahead import LookAhead
from beambits_rtl.loop.sequencer import Sequencer
from beambits_rtl.packer.core import CodePacker
from beambits_rtl.pipeline import axi_stream, delay, merge_entries


def core_signature(design: Design) -> wiring.Signature:
    """The ports of :class:`ControllerCore`, in the order in which the Verilog has them."""
    has_host = not design.closed_loop
    members = {}
    if has_host:
        members["s_axis_gain"] = In(axi_stream(32))
        members["m_axis_bits"] = Out(axi_stream(8))
    samples = sample_stream(design)
    if design.block_mark:
        samples = wiring.Signature({**samples.members, "tuser": Out(1)})
    members["s_axis_sample"] = In(samples)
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
        Blocks of samples, as 16-bit two's-complement voltages or as thermometer codes. With
        ``block_mark``, ``tuser`` is high on each block's first beat.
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


Core = ControllerCore
"""The public name of the controller as a component of an Amaranth design."""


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
    allocator = _add_allocator(m, design, parts, external)
    if isinstance(allocator, ExternalAllocator) or not design.closed_loop:
        _serve_host(m, parts, ports)
        _convert_at_once(m, parts)
    else:
        holds_none = _close_loop(m, design, parts, allocator)
        _pack(m, design, parts, ports, holds_none)

    _take_samples(m, design, parts, ports.s_axis_sample)
    m.d.comb += [
        admission.in_block.eq(framing.in_block),
        admission.suspect.eq(framing.suspect),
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
) -> BitAllocator | WaterFiller | ExternalAllocator:
    """Puts a built-in allocator, or else the user's, into its shell."""
    shell, registers = parts.shell, parts.registers
    allocator: BitAllocator | WaterFiller | ExternalAllocator
    faults: tuple[str, ...] = FRAME_FAULTS
    if design.external_allocator:
        allocator = ExternalAllocator(design, external)
        faults += ANSWER_FAULTS
        m.d.comb += shell.hold.eq(registers.manual_sending)
    elif design.link_bits:
        allocator = WaterFiller(design)
    else:  # It searches for longer than a manual allocation takes to send, so it need never wait.
        allocator = BitAllocator(shell.keys)
    m.submodules.allocator = allocator
    for port in ("s_axis_gain", "m_axis_bits"):
        wiring.connect(m, getattr(shell.allocator, port), getattr(allocator, port))
    m.d.comb += [
        allocator.chains.eq(shell.allocator.chains),
        allocator.budget_bits.eq(shell.allocator.budget_bits),
        allocator.shed.eq(shell.allocator.shed),
        shell.settings.eq(registers.allocation),
        *(registers.errors[name].eq(shell.faults[name]) for name in faults),
    ]
    return allocator


def _take_samples(m: Module, design: Design, parts: _Parts, port: Any) -> None:
    """Wires the port of samples to the framing, through the grid if blocks are marked."""
    if not design.block_mark:
        wiring.connect(m, wiring.flipped(port), parts.framing.i)
        return
    m.submodules.grid = grid = Grid(design)
    wiring.connect(m, grid.o, parts.framing.i)
    wiring.connect(m, grid.framing, parts.framing.grid)
    m.d.comb += [
        grid.i.tdata.eq(port.tdata),
        grid.i.tvalid.eq(port.tvalid),
        grid.i.tlast.eq(port.tlast),
        grid.first.eq(port.tuser),
        port.tready.eq(grid.i.tready),
        parts.registers.errors.off_grid.eq(grid.off_grid),
    ]


def _convert_at_once(m: Module, parts: _Parts) -> None:
    """Wires the admitted samples straight to the converters."""
    admission, converter = parts.admission, parts.converter
    wiring.connect(m, admission.o, converter.i)
    m.d.comb += [
        converter.row.eq(Mux(admission.blank, 0, parts.table.row)),
        converter.correct.eq(parts.framing.correct),
        converter.i_damaged.eq(admission.damaged),
    ]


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


def _close_loop(
    m: Module, design: Design, parts: _Parts, allocator: BitAllocator | WaterFiller
) -> Value:
    """Wires the closed loop between the samples, the allocator and the resolution table.

    Returns whether every admitted beat has gone on to the converters.
    """
    shell, framing, _, table, converter, _, registers = parts
    m.submodules.loop = loop = Loop(design)
    wiring.connect(m, loop.gains, shell.i)
    wiring.connect(m, shell.entries, loop.i_entries)
    wiring.connect(m, loop.o_entries, table.i)
    m.d.comb += [
        shell.o.tready.eq(1),
        loop.allocating.eq(shell.busy),
        loop.pending.eq(table.pending),
        loop.noise_floor.eq(registers.noise_floor),
        table.scale.eq(loop.scale),
        converter.i_scales.eq(table.scales),
        registers.windows.eq(loop.closed),
        registers.status.allocating.eq(loop.timing.working),
        registers.allocation_cycles.eq(loop.timing.working),
    ]
    if loop.link:
        m.d.comb += [
            loop.link.link_bits.eq(registers.link_bits),
            allocator.total.eq(loop.link.total),
        ]

    number = Signal(32, name="block_number")  # Of the block at the port. It counts lost ones too.
    ends = framing.place.step & framing.o.tlast
    if design.look_ahead:  # Its tready comes late in the clock, and it wants the number a clock on.
        ends = delay(m, ends, "block_has_left_port", reset=True)
    with m.If(ends):
        m.d.sync += number.eq(number + 1)
    if design.look_ahead:
        return _look_ahead(m, parts, loop, number, loop.start_latency + allocator.latency)
    _look_back(m, parts, loop, number)
    return C(1)


def _look_back(m: Module, parts: _Parts, loop: Loop, number: Value) -> None:
    """Wires a loop that scales each block as it comes, by what it measured of earlier ones."""
    _, framing, admission, table, converter, _, registers = parts
    m.submodules.sequencer = sequencer = Sequencer(loop.design)
    wiring.connect(m, framing.o, sequencer.i)
    wiring.connect(m, sequencer.o, admission.i)
    wiring.connect(m, framing.place, sequencer.i_place)
    wiring.connect(m, sequencer.o_place, table.place)
    wiring.connect(m, sequencer.timing, loop.timing)
    _convert_at_once(m, parts)
    m.d.comb += [
        sequencer.free_running.eq(registers.framing.free_running),
        sequencer.skips.eq(admission.skips),
        framing.skips.eq(admission.skips),
        converter.i_number.eq(number),
    ]


def _look_ahead(m: Module, parts: _Parts, loop: Loop, number: Value, clocks: int) -> Value:
    """Wires a loop that holds each block for the ``clocks`` of its own allocation.

    Returns whether it holds none.
    """
    _, framing, admission, table, converter, _, registers = parts
    m.submodules.look_ahead = ahead = LookAhead(loop.design, clocks)
    wiring.connect(m, framing.o, admission.i)
    wiring.connect(m, admission.o, ahead.i)
    wiring.connect(m, ahead.timing, loop.timing)
    wiring.connect(m, ahead.place, table.place)
    wiring.connect(m, ahead.o, converter.i)
    m.d.comb += [
        framing.place.wraps.eq(framing.place.row == loop.design.rows - 1),
        ahead.i_damaged.eq(admission.damaged),
        ahead.i_number.eq(number),
        ahead.flushing.eq(admission.flushing),
        ahead.has_room.eq(converter.i.tready),
        converter.reserves.eq(ahead.reserves),
        converter.row.eq(table.row),
        converter.i_damaged.eq(ahead.o_damaged),
        converter.i_number.eq(ahead.o_number),
        registers.errors.long_block.eq(ahead.long_block),
    ]
    return ahead.empty


def _pack(m: Module, design: Design, parts: _Parts, ports: Any, holds_none: Value) -> None:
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
        parts.admission.empty.eq(holds_none & converter.empty & packer.empty),
        parts.registers.packed_words.eq(packed.tvalid & packed.tready),
    ]
