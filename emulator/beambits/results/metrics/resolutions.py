"""The histogram of the resolutions in use."""

import numpy as np

from beambits.base.arrays import Array
from beambits.results.metric import Metric
from beambits.results.record import BlockRecord


class BitHistogram(Metric[list[int]]):
    """The chains at each resolution from 0 bits up, summed over the blocks.

    Where bits change within a block, a chain counts by its share of the time.
    """

    key = "bit_histogram"

    def start(self) -> None:
        self._counts: Array = np.zeros(self.scenario.max_bits + 1, dtype=np.int64)

    def add(self, record: BlockRecord) -> None:
        if record.control:
            self._counts = self._counts + record.control.chains_by_bits
        else:
            self._counts += np.bincount(record.bits.ravel(), minlength=len(self._counts))

    def result(self) -> list[int]:
        return self._counts.tolist()
