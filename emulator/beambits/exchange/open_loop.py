"""The open loop: the host measures and scales each chain, and the device allocates and converts."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from beambits.base.arrays import Ints
from beambits.base.errors import DeviceError
from beambits.exchange.checks import AllocationCheck, check_codes, check_tags, payload_like
from beambits.exchange.queue import RequestQueue
from beambits.exchange.transfers import SentBlock, TransferLog, Watcher
from beambits.frontend.flash import toggles
from beambits.link.client import Link
from beambits.link.protocol import Message
from beambits.results.record import BlockRecord
from beambits.results.verdict import Mismatch, Verdict
from beambits.sources.block import WAIT, Block, Piece, Wait


class _Halted(Exception):
    """The device's bits were not those assumed, so it has skipped all that was sent after."""


class OpenLoop:
    """The core of a device that is sent gains and scaled samples, and answers with bits and codes.

    Samples are scaled for their chain's bits, and to wait for those would leave the device idle.
    So a block is made for the reference's bits, and sent straight after its gains. The device
    converts it only if its own bits are the same. If not, it is made again for those, and each
    block waits for its bits until the two agree again.
    """

    def __init__(
        self, link: Link, chains: int, verdict: Verdict, watcher: Watcher | None = None
    ) -> None:
        self.verdict = verdict
        self._link = link
        self._queue = RequestQueue(link)
        self._log = TransferLog(watcher)
        self._check_bits = AllocationCheck(verdict)
        self._has_allocated = False
        self._unsent: deque[Block] = deque()
        self._in_flight: deque[Block] = deque()

        self._assumes_bits = "expect" in link.features
        self._answered: Block | None = None  # The newest block that the device allocated for.
        off: Ints = np.zeros(chains, dtype=np.int64)
        self._newest_bits = off  # Of the newest allocation, answered or assumed.
        self._sent_bits = off  # Of the newest block that was sent.
        self._counted_bits = off  # In force when the counters were last read.
        self._toggle_counts = (0, 0)
        self._is_powered = False

    def run(self, blocks: Iterable[Block | Wait]) -> Iterator[BlockRecord]:
        """Yields the record of each block of data, in order. It may be called again."""
        for block in itertools.chain(blocks, [WAIT]):
            if block is not WAIT:
                self._unsent.append(block)
            while self._unsent or (block is WAIT and self._queue):
                try:
                    if self._unsent:
                        yield from self._send(self._unsent.popleft())
                    else:
                        yield from self._queue.drain()
                except _Halted:
                    self._rewind()

    def _send(self, block: Block) -> Iterator[BlockRecord]:
        self._in_flight.append(block)
        if block.allocates and block is not self._answered:
            yield from self._allocate(block)
        sent = SentBlock(block, self._newest_bits)
        pieces = block.pieces(sent.bits, self._sent_bits)
        self._sent_bits = sent.bits
        self._link.weigh(block.kept_bytes)
        self._queue.submit("counters", handler=partial(self._take_toggles, sent))
        for piece in pieces:
            handler = partial(self._take_codes, sent, piece)
            self._queue.submit("convert", piece.inputs, handler, last=piece.last, tags=True)
            yield from self._queue.make_room()

    def _allocate(self, block: Block) -> Iterator[BlockRecord]:
        allocation = block.allocation
        gains, bits = allocation.gains.astype("<f4"), allocation.expected.astype(np.uint8)
        self._newest_bits = allocation.expected
        handler = partial(self._take_bits, block)
        if allocation.manual:
            self._queue.submit("set_bits", bits)
            return
        fields = {"afresh": True} if allocation.afresh and self._has_allocated else {}
        self._has_allocated = True
        if fields and "afresh" not in self._link.features:
            raise DeviceError("the device cannot reset its allocator at a new drop; upgrade it")
        if self._assumes_bits:
            payload = gains.tobytes() + bits.tobytes()
            self._queue.submit("allocate", payload, handler, expect=True, **fields)
        else:
            self._queue.submit("allocate", gains, handler, **fields)
            yield from self._queue.drain()

    def _rewind(self) -> None:
        """Lines up again the blocks that the device skipped."""
        self._queue.discard()
        self._unsent.extendleft(reversed(self._in_flight))
        self._in_flight.clear()
        self._sent_bits = self._counted_bits
        self._link.call("resume")

    def _take_bits(self, block: Block, reply: Message) -> None:
        bits = payload_like(reply, block.allocation.expected).astype(np.int64)
        agrees = np.array_equal(bits, block.allocation.expected)
        was_assumed = self._assumes_bits
        self._answered = block
        self._assumes_bits = agrees and "expect" in self._link.features
        self._check_bits(block.allocation, bits, block.index)
        if not agrees:
            self._newest_bits = np.minimum(bits, self._link.info.max_bits)
            if was_assumed:
                raise _Halted

    def _take_toggles(self, sent: SentBlock, reply: Message) -> None:
        names = ("switched_on", "switched_off")
        if not all(type(reply.header.get(name)) is int for name in names):
            raise DeviceError("the device's counters lack switched_on or switched_off; check it")
        counts = reply.header["switched_on"] % 2**63, reply.header["switched_off"] % 2**63
        sent.switched = counts[0] - self._toggle_counts[0], counts[1] - self._toggle_counts[1]
        sent.powers_up = not self._is_powered
        expected = map(int, toggles(self._counted_bits, sent.bits))
        for name, due, got in zip(names, expected, sent.switched, strict=True):
            if due != got:
                self.verdict.note(
                    Mismatch("counters", name, sent.block.index, None, None, due, got)
                )
        self._toggle_counts = counts
        self._counted_bits = sent.bits
        self._is_powered = True

    def _take_codes(self, sent: SentBlock, piece: Piece, reply: Message) -> BlockRecord | None:
        if reply.header.get("tags"):
            payload, chains = memoryview(reply.payload), len(sent.bits)
            reply = Message(reply.header, payload[:-chains])
            tags = np.frombuffer(payload[-chains:], np.uint8)
            check_tags(piece, tags, sent.bits, sent.block.index, self.verdict)
        codes = payload_like(reply, piece.expected)
        check_codes(piece, codes, sent.block.index, self.verdict)
        self.verdict.resends = self._link.resends
        if piece.last:
            self._in_flight.popleft()
        return self._log.add(sent, piece, codes)
