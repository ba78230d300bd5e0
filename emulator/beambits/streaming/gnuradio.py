"""Samples from a GNU Radio ZeroMQ sink, and on to a ZeroMQ source. Items are complex64 vectors."""

import math
import struct
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from itertools import takewhile

import numpy as np
import zmq
from zmq.utils.monitor import recv_monitor_message

from beambits.base.arrays import Array, Complexes
from beambits.base.calls import check_types
from beambits.base.errors import DeviceError, InputError, suggestion, warn
from beambits.base.messages import setting
from beambits.streaming import tags
from beambits.transport.protocol import TIMEOUT_S
from beambits.transport.security import attach, is_address, is_local

# By the name of GNU Radio's sink: our socket towards it, and ours towards the matching source.
# A REQ socket would wait for ever on a request that died with its peer, and REP and PUB sockets
# would not say that nobody is there to take what they send.
_PATTERNS = {
    "push": (zmq.PULL, zmq.PUSH),
    "pub": (zmq.SUB, zmq.XPUB),
    "rep": (zmq.DEALER, zmq.ROUTER),
}
_COUNT = struct.Struct("<I")  # A request for a number of items.
_MOST_MESSAGE_BYTES = 2**28
_QUEUED_MESSAGES = 64
_MOMENT_S = 0.002  # Samples that come within this time count as at hand.


@dataclass(frozen=True)
class GnuRadio:
    """A flowgraph as the source of :func:`beambits_sim.stream`.

    Attributes
    ----------
    source : the address that its sink is bound to
    to : an address to bind, for its source to connect to; tags and a PUB key are passed on
    pattern : the kind of sink: ``push``, ``pub`` or ``rep``
    idle_s : nothing marks the end of a stream, so it ends after this long without samples;
        a flowgraph that restarts must be back within it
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
        check_types(GnuRadio, vars(self))
        if self.pattern not in _PATTERNS:
            raise InputError(
                f"unknown pattern {self.pattern!r}; {suggestion(self.pattern, _PATTERNS)}"
            )
        if not (0 < self.idle_s <= 500 and 0 < self.timeout_s <= 86400):
            raise InputError(
                f"{setting('idle_s')} or {setting('timeout_s')} is out of range; keep "
                f"{setting('idle_s')} within 500"
            )
        if self.to and is_address(self.to) and not (is_local(self.to) or self.open_link):
            raise InputError(
                f"{self.to} can be reached from other machines; add {setting('open_link', True)} "
                "to allow that"
            )

    @contextmanager
    def connect(self, antennas: int) -> Iterator["Flowgraph"]:
        inward, outward = _PATTERNS[self.pattern]
        with ExitStack() as stack:
            context = stack.enter_context(zmq.Context())
            source, sink = (stack.enter_context(context.socket(kind)) for kind in (inward, outward))
            source.linger = sink.linger = 0
            source.maxmsgsize = _MOST_MESSAGE_BYTES
            sink.maxmsgsize = 4096
            if self.pattern == "pub":
                source.subscribe(b"")  # It drops what does not fit, so its queues stay deep.
            else:
                source.rcvhwm = sink.sndhwm = _QUEUED_MESSAGES
            if self.pattern == "rep":
                sink.router_mandatory = True
            joins = _Events(source, zmq.EVENT_HANDSHAKE_SUCCEEDED, stack)
            departures = _Events(sink, zmq.EVENT_DISCONNECTED, stack)
            if self.to:
                attach(sink, self.to, bind=True)
            attach(source, self.source, bind=False)
            yield Flowgraph(_Inlet(self, antennas, source, joins), _Outlet(self, sink, departures))
            sink.linger = round(self.timeout_s * 1e3)


class Flowgraph:
    """A connection to a flowgraph, in both directions.

    Samples go back in the order that they came, across any restart.
    """

    def __init__(self, inlet: "_Inlet", outlet: "_Outlet") -> None:
        self._inlet = inlet
        self._outlet = outlet

    def read(self, count: int) -> Array:
        """The next (count, antennas) samples, or fewer at the end of the stream."""
        return self._inlet.read(count)

    def has(self, count: int) -> bool:
        """Tells whether that many samples are at hand."""
        return self._inlet.has(count)

    def write(self, signal: Complexes) -> None:
        self._outlet.write(signal, self._inlet.labels)


@dataclass
class _Labels:
    """The labels are what came beside the samples.

    ``waiting`` tags are placed by our own count of samples.
    """

    key: bytes | None = None
    tagged: bool | None = None
    waiting: deque[tags.Tag] = field(default_factory=deque)


class _Events:
    """Counts one kind of event on a socket."""

    def __init__(self, socket: zmq.Socket, event: int, stack: ExitStack) -> None:
        self.monitor = stack.enter_context(socket.get_monitor_socket(event))
        stack.callback(socket.disable_monitor)

    def new(self) -> int:
        count = 0
        while self.monitor.poll(0):
            recv_monitor_message(self.monitor)
            count += 1
        return count


class _Inlet:
    """The samples that come from the flowgraph's sink."""

    def __init__(
        self, settings: GnuRadio, antennas: int, socket: zmq.Socket, joins: _Events
    ) -> None:
        self._settings = settings
        self._antennas = antennas
        self._socket = socket
        self._joins = joins
        self._joined = 0
        self._poller = zmq.Poller()
        for each in (socket, joins.monitor):
            self._poller.register(each, zmq.POLLIN)
        self.labels = _Labels()
        self._buffer = bytearray()
        self._ended = self._asked = False
        self._starting = True  # From the start, or a restart, until samples come.
        self._expected_offset: int | None = None
        self._received = 0

    def has(self, count: int) -> bool:
        until = time.monotonic() + _MOMENT_S
        while len(self._buffer) < 8 * self._antennas * count:
            if self._ended or not (frames := self._next_message(count, until)):
                return False
            self._take(frames)
        return True

    def read(self, count: int) -> Array:
        wanted = 8 * self._antennas * count
        while len(self._buffer) < wanted and not self._ended:
            if frames := self._next_message(count):
                self._take(frames)
            elif self._received:
                self._ended = True
            else:
                raise DeviceError(
                    f"no samples came from {self._settings.source} within "
                    f"{self._settings.timeout_s:g} s; start the flowgraph, and check "
                    f"{setting('pattern')}"
                )
        data = self._buffer[:wanted]
        self._buffer = self._buffer[wanted:]
        return np.frombuffer(data, "<c8").reshape(-1, self._antennas)

    def _next_message(self, count: int, until: float = math.inf) -> list[bytes] | None:
        settings = self._settings
        deadline = time.monotonic() + (settings.timeout_s if self._starting else settings.idle_s)
        if not self._asked:
            self._ask(count)
        while ready := dict(self._poller.poll(_ms_until(min(deadline, until)))):
            if self._joins.monitor in ready and self._reconnected():
                self._ask(count)  # The last request may have died with the old sink.
                if not self._starting:
                    self._starting = True
                    deadline = max(deadline, time.monotonic() + settings.timeout_s)
            if self._socket in ready:
                self._asked = False
                return self._socket.recv_multipart()
        return None

    def _ask(self, count: int) -> None:
        self._asked = True
        if self._settings.pattern == "rep":
            with suppress(zmq.Again):  # Then there are requests enough in the queue.
                self._socket.send_multipart([b"", _COUNT.pack(count)], zmq.NOBLOCK)

    def _reconnected(self) -> bool:
        self._joined += self._joins.new()
        if self._joined > 1 and self._received:
            self._warn_of_restart()
        return self._joined > 1

    def _warn_of_restart(self) -> None:
        _warn(f"{self._settings.source} restarted; the stream goes on, but samples may be missing")

    def _take(self, frames: list[bytes]) -> None:
        settings = self._settings
        labels = self.labels
        message = frames[-1]
        if settings.pattern == "pub":
            key = frames[0] if len(frames) > 1 else None
            if self._received and key != labels.key:
                _warn(f"{settings.source} changed its key; all samples are taken as one stream")
            labels.key = key
        first, found, items = self._split(message)
        length = len(items) // (8 * self._antennas)
        if labels.tagged:
            if first == 0 and self._expected_offset:
                self._warn_of_restart()
            elif self._expected_offset not in (None, first):
                _warn(f"{settings.source} dropped samples, or {setting('antennas')} is wrong")
            self._expected_offset = first + length
            if settings.to:
                labels.waiting += sorted((at - first + self._received, tag) for at, tag in found)
        self._received += length
        self._starting = not self._received
        self._buffer += items

    def _split(self, message: bytes) -> tuple[int, list[tags.Tag], bytes]:
        """The offset of the first item, the tags and the items."""
        source = self._settings.source
        vector_bytes = 8 * self._antennas
        headed = tags.has_header(message)
        if self.labels.tagged is None:
            self.labels.tagged = headed
        # Bare samples may chance to start like a header, but then they are whole vectors.
        if headed != self.labels.tagged and (not headed or len(message) % vector_bytes):
            raise InputError(
                f"{source} {'started' if headed else 'stopped'} passing tags in mid-stream; "
                "keep Pass Tags the same, or start beambits again"
            )
        try:
            first, found, items = tags.split(message) if self.labels.tagged else (0, [], message)
            if len(items) % vector_bytes:
                raise ValueError(f"{len(items)} bytes are not whole vectors of {self._antennas}")
        except ValueError as error:
            raise InputError(
                f"{source} sent a message that cannot be read: {error}; send complex items, and "
                f"set {setting('antennas')} to the sink's vector length"
            ) from None
        return first, found, items


class _Outlet:
    """The samples that go to the flowgraph's source."""

    def __init__(self, settings: GnuRadio, socket: zmq.Socket, departures: _Events) -> None:
        self._settings = settings
        self._socket = socket
        self._departures = departures
        self._subscriptions: set[bytes] = set()
        self._unheard = False
        self._sent = 0

    def write(self, signal: Complexes, labels: _Labels) -> None:
        settings = self._settings
        deadline = time.monotonic() + settings.timeout_s
        while settings.to and len(signal):
            count = len(signal)
            envelope = []
            if settings.pattern == "rep":
                self._await(zmq.POLLIN, deadline)
                *envelope, request = self._socket.recv_multipart()
                count = min(count, int.from_bytes(request[: _COUNT.size], "little"))
            elif settings.pattern == "pub":
                envelope = self._key_frames(labels.key)
            else:
                self._await(zmq.POLLOUT, deadline)
            if self._departures.new() and self._sent:
                _warn(f"a source at {settings.to} left; samples on their way to it may be lost")
            if self._send(envelope, signal[:count], labels) and count:
                signal = signal[count:]
                deadline = time.monotonic() + settings.timeout_s

    def _send(self, envelope: list[bytes], signal: Complexes, labels: _Labels) -> bool:
        """Sends samples with their tags.

        Returns False if the peer has gone, in which case they wait for the next one.
        """
        end = self._sent + len(signal)
        own = list(takewhile(lambda tag: tag[0] < end, labels.waiting))
        header = tags.header(self._sent, own) if labels.tagged else b""
        try:
            message = header + signal.astype("<c8").tobytes()
            self._socket.send_multipart([*envelope, message], zmq.NOBLOCK)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EHOSTUNREACH, zmq.EAGAIN):
                raise
            return False
        for _ in own:
            labels.waiting.popleft()
        self._sent = end
        return True

    def _key_frames(self, key: bytes | None) -> list[bytes]:
        """The frames to send ahead of the samples: the key, or nothing.

        A SUB source with a key needs it first, and one without would take it for samples.
        """
        # One that is starting gets a moment to subscribe. A publisher waits no longer than that.
        deadline = time.monotonic() + (0 if self._unheard else self._settings.idle_s)
        while self._socket.poll(0 if self._listeners(key) else _ms_until(deadline)):
            change = self._socket.recv()  # 1 to subscribe or 0 to leave, and then the key.
            if change[:1] == b"\1":
                self._subscriptions.add(change[1:])
            else:
                self._subscriptions.discard(change[1:])
        listeners = self._listeners(key)
        if not listeners and not self._unheard:
            wanted = f"the key {key.decode(errors='replace')!r}" if key else "no key"
            _warn(
                f"nothing subscribes to the samples at {self._settings.to}, so they are dropped; "
                f"connect a SUB source with {wanted}"
            )
        self._unheard = not listeners
        return [key] if key and listeners != {b""} else []

    def _listeners(self, key: bytes | None) -> set[bytes]:
        return {prefix for prefix in self._subscriptions if (key or b"").startswith(prefix)}

    def _await(self, event: int, deadline: float) -> None:
        if not self._socket.poll(_ms_until(deadline), event):
            raise DeviceError(
                f"nothing took the samples at {self._settings.to} within "
                f"{self._settings.timeout_s:g} s; connect a ZeroMQ source there"
            )


def _ms_until(deadline: float) -> int:
    return max(0, round(1e3 * (deadline - time.monotonic())))


def _warn(message: str) -> None:
    warn(message)  # From one line, so each is shown once.
