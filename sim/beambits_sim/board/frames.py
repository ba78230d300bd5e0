"""As much of Ethernet, ARP, IPv4 and UDP as the simulated board's one neighbour needs."""

import struct
import zlib
from ipaddress import IPv4Address

from beambits_rtl.board.description import Network

PREAMBLE = b"\x55" * 7 + b"\xd5"

_IPV4, _ARP, _UDP = b"\x08\x00", b"\x08\x06", 17
_ARP_REQUEST, _ARP_REPLY = (b"\x00\x01\x08\x00\x06\x04\x00" + bytes([code]) for code in (1, 2))
_LEAST_FRAME = 60


class Neighbour:
    """A computer at the other end of the board's cable."""

    def __init__(self, board: Network) -> None:
        self._board_port = board.port
        self._board_ip, self._ip = (IPv4Address(board.ip_number + n).packed for n in (0, 1))
        self._board_mac, self._mac = ((board.mac_number + n).to_bytes(6) for n in (0, 1))

    def frame(self, payload: bytes, port: int) -> bytes:
        """A datagram from ``port``, as it is on the wire."""
        udp = struct.pack(">HHHH", port, self._board_port, 8 + len(payload), 0) + payload
        ip = struct.pack(">BBHIBB", 0x45, 0, 20 + len(udp), 0x4000, 64, _UDP)
        addresses = self._ip + self._board_ip
        checksum = 0xFFFF - int.from_bytes(ip + addresses) % 0xFFFF
        return self._wrap(_IPV4, ip + (checksum % 0xFFFF).to_bytes(2) + addresses + udp)

    def arp_reply(self, frame: bytes) -> bytes | None:
        """The answer, if ``frame`` asks for this computer's address."""
        body = _unwrap(frame, _ARP)
        if not body or not body.startswith(_ARP_REQUEST) or body[24:28] != self._ip:
            return None
        return self._wrap(_ARP, _ARP_REPLY + self._mac + self._ip + body[8:18])

    def datagram(self, frame: bytes) -> tuple[bytes, int] | None:
        """The payload and the port that it is for, unless a computer would drop ``frame``."""
        body = _unwrap(frame, _IPV4)
        if not body or not frame.startswith(PREAMBLE + self._mac) or body[16:20] != self._ip:
            return None
        source, port, length = struct.unpack_from(">HHH", body, 20)
        sound = int.from_bytes(body[:20]) % 0xFFFF == 0 and int.from_bytes(body[2:4]) == 20 + length
        if not sound or body[9] != _UDP or source != self._board_port or len(body) < 20 + length:
            return None
        return body[28 : 20 + length], port

    def _wrap(self, kind: bytes, body: bytes) -> bytes:
        frame = (self._board_mac + self._mac + kind + body).ljust(_LEAST_FRAME, b"\0")
        return PREAMBLE + frame + zlib.crc32(frame).to_bytes(4, "little")


def _unwrap(wire: bytes, kind: bytes) -> bytes | None:
    frame = wire[len(PREAMBLE) : -4]
    fcs = int.from_bytes(wire[-4:], "little")
    whole = wire.startswith(PREAMBLE) and len(frame) >= _LEAST_FRAME and zlib.crc32(frame) == fcs
    return frame[14:] if whole and frame[12:14] == kind else None
