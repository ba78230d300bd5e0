"""The top level, ``beambits_controller``."""

from amaranth import ClockDomain, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.allocator.core import Allocator
from beambits_rtl.allocator.keys import Keys
from beambits_rtl.control.axi_lite import AxiLitePort
from beambits_rtl.control.register_file import RegisterFile
from beambits_rtl.converter.core import TALLIES, Converter
from beambits_rtl.converter.table import ResolutionTable
from beambits_rtl.design import Design


class Controller(wiring.Component):
    """Bit allocator, resolution table, flash ADCs and registers, behind AXI ports.

    Members
    -------
    aclk, aresetn : the clock, and a synchronous reset; one clock low is enough
    s_axis_gain_*, m_axis_bits_* : frames of float32 gains, and their resolutions
    s_axis_sample_*, m_axis_code_* : blocks of samples, and their codes
    s_axil_* : the registers
    comparator_enable : with external comparators, those that the next beat needs
    """

    def __init__(self, design: Design | None = None) -> None:
        self.design = design = design or Design()
        self._allocator = Allocator(Keys(design))
        self._converter = Converter(design)
        self._port = AxiLitePort()
        self._buses = {
            "s_axis_gain": self._allocator.i,
            "m_axis_bits": self._allocator.o,
            "s_axis_sample": self._converter.i,
            "m_axis_code": self._converter.o,
            "s_axil": self._port.axi,
        }
        members = {"aclk": In(1), "aresetn": In(1)}
        for prefix, bus in self._buses.items():
            members |= {
                f"{prefix}_{name}": member for name, member in bus.signature.members.items()
            }
        if design.external_comparators:
            members["comparator_enable"] = Out(len(self._converter.comparator_enable))
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.allocator = allocator = self._allocator
        m.submodules.converter = converter = self._converter
        m.submodules.port = port = self._port
        m.submodules.table = table = ResolutionTable(self.design)

        increments = {name: getattr(converter, name) for name in TALLIES} | {
            "switched_on": table.switched_on,
            "switched_off": table.switched_off,
            "allocation_cycles": allocator.busy | allocator.i.tvalid,
        }
        widths = {name: len(increment) for name, increment in increments.items()}
        m.submodules.registers = registers = RegisterFile(self.design, widths)
        wiring.connect(m, port.bus, registers.bus)
        self._connect_ports(m)

        # A write to CORRECTION waits for the end of the block.
        block_correction = Signal(reset_less=True)
        m.d.sync += block_correction.eq(converter.correct)

        manual = registers.manual
        for name in ("valid", "bits", "used", "last"):
            source = Mux(manual.valid, getattr(manual, name), getattr(allocator.entries, name))
            m.d.comb += getattr(table.i, name).eq(source)
        for name in ("chains", "budget", "shed"):
            m.d.comb += getattr(allocator.settings, name).eq(getattr(registers, name))
        for name in ("bad_gain", "short_frame", "long_frame"):
            m.d.comb += getattr(registers.errors, name).eq(getattr(allocator, name))
        for name, increment in increments.items():
            m.d.comb += getattr(registers.increments, name).eq(increment)
        m.d.comb += [
            manual.stored.eq(table.i.stored),
            allocator.entries.stored.eq(table.i.stored),
            table.offered.eq(converter.i.tvalid),
            table.beat.eq(converter.i.tvalid & converter.i.tready),
            table.last.eq(converter.i.tlast),
            table.period.eq(registers.period),
            table.restart.eq(registers.restart),
            converter.row.eq(table.row),
            converter.correct.eq(Mux(table.in_block, block_correction, registers.correction)),
            registers.allocating.eq(allocator.busy),
            registers.pending.eq(table.pending),
            registers.in_block.eq(table.in_block),
            registers.errors.short_block.eq(table.short_block),
        ]
        return m

    def _connect_ports(self, m: Module) -> None:
        # Registering the reset takes it off the timing paths, and spares a simulator from
        # re-evaluating all that it reaches whenever any input changes.
        m.domains.sync = domain = ClockDomain()
        resetting = Signal(init=1, reset_less=True)
        m.d.sync += resetting.eq(~self.aresetn)
        m.d.comb += [domain.clk.eq(self.aclk), domain.rst.eq(resetting)]

        live = self.aresetn & ~resetting
        for prefix, bus in self._buses.items():
            for name, member in bus.signature.members.items():
                outer, inner = getattr(self, f"{prefix}_{name}"), getattr(bus, name)
                if member.flow == In:
                    m.d.comb += inner.eq(outer)
                else:
                    handshake = name.endswith(("valid", "ready"))
                    m.d.comb += outer.eq(inner & live if handshake else inner)
        if self.design.external_comparators:
            m.d.comb += self.comparator_enable.eq(self._converter.comparator_enable)
