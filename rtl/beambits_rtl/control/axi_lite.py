"""An AXI4-Lite subordinate in front of a plain register bus."""

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.control.register_map import ADDRESS_BITS, OKAY

AXI_LITE = wiring.Signature(
    {
        "awaddr": Out(ADDRESS_BITS),
        "awvalid": Out(1),
        "awready": In(1),
        "wdata": Out(32),
        "wstrb": Out(4),
        "wvalid": Out(1),
        "wready": In(1),
        "bresp": In(2),
        "bvalid": In(1),
        "bready": Out(1),
        "araddr": Out(ADDRESS_BITS),
        "arvalid": Out(1),
        "arready": In(1),
        "rdata": In(32),
        "rresp": In(2),
        "rvalid": In(1),
        "rready": Out(1),
    }
)

REGISTER_BUS = wiring.Signature(
    {
        "write": Out(1),
        "write_word": Out(ADDRESS_BITS - 2),
        "write_data": Out(32),
        "write_whole": Out(1),
        "write_waits": In(1),
        "write_response": In(2),
        "read_word": Out(ADDRESS_BITS - 2),
        "read_data": In(32),
        "read_response": In(2),
    }
)
"""Word addresses. Responses and read data follow their address, and the write data, by a clock.

No write begins while ``write_waits`` is high.
"""


class AxiLitePort(wiring.Component):
    """An AXI4-Lite subordinate, which drives the plain register bus.

    The port serves one write and one read at a time. It answers each three clocks after the request
    is complete, so it takes one of each every four clocks at best. A write waits longer while
    ``bus.write_waits`` is high. No output depends on an input within a clock.

    Address and data of a write may come in either order. The two lowest address bits are ignored. A
    write with no strobes, as a width adapter makes of half a store, is answered OKAY here. The port
    has no model in Python, and is checked against cocotbext-axi's manager.

    Members
    -------
    axi : In(AXI_LITE)
        The AXI4-Lite port, with 16-bit byte addresses and 32-bit data.
    bus : Out(REGISTER_BUS)
        The register bus, with word addresses.
    """

    def __init__(self) -> None:
        super().__init__({"axi": In(AXI_LITE), "bus": Out(REGISTER_BUS)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        axi, bus = self.axi, self.bus

        has_address = Signal()
        has_data = Signal()
        has_strobes = Signal()
        answering = Signal()
        m.d.comb += [axi.awready.eq(~has_address), axi.wready.eq(~has_data)]
        with m.If(axi.awvalid & axi.awready):
            m.d.sync += [has_address.eq(1), bus.write_word.eq(axi.awaddr[2:])]
        with m.If(axi.wvalid & axi.wready):
            m.d.sync += [
                has_data.eq(1),
                bus.write_data.eq(axi.wdata),
                bus.write_whole.eq(axi.wstrb.all()),
                has_strobes.eq(axi.wstrb.any()),
            ]
        begins = has_address & has_data & ~answering & ~axi.bvalid & ~bus.write_waits
        m.d.sync += [answering.eq(begins), bus.write.eq(begins & has_strobes)]
        with m.If(answering):
            m.d.sync += [axi.bvalid.eq(1), axi.bresp.eq(Mux(bus.write, bus.write_response, OKAY))]
        with m.If(axi.bvalid & axi.bready):
            m.d.sync += [axi.bvalid.eq(0), has_address.eq(0), has_data.eq(0)]

        reading = Signal()
        fetched = Signal()
        m.d.comb += axi.arready.eq(~reading)
        with m.If(axi.arvalid & axi.arready):
            m.d.sync += [reading.eq(1), bus.read_word.eq(axi.araddr[2:])]
        m.d.sync += fetched.eq(reading & ~fetched & ~axi.rvalid)
        with m.If(fetched):
            m.d.sync += [
                axi.rvalid.eq(1),
                axi.rdata.eq(bus.read_data),
                axi.rresp.eq(bus.read_response),
            ]
        with m.If(axi.rvalid & axi.rready):
            m.d.sync += [axi.rvalid.eq(0), reading.eq(0)]
        return m
