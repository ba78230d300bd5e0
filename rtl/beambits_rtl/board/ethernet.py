"""The Ethernet layers, which are LiteEth's: RGMII, the MAC, ARP, IPv4, ping and one UDP port.

This is the only file in Migen, and the only one that needs the ``board`` extra.
"""

import re

from liteeth.common import eth_phy_description, icmp_protocol
from liteeth.core import LiteEthUDPIPCore
from liteeth.core.icmp import LiteEthICMPEcho, LiteEthICMPRX, LiteEthICMPTX
from liteeth.core.ip import LiteEthIP
from liteeth.phy.ecp5rgmii import LiteEthPHYRGMII
from litex.build.generic_platform import Pins, Subsignal
from litex.build.lattice import LatticePlatform
from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import Cat, ClockDomain, ClockDomainsRenamer, If, Mux, Signal

from beambits_rtl.board.description import Board, Network
from beambits_rtl.board.packets import CLOCK_HZ

MODULE = "beambits_ethernet"

_PREAMBLE = 0xD5555555  # With its delimiter, the first byte lowest.
_WHOLE_WORD = 0b1000  # Marks the last byte that counts.
_DATAGRAMS = {"valid": 1, "ready": 1, "word": 32, "last": 1, "bytes": 16, "ip": 32, "port": 16}
_PORTS = {
    "core": {"clock": 1, "reset": 1, "bad_frames": 32},
    "clocks": {"rx": 1, "tx": 1},
    "phy": {"rx_ctl": 1, "rx_data": 4, "tx_ctl": 1, "tx_data": 4},
    "received": _DATAGRAMS,
    "sent": _DATAGRAMS,
}


class _Preamble(LiteXModule):
    """Gives each frame a preamble of one word, since LiteEth's MAC looks only at whole words.

    A frame with no delimiter becomes a single byte, which the MAC counts as an error.
    """

    def __init__(self, bytes_in: stream.Endpoint) -> None:
        self.source = source = stream.Endpoint(eth_phy_description(8))
        valid, last = Signal(4, name="held_valid"), Signal(4, name="held_last")
        data, in_frame = Signal(32, name="held_data"), Signal(name="in_frame")
        begins = bytes_in.valid & ~in_frame & ~bytes_in.last & (bytes_in.data == _PREAMBLE >> 24)
        self.sync += [
            valid.eq(Cat(valid[1:], bytes_in.valid & (in_frame | bytes_in.last))),
            last.eq(Cat(last[1:], bytes_in.last)),
            data.eq(Cat(data[8:], bytes_in.data)),
            If(begins, valid.eq(0b1111), last.eq(0), data.eq(_PREAMBLE), in_frame.eq(1)),
            If(bytes_in.last, in_frame.eq(0)),
        ]
        self.comb += [source.valid.eq(valid[0]), source.last.eq(last[0]), source.data.eq(data[:8])]


class _Ping(LiteXModule):
    """LiteEth's echo, with each request cut to the length that it states.

    The echo queues a request until its frame ends. One that ran into the next frame would fill the
    queue, and block all reception for good. So would one that waited for the queue while the last
    reply waits for ARP, so that one is dropped.
    """

    def __init__(self, ip: LiteEthIP, address: int) -> None:
        self.rx, self.tx = LiteEthICMPRX(address, dw=32), LiteEthICMPTX(address, dw=32)
        self.echo = LiteEthICMPEcho(dw=32)
        port = ip.crossbar.get_port(icmp_protocol, dw=32)
        request, queue = self.rx.source, self.echo.sink
        passed_bytes, dropping = Signal(16, name="passed_bytes"), Signal(name="dropping")
        cuts = ~request.last & (passed_bytes + 4 >= request.length)
        drops = dropping | ((passed_bytes == 0) & self.echo.source.valid)
        self.comb += [
            port.source.connect(self.rx.sink),
            request.connect(queue),
            If(cuts, queue.last.eq(1), queue.last_be.eq(_WHOLE_WORD)),
            If(drops, queue.valid.eq(0), request.ready.eq(1)),
            self.echo.source.connect(self.tx.sink),
            self.tx.source.connect(port.sink),
        ]
        self.sync += If(
            request.valid & request.ready,
            passed_bytes.eq(Mux(request.last, 0, passed_bytes + 4)),
            dropping.eq(~request.last & (drops | cuts)),
        )


class _Ethernet(LiteXModule):
    def __init__(self, platform: LatticePlatform, board: Board, network: Network) -> None:
        core, clocks, pads, received, sent = map(platform.request, _PORTS)
        self.cd_sys = ClockDomain("sys")
        self.phy = phy = LiteEthPHYRGMII(
            clocks,
            pads,
            with_hw_init_reset=False,
            with_inband_status=False,
            tx_delay=board.tx_delay_ns * 1e-9,
            rx_delay=board.rx_delay_ns * 1e-9,
        )
        self.preamble = ClockDomainsRenamer("eth_rx")(_Preamble(phy.source))
        phy.source = self.preamble.source
        self.stack = stack = LiteEthUDPIPCore(
            phy,
            network.mac_number,
            network.ip_number,
            CLOCK_HZ,
            dw=32,
            with_icmp=False,
            with_ip_broadcast=False,
            with_sys_datapath=True,  # At the PHY's clock, the MAC would barely meet timing.
        )
        self.ping = _Ping(stack.ip, network.ip_number)
        port = stack.udp.crossbar.get_port(network.port, dw=32)
        errors = stack.mac.core.rx_datapath
        self.comb += [
            self.cd_sys.clk.eq(core.clock),
            self.cd_sys.rst.eq(core.reset),
            phy.crg._reset.storage.eq(core.reset),  # Both ends of the clock crossings.
            core.bad_frames.eq(errors.crc_errors.status + errors.preamble_errors.status),
            received.valid.eq(port.source.valid),
            port.source.ready.eq(received.ready),
            received.word.eq(port.source.data),
            received.last.eq(port.source.last),
            received.bytes.eq(port.source.length),
            received.ip.eq(port.source.ip_address),
            received.port.eq(port.source.src_port),
            port.sink.valid.eq(sent.valid),
            sent.ready.eq(port.sink.ready),
            port.sink.data.eq(sent.word),
            port.sink.last.eq(sent.last),
            port.sink.last_be.eq(Mux(sent.last, _WHOLE_WORD, 0)),
            port.sink.length.eq(sent.bytes),
            port.sink.ip_address.eq(sent.ip),
            port.sink.dst_port.eq(sent.port),
            port.sink.src_port.eq(network.port),
        ]


def ethernet_verilog(board: Board, network: Network) -> str:
    """The module that :class:`~beambits_rtl.board.top.BoardTop` instantiates."""
    ports = [
        (group, 0, *(Subsignal(name, Pins(width)) for name, width in members.items()))
        for group, members in _PORTS.items()
    ]
    platform = LatticePlatform("LFE5U", ports, toolchain="trellis")
    fragment = _Ethernet(platform, board, network).get_fragment()
    # One block for each signal: in shared blocks, Icarus would loop for ever.
    text = str(platform.get_verilog(fragment, name=MODULE, regular_comb=False))
    return re.sub(r"^//.*(Date  |Auto-Generated by LiteX on|LiteX sha1).*\n", "", text, flags=re.M)
