"""The connections between the core's parts."""

from types import SimpleNamespace
from typing import Any

from amaranth import C, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import Out, connect, flipped

from beambits.base.formats import DYNAMIC_RANGE
from beambits_rtl.allocator.bit_allocator import BitAllocator
from beambits_rtl.allocator.dynamic_range import DynamicRangeAllocator
from beambits_rtl.allocator.external import AllocatorReset, ExternalAllocator
from beambits_rtl.allocator.keys import KeyFormat
from beambits_rtl.allocator.shell import AllocatorShell
from beambits_rtl.allocator.water_filling import WaterFiller
from beambits_rtl.control.axi_lite import AxiLitePort
from beambits_rtl.control.crossing import RegisterCrossing
from beambits_rtl.control.register_file import RegisterFile
from beambits_rtl.converter.admission import Admission
from beambits_rtl.converter.converter import Converter
from beambits_rtl.converter.enables import EnableDriver
from beambits_rtl.converter.framing import Framing
from beambits_rtl.converter.grid import Grid
from beambits_rtl.converter.table import ResolutionTable
from beambits_rtl.design import Design
from beambits_rtl.loop.look_ahead import LookAhead
from beambits_rtl.loop.loop import Loop
from beambits_rtl.loop.sequencer import Sequencer
from beambits_rtl.packer.port import PacketPort
from beambits_rtl.pipeline import delay, merge_entries

_HOST_REPORT = wiring.Signature({"allocating": Out(1), "allocation_cycles": Out(1)})


def assemble(design: Design, ports: Any, external: wiring.Component | None = None) -> Module:
    """Builds the core behind ``ports``, an interface of ``core_signature``."""
    return _Assembly(design, ports, external).m


class _Assembly:
    """Adds each part to the module ``m``, and connects it.

    A part tells the registers of itself through its ``report``, whose members have the names of
    flags and counters. The register file is made last, for whatever has been reported.
    """

    def __init__(self, design: Design, ports: Any, external: wiring.Component | None) -> None:
        self.m = m = Module()
        self.design, self.ports = design, ports
        self.reports: dict[str, Any] = {}
        self.shell = self._add("shell", AllocatorShell(KeyFormat(design)))
        self.framing = self._add("framing", Framing(design))
        self.admission = self._add("admission", Admission(design))
        self.table = self._add("table", ResolutionTable(design))
        self.converter = self._add("converter", Converter(design))
        self.allocator = self._add("allocator", self._chosen_allocator(external))
        self.reports |= {"shell": self.shell.faults, "converter": self.converter.tallies}
        self.flushing = self.admission.report.flushing
        self.loop = self._add("loop", Loop(design)) if design.closed_loop else None

        connect(m, self.shell.allocator, _part_of(self.allocator, self.shell.allocator.signature))
        connect(m, self.framing.block, self.admission.block)
        self._take_samples()
        if self.loop:
            self._close_loop(self.loop)
        else:
            self._serve_host()
        if design.external_comparators:
            self._drive_enables()
        self._add_registers()
        m.d.comb += [
            self.converter.drain.eq(self.flushing),
            ports.flushing.eq(self.flushing),
            ports.allocation_applied.eq(self.table.report.applied),
        ]

    def _add(self, name: str, part: Any) -> Any:
        self.m.submodules[name] = part
        if "report" in part.signature.members:
            self.reports[name] = part.report
        return part

    def _chosen_allocator(self, external: wiring.Component | None) -> wiring.Component:
        if self.design.allocator == DYNAMIC_RANGE:
            external = DynamicRangeAllocator(self.design.max_chains)
        if not self.design.has_algorithm_1:
            return ExternalAllocator(self.design, external)
        return WaterFiller(self.design) if self.design.link_bits else BitAllocator(self.shell.keys)

    def _add_registers(self) -> None:
        m, signatures = self.m, {name: each.signature for name, each in self.reports.items()}
        port = self._add("port", AxiLitePort())
        registers = self._add("registers", RegisterFile(self.design, signatures))
        self._take_accesses(port, registers.irq)
        connect(m, port.bus, registers.bus)
        connect(m, registers.framing, self.framing.settings)
        connect(m, registers.admission, self.admission.settings)
        for name, report in self.reports.items():
            connect(m, report, getattr(registers.reports, name))
        m.d.comb += self.shell.settings.eq(registers.allocation)
        if not self.design.has_algorithm_1:
            m.d.comb += self.allocator_reset.ask.eq(registers.reset_allocator)
        if self.loop:
            connect(m, registers.loop, self.loop.settings)
            return
        connect(m, merge_entries(m, registers.manual, self.shell.entries), self.table.i)
        # Algorithm 1 searches for longer than a manual allocation takes to send, and never waits.
        if not isinstance(self.allocator, BitAllocator):
            m.d.comb += self.shell.hold.eq(registers.manual_sending)

    def _take_accesses(self, port: AxiLitePort, irq: Value) -> None:
        """Connects AXI4-Lite and the interrupt, through a crossing if they have their own clock."""
        m, axi = self.m, flipped(self.ports.s_axil)
        if self.design.register_clock:
            crossing = self._add("crossing", RegisterCrossing())
            connect(m, axi, crossing.i)
            m.d.comb += crossing.i_irq.eq(irq)
            axi, irq = crossing.o, crossing.o_irq
        connect(m, axi, port.axi)
        m.d.comb += self.ports.irq.eq(irq)

    def _take_samples(self) -> None:
        """Connects the port of samples to the framing, through the grid if blocks are marked."""
        m, port = self.m, flipped(self.ports.s_axis_sample)
        if not self.design.block_mark:
            connect(m, port, self.framing.i)
            return
        grid = self._add("grid", Grid(self.design))
        connect(m, port, grid.i)
        connect(m, grid.o, self.framing.i)
        connect(m, grid.framing, self.framing.grid)

    def _take_gains(self) -> None:
        """Connects the port of gains to the shell, past the reset of an allocator with state."""
        m, port = self.m, flipped(self.ports.s_axis_gain)
        if self.design.has_algorithm_1:
            connect(m, port, self.shell.i)
            return
        self.allocator_reset = reset = self._add("allocator_reset", AllocatorReset())
        connect(m, port, reset.i)
        connect(m, reset.o, self.shell.i)
        m.d.comb += [reset.busy.eq(self.shell.busy), self.allocator.resets.eq(reset.resets)]

    def _drive_enables(self) -> None:
        enables = self._add("enables", EnableDriver(self.design))
        if self.design.adc_latency:
            connect(self.m, self.framing.ahead, self.table.ahead)
        self.m.d.comb += [
            enables.row.eq(self.table.coming_row),
            self.ports.comparator_enable.eq(enables.o),
        ]

    def _convert_at_once(self) -> None:
        """Connects the admitted samples straight to the converters."""
        admission, converter = self.admission, self.converter
        connect(self.m, admission.o, converter.i)
        self.m.d.comb += [
            converter.row.eq(Mux(admission.blank, 0, self.table.row)),
            converter.correct.eq(self.framing.correct),
            converter.i_block.damaged.eq(admission.damaged),
        ]

    def _serve_host(self) -> None:
        """Connects the open loop, in which a host sends the gains and reads the bits and codes."""
        m, ports, shell, converter = self.m, self.ports, self.shell, self.converter
        self._take_gains()
        connect(m, shell.o, flipped(ports.m_axis_bits))
        connect(m, self.framing.o, self.admission.i)
        connect(m, self.framing.place, self.table.place)
        connect(m, converter.o, flipped(ports.m_axis_code))
        self._convert_at_once()
        self.reports["host"] = report = _HOST_REPORT.create(path=("host",))
        m.d.comb += [
            self.admission.empty.eq(converter.empty),
            ports.block_damaged.eq(converter.o_block.damaged & converter.o.tvalid),
            report.allocating.eq(shell.busy),
            report.allocation_cycles.eq(shell.busy | shell.i.tvalid),
        ]

    def _close_loop(self, loop: Loop) -> None:
        """Connects the closed loop between the samples, the allocator, the table and the packer."""
        m, shell, table, converter = self.m, self.shell, self.table, self.converter
        packets = self._add("packets", PacketPort(self.design))
        connect(m, loop.gains, shell.i)
        connect(m, shell.entries, loop.i_entries)
        connect(m, loop.o_entries, table.i)
        connect(m, converter.o, packets.i)
        connect(m, converter.o_block, packets.block)
        connect(m, packets.o, flipped(self.ports.m_axis_packed))
        holds_none = self._look_ahead(loop) if self.design.look_ahead else self._look_back(loop)
        m.d.comb += [
            shell.o.tready.eq(1),
            loop.allocating.eq(shell.busy),
            loop.pending.eq(table.report.pending),
            table.scale.eq(loop.scale),
            converter.i_scales.eq(table.scales),
            packets.scales.eq(converter.o_scales),
            packets.flushing.eq(self.flushing),
            self.admission.empty.eq(holds_none & converter.empty & packets.empty),
        ]
        if loop.fronthaul:
            m.d.comb += self.allocator.total.eq(loop.fronthaul.total)

    def _block_number(self, delay_clocks: int) -> Value:
        """The number of the block that was at the port some clocks ago. Lost blocks count too."""
        m, number = self.m, Signal(32, name="block_number")
        ends = self.framing.place.step & self.framing.o.tlast
        with m.If(delay(m, ends, "block_has_left_port", delay_clocks, reset=True)):
            m.d.sync += number.eq(number + 1)
        return number

    def _look_back(self, loop: Loop) -> Value:
        """Connects a loop that scales each block as it comes, by what it measured of earlier ones.

        Returns whether it holds no beat, which is always so.
        """
        m, framing, admission = self.m, self.framing, self.admission
        sequencer = self._add("sequencer", Sequencer(self.design))
        connect(m, framing.o, sequencer.i)
        connect(m, sequencer.o, admission.i)
        connect(m, framing.place, sequencer.i_place)
        connect(m, sequencer.o_place, self.table.place)
        connect(m, sequencer.timing, loop.timing)
        self._convert_at_once()
        m.d.comb += [
            sequencer.free_running.eq(framing.settings.free_running),
            sequencer.skips.eq(admission.skips),
            framing.skips.eq(admission.skips),
            self.converter.i_block.number.eq(self._block_number(0)),
        ]
        return C(1)

    def _look_ahead(self, loop: Loop) -> Value:
        """Connects a loop that holds each block for as long as its own allocation takes.

        Returns whether it holds no beat.
        """
        m, framing, admission, converter = self.m, self.framing, self.admission, self.converter
        clocks = loop.start_latency + self.allocator.latency
        ahead = self._add("look_ahead", LookAhead(self.design, clocks))
        connect(m, framing.o, admission.i)
        connect(m, admission.o, ahead.i)
        connect(m, ahead.timing, loop.timing)
        connect(m, ahead.place, self.table.place)
        connect(m, ahead.o, converter.i)
        connect(m, ahead.o_block, converter.i_block)
        connect(m, ahead.room, converter.room)
        m.d.comb += [
            framing.place.wraps.eq(framing.place.row == self.design.rows - 1),
            ahead.i_block.damaged.eq(admission.damaged),
            # Its tready comes late in the clock, so the number is counted a clock later.
            ahead.i_block.number.eq(self._block_number(1)),
            ahead.flushing.eq(self.flushing),
            converter.row.eq(self.table.row),
        ]
        return ahead.empty


def _part_of(component: wiring.Component, other_side: wiring.Signature) -> Any:
    """The members of ``component`` that ``other_side`` has too, as an interface to connect."""
    members = {name: getattr(component, name) for name in other_side.members}
    return SimpleNamespace(signature=other_side.flip(), **members)
