"""Keeps a device busy with blocks, and checks all that comes back."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

import numpy as np

from beambits.allocation.chooser import Allocation
from beambits.base.arrays import Array, Complexes, Ints
from beambits.base.errors import DeviceError
from beambits.frontend.flash import toggles
from beambits.link.client import Link
from beambits.link.protocol import UNSTEADY_TAG, Hello, Message
from beambits.results.verdict import Mismatch, Verdict
from beambits.scenario.settings import Scenario

_IN_FLIGHT = 12  # Messages.
_PIECE_SAMPLES = 2**17  # Over all chains. With fewer, the device is too often interrupted.


def hello_for(scenario: Scenario) -> Hello:
    """The settings of the device that a scenario needs."""
    return Hello(
        chains=scenario.chains,
        budget_bits=scenario.budget_bits,
        max_bits=scenario.max_bits,
        input="thermometer" if scenario.real_comparators else "voltage",
        # Pilots and data are blocks of their own to the device, so it cannot count the period.
        period=1 if scenario.csi == "estimated" else scenario.blocks_per_allocation,
        shed=scenario.policy.shed,
        correction=scenario.bubble_correction,
    )


def piece_spans(samples: int, scenario: Scenario) -> Iterator[slice]:
    """Cuts a block into the pieces that travel as one request each.

    Unless it is short there are at least two, so that work on a lone block overlaps. Flawed
    comparators draw their noise by the piece, so with them the cuts are part of what a seed means.
    """
    is_short = 2 * samples * scenario.chains < _PIECE_SAMPLES and not scenario.real_comparators
    halved = min(_PIECE_SAMPLES // scenario.chains, -(-samples // 2))
    return _spans(samples, samples if is_short else halved)


def part_spans(samples: int, chains: int) -> Iterator[slice]:
    """Cuts a part of a block, such as an OFDM symbol, only if it is far longer than a piece."""
    return _spans(samples, 2 * _PIECE_SAMPLES // chains)


def _spans(samples: int, length: int) -> Iterator[slice]:
    return (slice(start, min(start + length, samples)) for start in range(0, samples, length))


def judge(allocation: Allocation, bits: Ints, block: int, verdict: Verdict) -> None:
    wrong = np.flatnonzero(bits != allocation.expected)
    if not len(wrong):
        return
    if allocation.reference and allocation.reference.permits(allocation.gains, bits):
        verdict.borderline_allocations += 1
        return
    chain = int(wrong[0])
    expected, got = int(allocation.expected[chain]), int(bits[chain])
    mismatch = Mismatch("allocations", "the resolution", block, chain, None, expected, got)
    verdict.note(mismatch, len(wrong))


@dataclass(frozen=True)
class Piece:
    """Consecutive samples of a block: the ADCs' ``inputs``, and the codes to expect.

    ``symbols`` are those of the users that the piece completes, where they are known. ``linear``
    is what the digital combiner would put out for them if the ADCs added no noise. Both are
    (symbols, users).
    """

    start: int
    inputs: Array
    expected: Ints
    last: bool
    symbols: Complexes | None = None
    linear: Complexes | None = None


class Block:
    """One block. ``fresh`` tells whether its allocation is asked for now, or is an earlier one.

    :class:`Exchange` fills in ``bits``, as the device returned them, and ``switched``, the
    comparators that its counters say went on and off for this block.
    """

    bits: Ints
    switched: tuple[int, int]
    opens_session = False
    kept_bytes = 0  # What it holds beside its samples, which limits how many may be in flight.
    _MADE_FOR_BITS: ClassVar[tuple[str, ...]] = ()  # Cached properties.

    def __init__(self, index: int, allocation: Allocation, fresh: bool) -> None:
        self.index = index
        self.allocation = allocation
        self.fresh = fresh

    @property
    def charged(self) -> tuple[int, int]:
        """The toggles that cost power. Powering up is not a change of resolution."""
        return (0, 0) if self.opens_session else self.switched

    def take_bits(self, bits: Ints) -> None:
        """Forgets whatever was worked out for other bits."""
        self.bits = bits
        for name in self._MADE_FOR_BITS:
            vars(self).pop(name, None)

    def pieces(self, before: Ints) -> Iterator[Piece]:
        """The block's samples, for ADCs at ``self.bits`` that were last at ``before``.

        It may be called again, with other bits.
        """
        raise NotImplementedError


class Wait:
    """Among blocks: the next cannot be made until the codes of all before it have been yielded."""


WAIT = Wait()
B = TypeVar("B", bound=Block)


class _Halted(Exception):
    """The device's bits were not those assumed, so it has skipped all that was sent after."""


class Exchange(Generic[B]):
    """The one session loop. What differs from the reference is noted in ``verdict``.

    Samples are scaled for their chain's bits, and to wait for those would leave the device idle.
    So a block is made for the reference's bits, and sent straight after its gains. The device
    converts it only if its own bits are the same. If not, it is made again for those, and each
    block waits for its bits until the two agree again.
    """

    def __init__(self, link: Link, chains: int, verdict: Verdict) -> None:
        self._link = link
        self.verdict = verdict
        self._unsent: deque[B] = deque()
        self._awaited: deque[tuple[str, B, Piece | None]] = deque()
        self._assumes = "expect" in link.features
        self._answered: B | None = None  # The newest block for which the device has allocated.
        self._newest: Ints = np.zeros(chains, dtype=np.int64)  # Allocation, answered or assumed.
        self._sent_at: Ints = self._newest  # The bits of the newest block that was sent.
        self._counted: Ints = self._newest  # Those in force when the counters were last read.
        self._counts = (0, 0)
        self._started = False

    def run(self, blocks: Iterable[B | Wait]) -> Iterator[tuple[B, Piece, Ints]]:
        """Yields every piece with the device's codes for it, in order. It may be called again."""
        for block in itertools.chain(blocks, [WAIT]):
            waits = isinstance(block, Wait)
            if not isinstance(block, Wait):
                block.opens_session, self._started = not self._started, True
                self._unsent.append(block)
            while self._unsent or (waits and self._awaited):
                try:
                    yield from self._send(self._unsent.popleft()) if self._unsent else self._drain()
                except _Halted:
                    self._rewind()

    def _send(self, block: B) -> Iterator[tuple[B, Piece, Ints]]:
        if block.fresh and block is not self._answered:
            yield from self._allocate(block)
        block.take_bits(self._newest)
        before, self._sent_at = self._sent_at, block.bits
        self._link.weigh(block.kept_bytes)
        self._submit("counters", block)
        for piece in block.pieces(before):
            self._submit("convert", block, piece.inputs, piece, last=piece.last, tags=True)
            while self._link.in_flight >= _IN_FLIGHT:
                yield from self._receive()

    def _allocate(self, block: B) -> Iterator[tuple[B, Piece, Ints]]:
        allocation = block.allocation
        gains, bits = allocation.gains.astype("<f4"), allocation.expected.astype(np.uint8)
        self._newest = allocation.expected
        if allocation.manual:
            self._submit("set_bits", block, bits)
        elif self._assumes:
            self._submit("allocate", block, gains.tobytes() + bits.tobytes(), expect=True)
        else:
            self._submit("allocate", block, gains)
            yield from self._drain()

    def _drain(self) -> Iterator[tuple[B, Piece, Ints]]:
        self._link.flush()
        while self._awaited:
            yield from self._receive()

    def _rewind(self) -> None:
        """Lines up again the blocks that the device skipped."""
        self._link.flush()
        for _ in self._awaited:
            self._link.receive()
        skipped = dict.fromkeys(block for _, block, _ in self._awaited)
        self._unsent.extendleft(reversed(skipped))
        self._awaited.clear()
        self._sent_at = self._counted
        self._link.call("resume")

    def _submit(
        self,
        op: str,
        block: B,
        payload: Array | bytes = b"",
        piece: Piece | None = None,
        **fields: bool,
    ) -> None:
        self._link.submit(op, payload, **fields)
        self._awaited.append((op, block, piece))

    def _receive(self) -> Iterator[tuple[B, Piece, Ints]]:
        reply = self._link.receive()
        self.verdict.resends = self._link.resends
        op, block, piece = self._awaited.popleft()
        if piece is not None:
            if reply.header.get("tags"):
                payload, chains = memoryview(reply.payload), len(block.bits)
                reply = Message(reply.header, payload[:-chains])
                self._check_tags(block, piece, np.frombuffer(payload[-chains:], np.uint8))
            codes = payload_like(reply, piece.expected)
            self._check_codes(block, piece, codes)
            yield block, piece, codes
        elif op == "counters":
            self._check_toggles(block, reply)
        elif op == "allocate":
            self._check_bits(block, payload_like(reply, block.allocation.expected))

    def _check_bits(self, block: B, bits: Ints) -> None:
        self._answered, assumed = block, self._assumes
        agrees = np.array_equal(bits, block.allocation.expected)
        self._assumes = agrees and "expect" in self._link.features
        if not agrees:
            bits = bits.astype(np.int64)
            judge(block.allocation, bits, block.index, self.verdict)
            self._newest = np.minimum(bits, self._link.info.max_bits)
            if assumed:
                raise _Halted

    def _check_codes(self, block: B, piece: Piece, codes: Ints) -> None:
        wrong = codes != piece.expected
        if wrong.any():
            at = sample, chain, part = np.unravel_index(wrong.argmax(), wrong.shape)
            where = block.index, int(chain), piece.start + int(sample)
            values = int(piece.expected[at]), int(codes[at])
            mismatch = Mismatch("codes", f"the {'IQ'[part]} code", *where, *values)
            self.verdict.note(mismatch, int(wrong.sum()))

    def _check_tags(self, block: B, piece: Piece, tags: Ints) -> None:
        if len(tags) == len(block.bits) and len(wrong := np.flatnonzero(tags != block.bits)):
            chain = int(wrong[0])
            what = "the resolution's tag" + " (not steady)" * int(tags[chain] == UNSTEADY_TAG)
            values = int(block.bits[chain]), int(tags[chain])
            mismatch = Mismatch("codes", what, block.index, chain, piece.start, *values)
            self.verdict.note(mismatch, len(wrong))

    def _check_toggles(self, block: B, reply: Message) -> None:
        names = ("switched_on", "switched_off")
        if not all(type(reply.header.get(name)) is int for name in names):
            raise DeviceError("the device's counters lack switched_on or switched_off; check it")
        counts = reply.header["switched_on"] % 2**63, reply.header["switched_off"] % 2**63
        block.switched = on, off = counts[0] - self._counts[0], counts[1] - self._counts[1]
        for name, expected, got in zip(
            names, toggles(self._counted, block.bits), (on, off), strict=True
        ):
            if expected != got:
                self.verdict.note(
                    Mismatch("counters", name, block.index, None, None, int(expected), got)
                )
        self._counts, self._counted = counts, block.bits


def payload_like(reply: Message, like: Array) -> Ints:
    """A reply's bytes, in the shape of ``like``."""
    if len(reply.payload) != like.size:
        raise DeviceError(
            f"the device answered {reply.header['op']} with {len(reply.payload)} bytes in place "
            f"of {like.size}; check that it follows the protocol"
        )
    return np.frombuffer(reply.payload, np.uint8).reshape(like.shape)
