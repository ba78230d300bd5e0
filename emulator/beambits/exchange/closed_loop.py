"""The exchange with a core that closes its own loop: samples go in, and packets come back."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from beambits.allocation.chooser import Allocation
from beambits.allocation.reference import Reference
from beambits.base.arrays import Floats, Ints
from beambits.base.errors import DeviceError
from beambits.exchange.checks import check_codes, judge
from beambits.exchange.open_loop import IN_FLIGHT
from beambits.files.packed import Packet, read_packets
from beambits.frontend.meter import PowerMeterModel, Window
from beambits.frontend.scaler import choose_scales, scaled_codes
from beambits.link.client import Link
from beambits.link.protocol import Hello, Message
from beambits.results.verdict import Mismatch, Verdict
from beambits.sources.block import WAIT, Piece, Wait

_PIECE_SAMPLES = 2**17  # Over all chains.

Reader = TypeVar("Reader")


@dataclass(frozen=True)
class Packed(Generic[Reader]):
    """A block as it came back: its ``words``, and the ``packet`` that they decode to.

    ``gains`` are those that its bits were chosen for, and ``clipped`` is the device's count.
    """

    reader: Reader
    words: bytes
    packet: Packet
    gains: Floats
    clipped: int


class ClosedLoopExchange(Generic[Reader]):
    """The meter does not depend on the bits, so the model measures each block as it is sent."""

    def __init__(self, link: Link, hello: Hello, verdict: Verdict) -> None:
        self._link, self._verdict = link, verdict
        self._meter = PowerMeterModel(hello.chains, hello.period)
        self._reference = Reference(hello.budget_bits, link.info.max_bits, hello.shed)
        self._awaited: deque[Callable[[Message], Packed[Reader] | None]] = deque()
        self._words: list[bytes] = []
        self._blocks = self._clipped = 0

    def set_floor(self, floor: int) -> None:
        """For the blocks that :meth:`run` has not taken yet."""
        self._meter.noise_floor = floor
        self._link.submit("set_floor", np.array([floor], "<u4"))
        self._awaited.append(lambda _: None)

    def run(self, blocks: Iterable[tuple[Reader, Ints] | Wait]) -> Iterator[Packed[Reader]]:
        """A block is whatever is to read it, and (samples, chains, 2) int16 voltages."""
        for block in itertools.chain(blocks, [WAIT]):
            if isinstance(block, Wait):
                self._link.flush()
                while self._awaited:
                    yield from self._receive()
            else:
                yield from self._send(*block)

    def _send(self, reader: Reader, voltages: Ints) -> Iterator[Packed[Reader]]:
        window, length = self._meter.in_force, max(1, _PIECE_SAMPLES // voltages.shape[1])
        for start in range(0, len(voltages), length):
            piece = voltages[start : start + length]
            self._link.submit("pack", piece, last=start + length >= len(voltages))
            self._awaited.append(lambda reply: self._words.append(bytes(reply.payload)))
            self._meter.add(piece)
            while self._link.in_flight >= IN_FLIGHT:
                yield from self._receive()
        self._meter.end_block()
        self._link.submit("counters")
        self._awaited.append(partial(self._finish, reader, voltages, window))

    def _receive(self) -> Iterator[Packed[Reader]]:
        if packed := self._awaited.popleft()(self._link.receive()):
            yield packed

    def _finish(
        self, reader: Reader, voltages: Ints, window: Window, counters: Message
    ) -> Packed[Reader]:
        words, block, verdict = b"".join(self._words), self._blocks, self._verdict
        self._words, self._blocks = [], block + 1
        packets = list(read_packets(words))
        found = [(each.number, each.codes.shape) for each in packets]
        if found != [(block % 2**32, voltages.shape)]:
            raise DeviceError(
                f"the RTL's packed words do not decode to block {block}; run beambits verify"
            )
        (packet,), gains = packets, window.gains
        due = Allocation(gains, self._reference.bits(gains), reference=self._reference)
        judge(due, packet.bits, block, verdict)
        scales = choose_scales(window.levels, packet.bits)
        if len(wrong := np.flatnonzero(scales != packet.scales)):
            values = int(scales[wrong[0]]), int(packet.scales[wrong[0]])
            mismatch = Mismatch("allocations", "the scale", block, int(wrong[0]), None, *values)
            verdict.note(mismatch, len(wrong))
        codes, clipped = scaled_codes(voltages, packet.bits, packet.scales)
        check_codes(Piece(0, voltages, codes, last=True), packet.codes, block, verdict)
        counted = counters.header["clipped"] - self._clipped
        self._clipped += counted
        if counted != clipped:
            verdict.note(Mismatch("counters", "clipped", block, None, None, clipped, counted))
        return Packed(reader, words, packet, gains, counted)
