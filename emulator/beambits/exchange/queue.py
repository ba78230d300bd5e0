"""The one queue of requests to a device, through which every host keeps it busy."""

from collections import deque
from collections.abc import Callable, Iterator

from beambits.base.arrays import Array
from beambits.results.record import BlockRecord
from beambits.transport.client import Connection
from beambits.transport.protocol import Message

IN_FLIGHT = 12
"""The most messages that may wait for their replies."""

Handler = Callable[[Message], BlockRecord | None]
"""A callback for the reply to a request. It returns a record if that reply completes a block."""


def ignore(reply: Message) -> None:
    """The handler of a reply that says nothing."""


class RequestQueue:
    """A queue of the requests in flight, each with the handler of its reply.

    Replies come in order.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._handlers: deque[Handler] = deque()

    def __bool__(self) -> bool:
        """Whether any reply is awaited."""
        return bool(self._handlers)

    def submit(
        self, op: str, payload: Array | bytes = b"", handler: Handler = ignore, **fields: bool
    ) -> None:
        """Makes a request of the protocol without waiting."""
        self._connection.submit(op, payload, **fields)
        self._handlers.append(handler)

    def make_room(self) -> Iterator[BlockRecord]:
        """Handles replies until another message may be sent."""
        while self._connection.in_flight >= IN_FLIGHT:
            yield from self._handle_reply()

    def drain(self) -> Iterator[BlockRecord]:
        """Handles the replies to all requests so far."""
        self._connection.flush()
        while self._handlers:
            yield from self._handle_reply()

    def discard(self) -> None:
        """Waits for the replies to all requests so far, and handles none."""
        self._connection.flush()
        while self._handlers:
            self._connection.receive()
            self._handlers.popleft()

    def _handle_reply(self) -> Iterator[BlockRecord]:
        reply = self._connection.receive()
        if record := self._handlers.popleft()(reply):
            yield record
