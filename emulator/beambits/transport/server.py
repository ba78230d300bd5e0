"""The one server loop, for every device."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import zmq
from zmq.auth.thread import ThreadAuthenticator

from beambits.base.errors import InputError
from beambits.base.messages import setting
from beambits.transport import protocol
from beambits.transport.jobs import BackendJobs, BatchFailure
from beambits.transport.protocol import Command, DeviceInfo, Hello, Message, Refusal
from beambits.transport.security import Keys, attach, is_address, is_local
from beambits.transport.worker import ClientSession, OpenBackend, Worker

log = logging.getLogger("beambits.serve")

# Up to this size a message gets an error reply. Past it ZeroMQ hangs up, to protect memory.
_MOST_FRAME_BYTES = 8 * protocol.MOST_PAYLOAD_BYTES
_POLL_MS = 50


def serve_backend(
    info: DeviceInfo,
    open_backend: OpenBackend,
    address: str,
    *,
    keys: Keys | None = None,
    open_link: bool = False,
    timeout_s: float = protocol.TIMEOUT_S,
    idle_limit_s: float | None = None,
    on_ready: Callable[[str], None] = lambda address: None,
    should_stop: Callable[[], bool] = lambda: False,
) -> None:
    """Serves one client at a time, until ``should_stop`` or an interrupt.

    The socket is bound, and ``on_ready`` told its address, before the backend is opened. Clients
    are therefore kept informed during a build.
    """
    if keys and not keys.peers:
        raise InputError(
            f"no client is admitted; add {setting('allow')} with each client's public key"
        )
    if is_address(address) and not (is_local(address) or keys or open_link):
        raise InputError(
            f"{address} can be reached from other machines; add {setting('key')} and "
            f"{setting('allow')} to admit only listed clients, or {setting('open_link', True)} to "
            "admit anyone"
        )
    with ExitStack() as stack:
        context = stack.enter_context(zmq.Context())
        socket = stack.enter_context(context.socket(zmq.ROUTER))
        socket.linger = 500
        socket.router_mandatory = True
        socket.maxmsgsize = _MOST_FRAME_BYTES
        socket.sndhwm = socket.rcvhwm = 4 * protocol.WINDOW
        socket.heartbeat_ivl = round(protocol.HEARTBEAT_S * 1e3)
        socket.heartbeat_timeout = round(timeout_s * 1e3)
        if keys:
            admitted = keys.secure_server(socket)
            authenticator = ThreadAuthenticator(context)
            authenticator.start()
            stack.callback(authenticator.stop)
            authenticator.configure_curve_callback("*", admitted)
        address = attach(socket, address, bind=True)
        if address.startswith("ipc://"):
            stack.callback(Path(address.removeprefix("ipc://")).unlink, missing_ok=True)
        on_ready(address)
        worker = Worker(open_backend)
        stack.callback(worker.close)
        _Server(info, socket, worker, idle_limit_s or protocol.IDLE_LIMIT_S).run(should_stop)


class _Server:
    def __init__(
        self, info: DeviceInfo, socket: zmq.Socket, worker: Worker, idle_limit_s: float
    ) -> None:
        self._idle_limit_s = idle_limit_s
        self._info = info
        self._socket = socket
        self._worker = worker
        self._session: ClientSession | None = None

    def run(self, should_stop: Callable[[], bool]) -> None:
        poller = zmq.Poller()
        poller.register(self._socket, zmq.POLLIN)
        poller.register(self._worker.signal.fileno(), zmq.POLLIN)
        next_beat = 0.0
        try:
            while not should_stop():
                for source, _ in poller.poll(_POLL_MS):
                    if source is self._socket:
                        self._receive()
                    else:
                        self._deliver()
                if time.monotonic() >= next_beat:
                    self._heartbeat()
                    next_beat = time.monotonic() + protocol.HEARTBEAT_S
        finally:
            if self._session:
                self._session.ended = True

    def _receive(self) -> None:
        identity, *frames = self._socket.recv_multipart(copy=False)
        client = identity.bytes
        seq = None
        try:
            message = Message.from_frames([frame.buffer for frame in frames])
            seq = message.seq
            request = message.request()
            session = self._admit(client, request, seq)
            job = session.jobs.of(request, message)
        except Refusal as refusal:
            log.info("refused a request: %s", refusal)
            self._refuse(client, seq, refusal)
            return
        if isinstance(request, Hello):
            log.info("a client started a session with %d chains", request.chains)
        self._session = session
        self._worker.submit(session, session.next_seq, job)
        session.next_seq += 1
        session.unanswered += 1

    def _admit(self, client: bytes, request: Hello | Command, seq: int | None) -> ClientSession:
        """The session that a request continues or opens."""
        if self._session and self._session.client != client:
            self._heartbeat()  # Finds out whether the holder is still there.
        session = self._session
        if session is None or session.client != client:
            if not isinstance(request, Hello):
                raise Refusal("session", "this client has no session with the device; send hello")
            if session:
                raise Refusal("busy", "the device is busy with another client; try again later")
            session = ClientSession(client, BackendJobs(self._info, request), time.monotonic())
        elif isinstance(request, Hello):
            raise Refusal("sequence", "this client has said hello already; send bye first")
        if seq != session.next_seq:
            raise Refusal("sequence", f"request {seq} is out of order; send {session.next_seq}")
        if session.unanswered >= protocol.WINDOW:
            raise Refusal("sequence", f"{protocol.WINDOW} requests await replies; read one first")
        return session

    def _deliver(self) -> None:
        for session, seq, result in self._worker.results():
            if session is not self._session:
                continue
            session.unanswered -= 1
            session.last_active = time.monotonic()
            if isinstance(result, Exception):
                finished = result.payload if isinstance(result, BatchFailure) else b""
                self._refuse(session.client, seq, Refusal("device", str(result)), finished)
                self._end(f"the device failed: {result}")
            elif not self._send(
                session.client, Message(result.header | {"seq": seq}, result.payload)
            ):
                self._end("the client is gone or has stalled")
            elif result.header["op"] == "bye":
                self._end("the client finished")
        if failure := self._worker.failure:
            if self._session:
                self._refuse(self._session.client, None, Refusal("device", str(failure)))
            raise failure

    def _heartbeat(self) -> None:
        session = self._session
        if session is None:
            return
        state = "building" if self._worker.building else "ready"
        if not self._send(session.client, Message({"op": "alive", "state": state})):
            self._end("the client is gone or has stalled")
        elif not session.unanswered and time.monotonic() - session.last_active > self._idle_limit_s:
            reason = f"the session was idle for {self._idle_limit_s:g} s; send hello again"
            self._refuse(session.client, None, Refusal("session", reason))
            self._end(reason)

    def _end(self, reason: str) -> None:
        log.info("session ended: %s", reason)
        if self._session:
            self._session.ended = True
        self._session = None

    def _refuse(
        self, client: bytes, seq: int | None, refusal: Refusal, payload: bytes = b""
    ) -> None:
        header = {"op": "error", "seq": seq, "code": refusal.code, "message": refusal.message}
        self._send(client, Message(header, payload))

    def _send(self, client: bytes, message: Message) -> bool:
        """Sends without blocking. Returns False if the client has gone, or has stopped reading."""
        try:
            self._socket.send_multipart([client, *message.frames()], zmq.NOBLOCK)
        except zmq.Again:
            return message.header["op"] == "alive"  # One of these more or less does not matter.
        except zmq.ZMQError:
            return False
        return True
