"""The controller as a component of an Amaranth design."""

from dataclasses import replace

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.assembly import assemble
from beambits_rtl.control.axi_lite import AXI_LITE
from beambits_rtl.converter.converter import code_stream, sample_stream
from beambits_rtl.converter.grid import marked_stream
from beambits_rtl.design import Design
from beambits_rtl.pipeline import axi_stream


def core_signature(design: Design) -> wiring.Signature:
    """The ports of :class:`ControllerCore`, in the order in which the Verilog has them."""
    has_host = not design.closed_loop
    members = {}
    if has_host:
        members["s_axis_gain"] = In(axi_stream(32))
        members["m_axis_bits"] = Out(axi_stream(8))
    members["s_axis_sample"] = In((marked_stream if design.block_mark else sample_stream)(design))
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
    parent's ``sync`` domain. With ``register_clock``, ``s_axil`` and ``irq`` are in the parent's
    domain ``registers``. Each bus is an interface for ``wiring.connect``. One clock of reset is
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
