"""A closed loop's way out: the packer, and the port that its packets leave by."""

from amaranth import Module, ResetInserter
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.design import Design
from beambits_rtl.packer.core import CodePacker

PORT_REPORT = wiring.Signature({"packed_words": Out(1)})
"""A word leaves on this clock."""


class PacketPort(wiring.Component):
    """The packer, with the flush and the count of words. It adds no latency to the packer's.

    It has the members of :class:`~beambits_rtl.packer.core.CodePacker`, and two more.

    Members
    -------
    flushing : In(1)
        The port offers nothing, and all that the packer holds is thrown away.
    report : Out(PORT_REPORT)
        What the registers show of it.
    """

    def __init__(self, design: Design) -> None:
        self._packer = CodePacker(design)
        own = {"flushing": In(1), "report": Out(PORT_REPORT)}
        super().__init__({**self._packer.signature.members, **own})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        packer, o = self._packer, self.o
        m.submodules.packer = ResetInserter(self.flushing)(packer)
        wiring.connect(m, wiring.flipped(self.i), packer.i)
        wiring.connect(m, wiring.flipped(self.block), packer.block)
        m.d.comb += [
            packer.scales.eq(self.scales),
            o.tdata.eq(packer.o.tdata),
            o.tlast.eq(packer.o.tlast),
            o.tvalid.eq(packer.o.tvalid & ~self.flushing),
            packer.o.tready.eq(o.tready),
            self.empty.eq(packer.empty),
            self.report.packed_words.eq(o.tvalid & o.tready),
        ]
        return m
