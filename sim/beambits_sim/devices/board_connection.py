"""The host's end of the connection to a board: sessions, a window of requests, and resending."""

import errno
import secrets
import socket
import struct
import threading
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network
from typing import NamedTuple

from beambits.base.errors import DeviceError, InputError
from beambits_rtl import Design
from beambits_rtl.board import packets
from beambits_rtl.board.packets import LEASE_MS, WINDOW, Operation, Status

SCHEME = "udp://"
FAULTY = "load its bitstream again, and try the same work on beambits board simulate"

_HEADER = struct.Struct("<BBHII")
_LAST = 0x80
_NUMBERS = 2**32
_KEEP_ALIVE_S = 0.5
_LEAST_WAIT_S, _MOST_WAIT_S = 0.02, 0.5
_CLOSE_LIMIT_S = 2.0


def is_board(device: str) -> bool:
    return device.startswith(SCHEME)


def split_address(address: str, *, any_port: bool = False) -> tuple[str, int]:
    """The IP address and port of ``udp://HOST:PORT``. No name is looked up."""
    host, _, port = address.removeprefix(SCHEME).rpartition(":")
    if any_port and port == "*":
        port = "0"
    lowest_port = 0 if any_port else 1
    try:
        ip = IPv4Address("127.0.0.1" if host == "localhost" else host)
        number = int(port)
        if not is_board(address) or not lowest_port <= number <= 65535:
            raise ValueError
    except ValueError:
        raise InputError(
            f"{address!r} is no board's address; write udp://HOST:PORT, with an IPv4 address"
        ) from None
    if ip.is_multicast or ip.is_reserved or ip.is_unspecified:
        raise InputError(f"{ip} is not the address of one machine; give the board's own")
    return str(ip), number


class BoardRequest(NamedTuple):
    operation: Operation
    payload: bytes | memoryview = b""
    last: bool = False


class BoardReply(NamedTuple):
    status: int
    last: bool
    session: int
    number: int
    payload: memoryview


def encode(request: BoardRequest, session: int, number: int) -> bytes:
    kind = int(request.operation)
    if request.last:
        kind |= _LAST
    words = len(request.payload) // 4
    body = _HEADER.pack(packets.VERSION, kind, words, session, number % _NUMBERS) + request.payload
    return body + zlib.crc32(body).to_bytes(4, "little")


@dataclass(frozen=True)
class Identity:
    """An identity is a board's description of itself.

    The three counts are since power-up, and wrap at 2**32.
    """

    design: Design
    simulated: bool
    busy: bool
    next_number: int
    bad_frames: int
    bad_requests: int
    clocks: int

    @classmethod
    def decode(cls, payload: memoryview) -> "Identity":
        told = packets.IDENTITY.from_bits(int.from_bytes(payload, "little"))
        design = Design(
            max_chains=told.max_chains,
            max_bits=told.max_bits,
            lanes=1,
            converter="binary" if told.binary_converter else "flash",
        )
        counts = told.next_number, told.bad_frames, told.bad_requests, told.clocks
        return cls(design, bool(told.simulated), bool(told.held), *counts)


class BoardConnection:
    """A connection to a board, which runs each request exactly once.

    It raises ``DeviceError`` once the board has been silent for ``timeout_s``.

    Attributes
    ----------
    resends : requests sent again since the session opened
    bad_replies : datagrams from the board that failed their CRC
    """

    def __init__(self, address: str, timeout_s: float) -> None:
        self.resends = self.bad_replies = 0
        self._address = address
        self._peer = split_address(address)
        self._timeout_s = timeout_s
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._session = self._number = 0
        self._heard = False
        self._complaint: OSError | None = None  # The latest, from this machine's network stack.
        self._usual_wait_s = 0.0

    def identify(self) -> Identity:
        """Asks the board what it is. This needs no session, and changes nothing."""
        number = 1 + secrets.randbelow(_NUMBERS - 1)
        silent_s = 0.0
        while silent_s < self._timeout_s:
            with self._noting_errors():
                self._socket.connect(self._peer)
                self._socket.send(encode(BoardRequest(Operation.IDENTIFY), 0, number))
            wait_s = min(_MOST_WAIT_S, max(_LEAST_WAIT_S, silent_s))
            while (reply := self._receive(wait_s)) and reply.number != number:
                silent_s += _LEAST_WAIT_S / 10  # So that even a flood of others ends the wait.
                if silent_s >= self._timeout_s:
                    raise self._silence()
            if reply and reply.status == Status.IDENTITY:
                try:
                    return Identity.decode(reply.payload)
                except ValueError:
                    raise self._broken("does not describe itself; load it again") from None
            silent_s += wait_s
        raise self._silence()

    def open(self) -> Identity:
        """Takes the board, which resets its core. Any session of this connection ends first."""
        self.close()
        identity = self.identify()
        if identity.busy:
            raise self._busy()
        self._session = 1 + secrets.randbelow(_NUMBERS - 1)
        self._number = identity.next_number
        self.resends = 0
        self.exchange([BoardRequest(Operation.OPEN)])
        return identity

    def close(self) -> None:
        """Frees the board. If that fails, the session expires by itself."""
        if self._session:
            with suppress(DeviceError):
                self.exchange([BoardRequest(Operation.CLOSE)], min(self._timeout_s, _CLOSE_LIMIT_S))
        self._session = 0

    def exchange(
        self, requests: Sequence[BoardRequest], limit_s: float | None = None
    ) -> list[BoardReply]:
        """Runs ``requests`` in order, and returns their replies. A failure ends the session."""
        try:
            return self._exchange(requests, limit_s or self._timeout_s)
        except BaseException:
            self._session = 0
            raise

    def _exchange(self, requests: Sequence[BoardRequest], limit_s: float) -> list[BoardReply]:
        first = self._number
        count = len(requests)
        replies: dict[int, BoardReply] = {}
        sent_at: list[int] = []  # For each request, its latest place in the order of sending.
        sendings = oldest = 0
        silent_s = 0.0

        def send(index: int) -> None:
            nonlocal sendings
            sendings += 1
            if index < len(sent_at):
                self.resends += 1
                sent_at[index] = sendings
            else:
                sent_at.append(sendings)
            with self._noting_errors():
                self._socket.send(encode(requests[index], self._session, first + index))

        while oldest < count:
            while len(sent_at) < min(count, oldest + WINDOW):
                send(len(sent_at))
            # A simulated board is far slower than a real one, so the wait follows the board.
            wait_s = min(_MOST_WAIT_S, max(_LEAST_WAIT_S, 4 * self._usual_wait_s, silent_s))
            began = time.monotonic()
            reply = self._receive(wait_s)
            waited_s = min(wait_s, time.monotonic() - began)  # This process may be suspended.
            silent_s += waited_s
            if silent_s > limit_s:
                raise self._silence()
            if reply is None:
                send(oldest)
                continue
            index = (reply.number - first) % _NUMBERS
            if reply.session != self._session or index >= len(sent_at) or index in replies:
                continue
            overtaken: Sequence[int] = ()
            if reply.status == Status.DONE:
                replies[index] = reply
                silent_s = 0.0
                overtaken = range(oldest, index)
                self._usual_wait_s += (waited_s - self._usual_wait_s) / 8
            elif reply.status == Status.WAITING:
                overtaken = [(int.from_bytes(reply.payload[:4], "little") - first) % _NUMBERS]
            elif reply.status == Status.NO_SESSION and index > oldest:
                overtaken = [oldest]  # Its reply may be kept, and say why the session ended.
            elif reply.status != Status.IDENTITY:
                raise self._refusal(reply.status, requests[index])
            for earlier in overtaken:
                if earlier < index and earlier not in replies and sent_at[earlier] < sent_at[index]:
                    send(earlier)
            while oldest in replies:
                oldest += 1
        self._number = first + count
        return [replies[index] for index in range(count)]

    def _receive(self, wait_s: float) -> BoardReply | None:
        """The next sound datagram, or None after ``wait_s`` without one."""
        deadline = time.monotonic() + wait_s
        while (left_s := deadline - time.monotonic()) > 0:
            self._socket.settimeout(left_s)
            try:
                datagram = self._socket.recv(2048)
            except TimeoutError:
                break
            except OSError as error:
                self._complaint = error
                continue
            if len(datagram) < 8 or zlib.crc32(datagram) != packets.CRC_RESIDUE:
                self.bad_replies += 1
                continue
            if datagram[0] != packets.VERSION:
                raise self._broken(
                    f"speaks protocol version {datagram[0]} and this host version "
                    f"{packets.VERSION}; "
                    "build and load its bitstream again with this beambits"
                )
            if len(datagram) >= _HEADER.size + 4:
                _, kind, words, session, number = _HEADER.unpack_from(datagram)
                payload = memoryview(datagram)[_HEADER.size : -4]
                if len(payload) == 4 * words:
                    self._heard = True
                    self._complaint = None
                    return BoardReply(kind & ~_LAST, bool(kind & _LAST), session, number, payload)
            self.bad_replies += 1
        return None

    def _keep_alive(self, stop: threading.Event) -> None:
        while not stop.wait(_KEEP_ALIVE_S):
            if session := self._session:
                with suppress(OSError):
                    self._socket.send(encode(BoardRequest(Operation.KEEP_ALIVE), session, 0))

    @contextmanager
    def _noting_errors(self) -> Iterator[None]:
        """Notes a socket's error in place of raising it.

        A datagram that cannot leave is only lost, since the cable may be back in time.
        """
        try:
            yield
        except OSError as error:
            self._complaint = error

    def _refusal(self, status: int, request: BoardRequest) -> DeviceError:
        if status == Status.STALLED:
            return self._broken(f"could not finish a request; {FAULTY}")
        if status == Status.BUSY:
            return self._busy()
        if request.operation == Operation.OPEN:
            return self._broken("was reset, or used by another host, just now; try again")
        return self._broken(
            f"has lost this session: it was reset, or heard nothing from this host for "
            f"{LEASE_MS / 1000:g} s; check its power and cable, and run again"
        )

    def _busy(self) -> DeviceError:
        return self._broken(
            f"is busy with another host, or a run that was just stopped; try again when that has "
            f"finished, or {LEASE_MS / 1000:g} s after it has died"
        )

    def _silence(self) -> DeviceError:
        what = "has gone silent" if self._heard else "did not answer"
        return self._broken(f"{what} for {self._timeout_s:g} s; {self._likely_cause()}")

    def _likely_cause(self) -> str:
        ip = IPv4Address(self._peer[0])
        own = IPv4Address(self._socket.getsockname()[0])
        subnet = IPv4Network(f"{ip}/24", strict=False)
        complaint = self._complaint.errno if self._complaint else None
        if self.bad_replies and not self._heard:
            return (
                "its replies are corrupt, so build it with another --tx-delay-ns, or it is no board"
            )
        if ip.is_loopback:
            return "start beambits board simulate there, and check the port"
        if complaint == errno.ECONNREFUSED:
            return "a computer has that address, and not a board"
        if self._heard:
            return "check its power and its cable"
        if own not in subnet:
            return f"this machine may have no address in {subnet}, so give one to the board's cable"
        return (
            "if it answers ping, check the port and any firewall; if not, check the cable, that "
            "Ethernet is Gigabit, that the bitstream is loaded, its --ip, and then its two delays"
        )

    def _broken(self, what: str) -> DeviceError:
        return DeviceError(f"the board at {self._address} {what}")


@contextmanager
def board_connection(address: str, timeout_s: float) -> Iterator[BoardConnection]:
    """Opens a connection that keeps an idle session alive, and frees the board at the end."""
    connection = BoardConnection(address, timeout_s)
    stop = threading.Event()
    keeper = threading.Thread(target=connection._keep_alive, args=(stop,), daemon=True)
    with connection._socket:
        keeper.start()
        try:
            yield connection
        finally:
            stop.set()
            keeper.join(_CLOSE_LIMIT_S)
            connection.close()
