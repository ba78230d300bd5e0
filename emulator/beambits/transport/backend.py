"""The server's interface to a device, and the device that is only the NumPy model."""

from typing import Protocol

import numpy as np

from beambits.allocation.dynamic_range import power_of, released, wanted_bits
from beambits.allocation.reference import Reference, usable_gains
from beambits.base.arrays import Floats, Ints
from beambits.base.formats import (
    COUNTERS,
    DYNAMIC_RANGE,
    LOOP_COUNTERS,
    MARGIN_THRESHOLD,
    RELEASE_INTERVALS,
)
from beambits.files.packed import Packer
from beambits.frontend.flash import decode, ideal_codes, toggles
from beambits.frontend.meter import PowerMeterModel
from beambits.frontend.scaler import choose_scales, scaled_codes
from beambits.transport.loop_allocator import LoopAllocator
from beambits.transport.protocol import DeviceInfo, Hello


class Backend(Protocol):
    """The requests of the protocol, with their payloads as arrays that have been checked."""

    def start(self, hello: Hello) -> None: ...
    def allocate(self, gains: Floats) -> Ints: ...
    def reset_allocator(self) -> None: ...
    def foresee(self, gains: Floats) -> None:
        """Hints that the next two calls are ``convert``, and ``allocate`` with these gains."""

    def set_bits(self, bits: Ints) -> None: ...
    def convert(self, inputs: Ints, last: bool) -> tuple[Ints, Ints | None]:
        """The codes, and the resolution that each chain's were tagged with, if they were."""

    def set_floor(self, floor: int) -> None: ...
    def pack(self, voltages: Ints, last: bool) -> Ints:
        """The bytes that a closed loop has put out so far: with ``last``, to the packet's end."""

    def counters(self) -> dict[str, int]: ...
    def resends(self) -> int | None:
        """The requests that this session sent again, or None if no network is involved."""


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
        if hello.closed_loop:
            self._counts |= dict.fromkeys(LOOP_COUNTERS, 0)
        self._meter = PowerMeterModel(hello.chains, hello.period, self._info.look_ahead)
        self._pieces: list[Ints] = []
        self.reset_allocator()

    def allocate(self, gains: Floats) -> Ints:
        if self._info.allocator == DYNAMIC_RANGE:
            rows = np.array([self._by_dynamic_range(row) for row in usable_gains(gains)])
        else:
            rows = self._reference.bits(gains)
        for bits in rows:
            self.set_bits(bits)
        return rows

    def reset_allocator(self) -> None:
        self._held: Ints = np.zeros(self._hello.chains, dtype=np.int64)
        self._waited = self._held.copy()

    def _by_dynamic_range(self, gains: Floats) -> Ints:
        values = {name: each.reset for name, each in self._info.allocator_inputs.items()}
        values |= self._hello.inputs
        one_bit = power_of(values[MARGIN_THRESHOLD.name])
        wanted = wanted_bits(gains, one_bit, self._hello.budget_bits)
        self._held = released(wanted, self._held, self._waited, values[RELEASE_INTERVALS.name])
        return self._held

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
        self._count(codes, last)
        self._switch_if_due()
        return codes, tags

    def set_floor(self, floor: int) -> None:
        self._meter.noise_floor = floor

    def pack(self, voltages: Ints, last: bool) -> Ints:
        """Keeps the pieces until their block is whole, and then gives all its words."""
        self._pieces.append(voltages)
        if not last:
            return np.zeros(0, np.uint8)
        voltages, self._pieces = np.concatenate(self._pieces), []
        counts, word_bytes = self._counts, self._info.word_bytes
        window = self._meter.measure(voltages)
        self._switch(LoopAllocator(self._info, self._hello)(window).expected)
        scales = choose_scales(window.levels, self._bits)
        codes, clipped = scaled_codes(voltages, self._bits, scales)
        words = Packer(counts["blocks"], self._bits, scales, word_bytes).add(codes, last=True)
        self._count(codes, last)
        counts["windows"] = self._meter.windows
        counts["clipped"] += clipped
        counts["packed_words"] += len(words) // word_bytes
        return np.frombuffer(words, np.uint8)

    def counters(self) -> dict[str, int]:
        return dict(self._counts)

    def resends(self) -> None:
        return None

    def _switch_if_due(self) -> None:
        if self._pending is None or self._in_block or self._counts["blocks"] % self._hello.period:
            return
        self._switch(self._pending)

    def _switch(self, bits: Ints) -> None:
        on, off = toggles(self._bits, bits)
        self._counts["switched_on"] += int(on)
        self._counts["switched_off"] += int(off)
        self._bits = bits
        self._pending = None

    def _count(self, codes: Ints, last: bool) -> None:
        highest = (2**self._bits - 1).astype(np.uint8)[:, None]
        at_end = ((codes == 0) | (codes == highest)) & (highest > 0)
        self._counts["end_codes"] += int(np.count_nonzero(at_end))
        self._counts["comparator_cycles"] += 2 * int(highest.sum()) * len(codes)
        if last:
            self._counts["blocks"] += 1
        self._in_block = not last
