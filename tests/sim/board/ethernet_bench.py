"""A cocotb bench that shares nothing with the simulated board's PHY and frames, or the host."""

import struct
import zlib

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, Timer, with_timeout
from cocotbext.eth import GmiiFrame, RgmiiSink, RgmiiSource
from scapy.layers.inet import ICMP, IP, UDP
from scapy.layers.l2 import ARP, Ether

BOARD_MAC, BOARD_IP, BOARD_PORT = "02:00:00:00:12:34", "10.1.2.3", 4321
MAC, OWN_IP = "02:00:00:00:00:01", "10.1.2.4"
OPEN, ACCESS, WRITE, CHAINS = 1, 3, 1 << 31, 0x10


def request(operation, number, words=(), count=None):
    count = len(words) if count is None else count
    body = struct.pack(f"<BBHII{len(words)}I", 1, operation, count, 77, number, *words)
    return body + struct.pack("<I", zlib.crc32(body))


def to_board(payload, ip=BOARD_IP):
    return Ether(src=MAC, dst=BOARD_MAC) / IP(src=OWN_IP, dst=ip) / payload


def datagram(payload, **options):
    return to_board(UDP(sport=999, dport=BOARD_PORT) / payload, **options)


class Cable:
    def __init__(self, dut):
        self.source = RgmiiSource(dut.rx_data, dut.rx_control, dut.rx_clock)
        self.sink = RgmiiSink(dut.tx_data, dut.tx_control, dut.tx_clock)

    async def ask(self, packet):
        await self.source.send(GmiiFrame.from_payload(bytes(packet)))
        frame = await with_timeout(self.sink.recv(), 50, "us")
        assert frame.check_fcs()
        answer = Ether(bytes(frame.get_payload()))
        if ARP in answer and answer[ARP].op == 1:
            assert answer[ARP].pdst == OWN_IP
            arp = ARP(op=2, hwsrc=MAC, psrc=OWN_IP, hwdst=BOARD_MAC, pdst=BOARD_IP)
            return await self.ask(Ether(src=MAC, dst=BOARD_MAC) / arp)
        assert (answer.src, answer.dst) == (BOARD_MAC, MAC)
        return answer

    async def call(self, *arguments):
        udp = (await self.ask(datagram(request(*arguments))))[UDP]
        assert (udp.sport, udp.dport) == (BOARD_PORT, 999)
        payload = bytes(udp.payload)[: udp.len - 8]
        assert payload[-4:] == struct.pack("<I", zlib.crc32(payload[:-4]))
        return list(struct.unpack(f"<{len(payload) // 4}I", payload)[3:-1])

    async def is_ignored(self, packet):
        await self.source.send(GmiiFrame.from_payload(bytes(packet)))
        await self.source.wait()
        await Timer(4, "us")
        return self.sink.empty()


@cocotb.test(timeout_time=1, timeout_unit="ms")
async def arp_ping_and_registers(dut):
    dut.rx_control.value = dut.rx_data.value = 0
    Clock(dut.clock, 20, unit="ns", impl="gpi").start()
    Clock(dut.rx_clock, 8, unit="ns", impl="gpi").start()
    await ClockCycles(dut.clock, 10)
    milliseconds = 0
    while not dut.phy_reset_n.value:
        dut.clocks_to_millisecond.value = 0
        await ClockCycles(dut.clock, 4)
        milliseconds += 1
    assert milliseconds >= 20
    await ClockCycles(dut.clock, 20)
    cable = Cable(dut)

    who_has = ARP(hwsrc=MAC, psrc=OWN_IP, hwdst="00:00:00:00:00:00", pdst=BOARD_IP)
    arp = (await cable.ask(Ether(src=MAC, dst="ff:ff:ff:ff:ff:ff") / who_has))[ARP]
    assert (arp.op, arp.hwsrc, arp.psrc) == (2, BOARD_MAC, BOARD_IP)

    data = bytes(range(56))
    pong = await cable.ask(to_board(ICMP(id=5, seq=9) / data))
    assert bytes(pong[ICMP]) == bytes(ICMP(type=0, id=5, seq=9) / data)

    await cable.call(OPEN, 0)
    assert await cable.call(ACCESS, 1, [0, 0]) == [0, int.from_bytes(b"BBIT")]
    stale = request(ACCESS, 2, [CHAINS | WRITE, 1])
    await cable.ask(datagram(stale))
    await cable.call(ACCESS, 3, [CHAINS | WRITE, 2])

    write = [CHAINS | WRITE, 3]
    await cable.ask(datagram(stale))
    assert await cable.is_ignored(datagram(request(ACCESS, 4, write)[:-4]))
    assert await cable.is_ignored(datagram(request(ACCESS, 4, write, count=4)))
    assert await cable.is_ignored(datagram(request(ACCESS, 4, write * 183)))
    assert await cable.is_ignored(datagram(request(ACCESS, 2**32 - 100, write)))
    assert await cable.is_ignored(datagram(request(ACCESS, 4, write), ip="10.1.2.5"))
    assert await cable.call(ACCESS, 4, [CHAINS, 0]) == [0, 2]
