"""The size of a closed loop's output, and the share of its conversions that clipped."""

import numpy as np

from beambits.results.metric import Mean, Metric
from beambits.results.record import BlockRecord, PackedOutput


def _packed(record: BlockRecord) -> PackedOutput | None:
    return record.chain_signals.packed if record.chain_signals else None


class PackedBits(Metric[int]):
    """All the bits of the packets, headers included."""

    key = "packed_bits"

    def start(self) -> None:
        self._bytes = 0

    def add(self, record: BlockRecord) -> None:
        if packed := _packed(record):
            self._bytes += len(packed.words)

    def result(self) -> int | None:
        return 8 * self._bytes if self._bytes else None


class Clipped(Metric[float]):
    """The share of the conversions that lay beyond their chain's outermost steps."""

    key = "clipped"

    def start(self) -> None:
        self._clipped = self._conversions = 0

    def add(self, record: BlockRecord) -> None:
        if packed := _packed(record):
            self._clipped += packed.clipped
            self._conversions += 2 * int(record.airtime_samples * np.count_nonzero(record.bits))

    def result(self) -> float | None:
        return self._clipped / self._conversions if self._conversions else None


class InputClipped(Metric[float]):
    """The share of the values of I and Q that lay beyond full scale."""

    key = "input_clipped"

    def start(self) -> None:
        self._share = Mean()

    def add(self, record: BlockRecord) -> None:
        if packed := _packed(record):
            values = 2 * record.airtime_samples * len(record.bits)
            self._share.add(packed.input_clipped / values, values)

    def result(self) -> float | None:
        return float(self._share.value) if self._share else None
