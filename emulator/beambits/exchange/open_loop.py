"""The open loop: the host measures and scales each chain, and the device allocates and converts."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from beambits.allocation.chooser import Allocation
from beambits.allocation.clocks import stated_clocks
from beambits.base.arrays import Ints
from beambits.base.errors import DeviceError
from beambits.exchange.checks import AllocationCheck, check_codes, check_tags, payload_like
from beambits.exchange.queue import RequestQueue
from beambits.exchange.transfers import SentBlock, TransferLog, Watcher
from beambits.frontend.flash import toggles
from beambits.frontend.power import PowerModel
from beambits.results.record import BlockRecord
from beambits.results.verdict import Mismatch, Verdict
from beambits.sources.block import WAIT, Block, Piece, Wait
from beambits.transport.client import Connection
from beambits.transport.protocol import Message

TOGGLES = ("switched_on", "switched_off")


class _Halted(Exception):
    """The device's bits were not those assumed, so it has skipped all that was sent after."""


class OpenLoop:
    """The host of a device that is sent gains and scaled samples, and answers with bits and codes.

    Samples are scaled for their chain's bits, and to wait for those would leave the device idle.
    So a block is made for the reference's bits, and sent straight after its gains. The device
    converts it only if its own bits are the same. If not, it is made again for those, and each
    block waits for its bits until the two agree again.
    """

    def __init__(
        self,
        connection: Connection,
        chains: int,
        power_model: PowerModel,
        verdict: Verdict,
        watcher: Watcher | None = None,
    ) -> None:
        self.verdict = verdict
        self._power_model = power_model
        self._connection = connection
        self._queue = RequestQueue(connection)
        self._log = TransferLog(watcher)
        self._check_bits = AllocationCheck(verdict)
        self._has_allocated = False
        self._unsent: deque[Block] = deque()
        self._in_flight: deque[Block] = deque()

        self._assumes_bits = "expect" in connection.features
        self._answered: Block | None = None  # The newest block that the device allocated for.
        off: Ints = np.zeros(chains, dtype=np.int64)
        self._newest_bits = off  # Of the newest allocation, answered or assumed.
        self._sent_bits = off  # Of the newest block that was sent.
        self._counted_bits = off  # In force when the counters were last read.
        self._toggle_counts = (0, 0)
        self._is_powered = False
        self._finished: deque[BlockRecord] = deque()  # While an allocation was waited for.
        self._clocks = 0  # The allocator's, when they were last read.
        self._is_displaced = False  # Whether the table holds bits that were allocated ahead.
        self.toggles_ahead = (0, 0)

    def allocate_ahead(self, allocation: Allocation, block: int) -> tuple[Ints, int]:
        """Has the device allocate now, for samples that come later. Returns its bits and clocks.

        The bits in force are put back before the next sample. What the device counts of switching
        meanwhile is in ``toggles_ahead``, and costs nothing.
        """
        answers: list[Message] = []
        gains = allocation.gains.astype("<f4")
        self._queue.submit("allocate", gains, answers.append, **self._afresh(allocation))
        self._queue.submit("counters", handler=answers.append)
        self._finished += self._queue.drain()
        self._is_displaced = True
        bits, info = payload_like(answers[0], gains).astype(np.int64), self._connection.info
        self._check_bits(allocation, bits, block, is_ahead=True)
        before, self._clocks = self._clocks, answers[1].header.get("allocation_cycles", 0)
        clocks = self._clocks - before
        if info.device == "model":
            clocks = stated_clocks(info.allocator, info.max_chains)
        elif clocks <= 0:
            raise DeviceError("the device does not count its allocator's clocks; check it")
        return np.minimum(bits, info.max_bits), clocks

    def run(self, blocks: Iterable[Block | Wait]) -> Iterator[BlockRecord]:
        """Yields the record of each block of data, in order. It may be called again."""
        for block in itertools.chain(blocks, [WAIT]):
            while self._finished:
                yield self._finished.popleft()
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
        if self._is_displaced:
            self._queue.submit("set_bits", self._sent_bits.astype(np.uint8))
            self._queue.submit("counters", handler=self._pass_over_toggles)
            self._is_displaced = False
        if block.allocates and block is not self._answered:
            yield from self._allocate(block)
        sent = SentBlock(block, self._newest_bits)
        pieces = block.pieces(sent.bits, self._sent_bits)
        self._sent_bits = sent.bits
        self._connection.weigh(block.kept_bytes)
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
        fields = self._afresh(allocation)
        if self._assumes_bits:
            payload = gains.tobytes() + bits.tobytes()
            self._queue.submit("allocate", payload, handler, expect=True, **fields)
        else:
            self._queue.submit("allocate", gains, handler, **fields)
            yield from self._queue.drain()

    def _afresh(self, allocation: Allocation) -> dict[str, bool]:
        """Returns the field that resets the allocator, if it has answered and must start afresh."""
        fields = {"afresh": True} if allocation.afresh and self._has_allocated else {}
        self._has_allocated = True
        if fields and "afresh" not in self._connection.features:
            raise DeviceError("the device cannot reset its allocator at a new drop; upgrade it")
        return fields

    def _rewind(self) -> None:
        """Lines up again the blocks that the device skipped."""
        self._queue.discard()
        self._unsent.extendleft(reversed(self._in_flight))
        self._in_flight.clear()
        self._sent_bits = self._counted_bits
        self._connection.call("resume")

    def _take_bits(self, block: Block, reply: Message) -> None:
        bits = payload_like(reply, block.allocation.expected).astype(np.int64)
        agrees = np.array_equal(bits, block.allocation.expected)
        was_assumed = self._assumes_bits
        self._answered = block
        self._assumes_bits = agrees and "expect" in self._connection.features
        self._check_bits(block.allocation, bits, block.index)
        if not agrees:
            self._newest_bits = np.minimum(bits, self._connection.info.max_bits)
            if was_assumed:
                raise _Halted

    def _new_toggles(self, reply: Message) -> tuple[int, int]:
        """Returns the comparators that went on and off since the counters were last read."""
        if not all(type(reply.header.get(name)) is int for name in TOGGLES):
            raise DeviceError("the device's counters lack switched_on or switched_off; check it")
        (on, off), (were_on, were_off) = (
            (reply.header[name] % 2**63 for name in TOGGLES),
            self._toggle_counts,
        )
        self._toggle_counts = on, off
        return on - were_on, off - were_off

    def _pass_over_toggles(self, reply: Message) -> None:
        on, off = self._new_toggles(reply)
        self.toggles_ahead = self.toggles_ahead[0] + on, self.toggles_ahead[1] + off

    def _take_toggles(self, sent: SentBlock, reply: Message) -> None:
        sent.switched = self._new_toggles(reply)
        if self._is_powered:
            sent.charge(self._power_model, self._counted_bits)
        expected = map(int, toggles(self._counted_bits, sent.bits))
        for name, due, got in zip(TOGGLES, expected, sent.switched, strict=True):
            if due != got:
                self.verdict.note(
                    Mismatch("counters", name, sent.block.index, None, None, due, got)
                )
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
        self.verdict.resends = self._connection.resends
        if piece.last:
            self._in_flight.popleft()
        return self._log.add(sent, piece, codes)
