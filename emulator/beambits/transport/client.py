"""The client's end of a connection to a device."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import zmq
from pydantic import ValidationError
from zmq.utils.monitor import recv_monitor_message

from beambits.base.arrays import Array
from beambits.base.errors import DeviceError
from beambits.transport import protocol
from beambits.transport.protocol import DeviceInfo, Hello, Message, Refusal
from beambits.transport.security import Keys, attach

REPLY_LIMIT_S = 3600.0
"""The longest wait for one reply, from a device that keeps saying that it is alive."""

_BATCH_REQUESTS, _BATCH_BYTES = 64, 2**19  # Either fills a batch.
_POLL_MS = 100
_WATCHED = zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_FAILED_AUTH


@dataclass(frozen=True)
class Endpoint:
    """An endpoint is the address at which a device listens, with the means to connect to it.

    Attributes
    ----------
    check : raises if the process behind the address is known to be gone
    reword : turns the plain text of the device's error into the message to raise here
    log : the file into which a user's RTL prints, on a device that was started here
    """

    address: str
    timeout_s: float = protocol.TIMEOUT_S
    keys: Keys | None = None
    check: Callable[[], None] = lambda: None
    reword: Callable[[str], str] = lambda message: message
    log: Path | None = None

    @contextmanager
    def connect(self, hello: Hello) -> Iterator["Connection"]:
        """A session with the device, from reset. The device may start after this is called."""
        with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
            socket.linger = 0
            socket.rcvhwm = 0  # Heartbeats that pile up while we are idle must not block a reply.
            socket.rcvtimeo = _POLL_MS
            socket.reconnect_ivl = 20
            socket.maxmsgsize = protocol.MOST_PAYLOAD_BYTES
            if self.keys:
                self.keys.secure_client(socket)
            with socket.get_monitor_socket(_WATCHED) as monitor:
                try:
                    attach(socket, self.address, bind=False)
                    connection = Connection(self, socket, monitor, hello)
                    yield connection
                    with suppress(DeviceError):  # The work is done, whatever becomes of this.
                        connection.call("bye")
                finally:
                    socket.disable_monitor()


class Connection:
    """An open session. Replies come in the order of their requests.

    A message costs more than the work in a short request. So while the device is busy, requests
    are held back until they fill a batch.

    Attributes
    ----------
    hello : the settings of the session
    info : what the device said of itself
    features : those of the protocol's that it offers
    resends : for a board, the requests that have been sent to it again
    """

    def __init__(
        self, endpoint: Endpoint, socket: zmq.Socket, monitor: zmq.Socket, hello: Hello
    ) -> None:
        self._endpoint = endpoint
        self._socket = socket
        self._monitor = monitor
        self._next_seq = 0
        self._held: list[Message] = []
        self._held_bytes = 0
        self._awaited: deque[tuple[int, list[str]]] = deque()  # Each message's seq and ops.
        self._unread: deque[Message] = deque()
        self._failure: Refusal | None = None  # Raised once the replies before it have been read.
        self._heard = False
        self.features: set[str] = set()
        self.resends: int | None = None

        self.hello = hello
        self._submit(Message(hello.model_dump()))
        header = self.receive().header
        if header.get("version") != protocol.VERSION:
            raise DeviceError(
                f"the device speaks protocol version {header.get('version')} and this client "
                f"version {protocol.VERSION}; upgrade the older one"
            )
        try:
            self.info = DeviceInfo.model_validate(header)
        except ValidationError:
            raise self._broken("does not describe itself in its hello") from None
        self.info.check(hello)
        if isinstance(offered := header.get("features"), list):
            self.features = {name for name in protocol.FEATURES if name in offered}

    @property
    def in_flight(self) -> int:
        """Messages whose replies have not all been received."""
        if self._unread:
            return len(self._awaited) + 1
        return len(self._awaited)

    def submit(self, op: str, payload: Array | bytes = b"", **fields: bool) -> None:
        """Makes a request without waiting. Leave ``payload`` as it is until the reply."""
        self._submit(Message({"op": op, **fields}, payload))

    def weigh(self, size: int) -> None:
        """Counts bytes that the caller must keep until the next reply towards filling a batch."""
        self._held_bytes += size

    def flush(self) -> None:
        """Sends the requests that are held back."""
        held = self._held
        self._held = []
        self._held_bytes = 0
        if not held:
            return
        message = Message.batch(held) if len(held) > 1 else held[0]
        message = Message(message.header | {"seq": self._next_seq}, message.payload)
        try:
            self._socket.send_multipart(message.frames(), zmq.NOBLOCK)
        except zmq.Again:
            self._check_connection()
            # A handshake that fails at once can close the socket before the hello is sent.
            if not self._heard:
                raise self._absent() from None
            raise self._broken("takes no requests") from None
        self._awaited.append((self._next_seq, [each.header["op"] for each in held]))
        self._next_seq += 1

    def call(self, op: str, payload: Array | bytes = b"") -> Message:
        self.submit(op, payload)
        return self.receive()

    def receive(self) -> Message:
        """The reply to the oldest request that has none yet."""
        while not self._unread:
            if self._failure:
                raise self._failure
            if not self._awaited:
                self.flush()
            self._unread.extend(self._next_replies())
        return self._unread.popleft()

    def _submit(self, request: Message) -> None:
        if self._held_bytes + request.size > protocol.MOST_PAYLOAD_BYTES // 2:
            self.flush()  # A request may be as long as a whole message.
        self._held.append(request)
        self._held_bytes += request.size
        # The first batches are short, so that a slow device soon has something to show.
        most = min(_BATCH_REQUESTS, 2 * self._next_seq) if "batch" in self.features else 1
        is_full = len(self._held) >= most or self._held_bytes >= _BATCH_BYTES
        # A block's end waits for the next gains, since a device can work on both at once.
        ends_block = request.header.get("last", False)
        if not self.in_flight or most == 1 or (is_full and not ends_block):
            self.flush()

    def _next_replies(self) -> list[Message]:
        deadline = time.monotonic() + REPLY_LIMIT_S
        while (reply := self._next_message()).header.get("op") == "alive":
            if time.monotonic() > deadline:
                raise self._broken(f"has worked on one request for {REPLY_LIMIT_S:g} s")
        op = reply.header.get("op")
        if op == "error" and "batch" not in self.features:
            reply = Message(reply.header)  # Only that feature gives its payload a meaning.
        try:
            replies = reply.unbatched() if op in ("batch", "error") else [reply]
        except Refusal as refusal:
            raise self._broken(f"does not speak the protocol ({refusal})") from None
        ops = [each.header.get("op") for each in replies]
        if op == "error":
            code = reply.header.get("code", "device")
            if code == "session":
                self._check_connection()  # A device that has restarted knows no session.
            failure = Refusal(code, self._endpoint.reword(str(reply.header.get("message"))))
            seq, asked = self._awaited[0] if replies else (None, [])
            if not replies or (reply.seq, ops) != (seq, asked[: len(ops)]):
                raise failure
            self._failure = failure
        else:
            expected = self._awaited.popleft()
            if (reply.seq, ops) != expected:
                raise self._broken(f"sent reply {(reply.seq, ops)} in place of {expected}")
        if type(resends := reply.header.get("resends")) is int:
            self.resends = resends
        return replies

    def _next_message(self) -> Message:
        # Counting polls, not reading a clock, means that this process may itself be suspended.
        for _ in range(max(1, round(self._endpoint.timeout_s * 1e3 / _POLL_MS))):
            try:
                frames = self._socket.recv_multipart(copy=False)
            except zmq.Again:
                self._check_connection()
                continue
            self._heard = True
            try:
                return Message.from_frames([frame.buffer for frame in frames])
            except Refusal as refusal:
                raise self._broken(f"does not speak the protocol ({refusal})") from None
        if self._heard:
            raise self._broken(f"has stalled: it was silent for {self._endpoint.timeout_s:g} s")
        raise self._absent()

    def _absent(self) -> DeviceError:
        return DeviceError(
            f"no device answered at {self._endpoint.address} within {self._endpoint.timeout_s:g} "
            "s; start beambits serve there, and check the address and any keys"
        )

    def _check_connection(self) -> None:
        self._endpoint.check()
        while self._monitor.poll(0):
            if recv_monitor_message(self._monitor)["event"] == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                raise DeviceError(
                    f"the device at {self._endpoint.address} does not admit this key; "
                    "list it there with --allow"
                )
            if self._heard:
                raise self._broken(
                    "disconnected: it died or restarted, or took this client for dead"
                )

    def _broken(self, what: str) -> DeviceError:
        return DeviceError(f"the device at {self._endpoint.address} {what}; check it and run again")
