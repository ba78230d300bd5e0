"""The loop that keeps a device busy with blocks."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Generic

import numpy as np

from beambits.base.arrays import Ints
from beambits.base.errors import DeviceError
from beambits.exchange.checks import check_codes, check_tags, judge, payload_like
from beambits.frontend.flash import toggles
from beambits.link.client import Link
from beambits.link.protocol import Message
from beambits.results.verdict import Mismatch, Verdict
from beambits.sources.block import WAIT, Block, Converted, Piece, Reader, Sent, Wait

IN_FLIGHT = 12  # Messages.


class _Halted(Exception):
    """The device's bits were not those assumed, so it has skipped all that was sent after."""


class Exchange(Generic[Reader]):
    """The one session loop. What differs from the reference is noted in ``verdict``.

    Samples are scaled for their chain's bits, and to wait for those would leave the device idle.
    So a block is made for the reference's bits, and sent straight after its gains. The device
    converts it only if its own bits are the same. If not, it is made again for those, and each
    block waits for its bits until the two agree again.
    """

    def __init__(self, link: Link, chains: int, verdict: Verdict) -> None:
        self._link = link
        self.verdict = verdict
        self._unsent: deque[Block[Reader]] = deque()
        # For each request in flight, its block and what takes the reply.
        self._awaited: deque[tuple[Block[Reader], Callable[[Message], Converted[Reader] | None]]]
        self._awaited = deque()
        self._assumes = "expect" in link.features
        self._answered: Block[Reader] | None = None  # The newest that the device allocated for.
        self._newest: Ints = np.zeros(chains, dtype=np.int64)  # Allocation, answered or assumed.
        self._sent_at: Ints = self._newest  # The bits of the newest block that was sent.
        self._counted: Ints = self._newest  # Those in force when the counters were last read.
        self._counts = (0, 0)
        self._started = False

    def run(self, blocks: Iterable[Block[Reader] | Wait]) -> Iterator[Converted[Reader]]:
        """Yields every piece with the device's codes for it, in order. It may be called again."""
        for block in itertools.chain(blocks, [WAIT]):
            if not isinstance(block, Wait):
                self._unsent.append(block)
            while self._unsent or (isinstance(block, Wait) and self._awaited):
                try:
                    yield from self._send(self._unsent.popleft()) if self._unsent else self._drain()
                except _Halted:
                    self._rewind()

    def _send(self, block: Block[Reader]) -> Iterator[Converted[Reader]]:
        if block.fresh and block is not self._answered:
            yield from self._allocate(block)
        pieces, reader = block.make(self._newest, self._sent_at)
        sent, self._sent_at = Sent(block, self._newest, reader), self._newest
        self._link.weigh(block.kept_bytes)
        self._link.submit("counters")
        self._awaited.append((block, partial(self._take_toggles, sent)))
        for piece in pieces:
            self._link.submit("convert", piece.inputs, last=piece.last, tags=True)
            self._awaited.append((block, partial(self._take_codes, sent, piece)))
            while self._link.in_flight >= IN_FLIGHT:
                yield from self._receive()

    def _allocate(self, block: Block[Reader]) -> Iterator[Converted[Reader]]:
        allocation = block.allocation
        gains, bits = allocation.gains.astype("<f4"), allocation.expected.astype(np.uint8)
        self._newest = allocation.expected
        take = (lambda _: None) if allocation.manual else partial(self._take_bits, block)
        self._awaited.append((block, take))
        if allocation.manual:
            self._link.submit("set_bits", bits)
        elif self._assumes:
            self._link.submit("allocate", gains.tobytes() + bits.tobytes(), expect=True)
        else:
            self._link.submit("allocate", gains)
            yield from self._drain()

    def _drain(self) -> Iterator[Converted[Reader]]:
        self._link.flush()
        while self._awaited:
            yield from self._receive()

    def _rewind(self) -> None:
        """Lines up again the blocks that the device skipped."""
        self._link.flush()
        for _ in self._awaited:
            self._link.receive()
        self._unsent.extendleft(reversed(dict(self._awaited)))
        self._awaited.clear()
        self._sent_at = self._counted
        self._link.call("resume")

    def _receive(self) -> Iterator[Converted[Reader]]:
        reply = self._link.receive()
        self.verdict.resends = self._link.resends
        _, take = self._awaited.popleft()
        if converted := take(reply):
            yield converted

    def _take_bits(self, block: Block[Reader], reply: Message) -> None:
        bits = payload_like(reply, block.allocation.expected).astype(np.int64)
        self._answered, assumed = block, self._assumes
        agrees = np.array_equal(bits, block.allocation.expected)
        self._assumes = agrees and "expect" in self._link.features
        if not agrees:
            judge(block.allocation, bits, block.index, self.verdict)
            self._newest = np.minimum(bits, self._link.info.max_bits)
            if assumed:
                raise _Halted

    def _take_codes(self, sent: Sent[Reader], piece: Piece, reply: Message) -> Converted[Reader]:
        if reply.header.get("tags"):
            payload, chains = memoryview(reply.payload), len(sent.bits)
            reply = Message(reply.header, payload[:-chains])
            tags = np.frombuffer(payload[-chains:], np.uint8)
            check_tags(piece, tags, sent.bits, sent.block.index, self.verdict)
        codes = payload_like(reply, piece.expected)
        check_codes(piece, codes, sent.block.index, self.verdict)
        return sent, piece, codes

    def _take_toggles(self, sent: Sent[Reader], reply: Message) -> None:
        names = ("switched_on", "switched_off")
        if not all(type(reply.header.get(name)) is int for name in names):
            raise DeviceError("the device's counters lack switched_on or switched_off; check it")
        counts = reply.header["switched_on"] % 2**63, reply.header["switched_off"] % 2**63
        sent.switched = counts[0] - self._counts[0], counts[1] - self._counts[1]
        sent.charged = sent.switched if self._started else (0, 0)
        expected = map(int, toggles(self._counted, sent.bits))
        for name, due, got in zip(names, expected, sent.switched, strict=True):
            if due != got:
                self.verdict.note(
                    Mismatch("counters", name, sent.block.index, None, None, due, got)
                )
        self._counts, self._counted, self._started = counts, sent.bits, True
