"""What the server needs of a device, and the device that is only the NumPy model."""

from typing import Protocol

import numpy as np

from beambits.allocation.reference import Reference
from beambits.base.arrays import Floats, Ints
from beambits.base.formats import COUNTERS
from beambits.frontend.flash import decode, ideal_codes, toggles
from beambits.link.protocol import DeviceInfo, Hello


class Backend(Protocol):
    """The requests of the protocol, with their payloads as arrays that have been checked."""

    def start(self, hello: Hello) -> None: ...
    def allocate(self, gains: Floats) -> Ints: ...
    def foresee(self, gains: Floats) -> None:
        """A hint: the next two calls are ``convert``, and ``allocate`` with this row of gains."""

    def set_bits(self, bits: Ints) -> None: ...
    def convert(self, inputs: Ints, last: bool) -> tuple[Ints, Ints | None]:
        """The codes, and the resolution that each chain's were tagged with, if they were."""

    def counters(self) -> dict[str, int]: ...
    def resends(self) -> int | None:
        """If it reaches its hardware over a network, the requests that this session sent again."""


class ModelBackend:
    """The controller's behaviour in NumPy. It has no clock, so it counts no allocation cycles."""

    def __init__(self, info: DeviceInfo) -> None:
        self._info = info

    def start(self, hello: Hello) -> None:
        self._hello = hello
        self._reference = Reference(hello.budget_bits, self._info.max_bits, hello.shed)
        self._bits: Ints = np.zeros(hello.chains, dtype=np.int64)
        self._pending: Ints | None = None
        self._in_block = False
        self._counts = dict.fromkeys(COUNTERS, 0)

    def allocate(self, gains: Floats) -> Ints:
        rows = self._reference.bits(gains)
        for bits in rows:
            self.set_bits(bits)
        return rows

    def foresee(self, gains: Floats) -> None:
        pass

    def set_bits(self, bits: Ints) -> None:
        self._pending = bits.astype(np.int64)
        self._switch_if_due()

    def convert(self, inputs: Ints, last: bool) -> tuple[Ints, Ints]:
        tags = self._bits
        if self._info.input == "voltage":
            codes = ideal_codes(inputs, self._bits)
        else:
            correct = self._hello.correction
            codes, bubbles = decode(inputs, self._bits, self._info.max_bits, correct=correct)
            self._counts["bubbles"] += int(bubbles.sum())
        highest = (2**self._bits - 1).astype(np.uint8)[:, None]
        at_end = ((codes == 0) | (codes == highest)) & (highest > 0)
        self._counts["end_codes"] += int(np.count_nonzero(at_end))
        self._counts["comparator_cycles"] += 2 * int(highest.sum()) * len(codes)
        self._counts["blocks"] += last
        self._in_block = not last
        self._switch_if_due()
        return codes, tags

    def counters(self) -> dict[str, int]:
        return dict(self._counts)

    def resends(self) -> None:
        return None

    def _switch_if_due(self) -> None:
        if self._pending is None or self._in_block or self._counts["blocks"] % self._hello.period:
            return
        on, off = toggles(self._bits, self._pending)
        self._counts["switched_on"] += int(on)
        self._counts["switched_off"] += int(off)
        self._bits, self._pending = self._pending, None
