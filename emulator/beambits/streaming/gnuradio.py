"""Samples from a GNU Radio ZeroMQ sink, and on to a ZeroMQ source. Items are complex64 vectors."""

import struct
import warnings
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import zmq

from beambits.arrays import Array, Complexes
from beambits.errors import DeviceError, InputError, InputWarning, suggestion
from beambits.link.protocol import TIMEOUT_S
from beambits.link.security import attach, is_address, is_local
from beambits.streaming import tags

# By the name of GNU Radio's sink: our socket towards it, and ours towards the matching source.
_PATTERNS = {"push": (zmq.PULL, zmq.PUSH), "pub": (zmq.SUB, zmq.PUB), "rep": (zmq.REQ, zmq.REP)}
_COUNT = struct.Struct("<I")  # A request for so many items.
_MOST_MESSAGE_BYTES = 2**28
_QUEUED_MESSAGES = 64


@dataclass(frozen=True)
class GnuRadio:
    """A flowgraph as the source of :func:`beambits_sim.stream`.

    Attributes
    ----------
    source : the address that its sink is bound to
    to : an address to bind, for its source to connect to; tags are passed on if they come
    pattern : the kind of sink: ``push``, ``pub`` or ``rep``
    idle_s : nothing marks the end of a stream, so it ends after this long without samples
    timeout_s : how long to wait for the first samples, and for the flowgraph to take ours
    open_link : allow ``to`` to be an address that other machines can reach
    """

    source: str
    to: str | None = None
    pattern: str = "push"
    idle_s: float = 2.0
    timeout_s: float = TIMEOUT_S
    open_link: bool = False

    def __post_init__(self) -> None:
        if self.pattern not in _PATTERNS:
            raise InputError(
                f"unknown pattern {self.pattern!r}; {suggestion(self.pattern, _PATTERNS)}"
            )
        if not (0 < self.idle_s <= 500 and 0 < self.timeout_s <= 86400):
            raise InputError("--idle-s or --timeout-s is out of range; keep --idle-s within 500")
        if self.to and is_address(self.to) and not (is_local(self.to) or self.open_link):
            raise InputError(
                f"{self.to} can be reached from other machines; add --open to allow that"
            )

    @contextmanager
    def connect(self, antennas: int) -> Iterator["Flowgraph"]:
        inward, outward = _PATTERNS[self.pattern]
        with (
            zmq.Context() as context,
            context.socket(inward) as source,
            context.socket(outward) as sink,
        ):
            source.linger = sink.linger = 0
            source.maxmsgsize, sink.maxmsgsize = _MOST_MESSAGE_BYTES, 4096
            if (
                self.pattern == "pub"
            ):  # It drops what does not fit, so keep the default, deep queues.
                source.subscribe(b"")
            else:
                source.rcvhwm = sink.sndhwm = _QUEUED_MESSAGES
            if self.to:
                attach(sink, self.to, bind=True)
            attach(source, self.source, bind=False)
            yield Flowgraph(self, antennas, source, sink)
            sink.linger = round(self.timeout_s * 1e3)


class Flowgraph:
    """The two open sockets."""

    def __init__(
        self, settings: GnuRadio, antennas: int, source: zmq.Socket, sink: zmq.Socket
    ) -> None:
        self._settings, self._antennas, self._source, self._sink = settings, antennas, source, sink
        self._buffer = bytearray()
        self._ended = False
        self._tagged: bool | None = None
        self._tags: deque[tags.Tag] = deque()
        self._expected_offset: int | None = None
        self._received = self._sent = 0

    def read(self, count: int) -> Array:
        wanted = 8 * self._antennas * count
        while len(self._buffer) < wanted and not self._ended:
            self._receive(count)
        data, self._buffer = self._buffer[:wanted], self._buffer[wanted:]
        return np.frombuffer(data, "<c8").reshape(-1, self._antennas)

    def _receive(self, count: int) -> None:
        settings = self._settings
        if settings.pattern == "rep":
            self._source.send(_COUNT.pack(count))
        if not self._source.poll(
            round(1e3 * (settings.idle_s if self._received else settings.timeout_s))
        ):
            if not self._received:
                raise DeviceError(
                    f"no samples came from {settings.source} within {settings.timeout_s:g} s; "
                    "start the flowgraph, and check --pattern"
                )
            self._ended = True
            return
        message = self._source.recv_multipart()[-1]  # A PUB sink may send its key first.
        if self._tagged is None:
            self._tagged = tags.has_header(message)
        try:
            first, found, items = tags.split(message) if self._tagged else (0, [], message)
            if len(items) % (8 * self._antennas):
                raise ValueError(f"{len(items)} bytes are not whole vectors of {self._antennas}")
        except ValueError as error:
            raise InputError(
                f"{settings.source} sent a message that cannot be read: {error}; "
                "send complex items, and set --antennas to the sink's vector length"
            ) from None
        length = len(items) // (8 * self._antennas)
        if self._tagged:
            if self._expected_offset not in (None, first):
                warning = f"{settings.source} dropped samples, or --antennas is wrong"
                warnings.warn(warning, InputWarning, stacklevel=2)
            self._expected_offset = first + length
            if settings.to:
                self._tags += sorted(
                    (offset - first + self._received, tag) for offset, tag in found
                )
        self._received += length
        self._buffer += items

    def write(self, signal: Complexes) -> None:
        while self._settings.to and len(signal):
            count = len(signal)
            if self._settings.pattern == "rep":
                self._await_sink(zmq.POLLIN)
                count = min(count, int.from_bytes(self._sink.recv()[: _COUNT.size], "little"))
            own = []
            while self._tags and self._tags[0][0] < self._sent + count:
                own.append(self._tags.popleft())
            header = tags.header(self._sent, own) if self._tagged else b""
            self._await_sink(zmq.POLLOUT)
            self._sink.send(header + signal[:count].astype("<c8").tobytes())
            self._sent, signal = self._sent + count, signal[count:]

    def _await_sink(self, event: int) -> None:
        if not self._sink.poll(round(1e3 * self._settings.timeout_s), event):
            raise DeviceError(
                f"nothing took the samples at {self._settings.to} within "
                f"{self._settings.timeout_s:g} s; connect a ZeroMQ source there"
            )
