"""The counts of blocks and samples."""

from beambits.results.metric import Metric
from beambits.results.record import BlockRecord


class BlockCount(Metric[int]):
    """The number of blocks."""

    key = "blocks"

    def start(self) -> None:
        self._blocks = 0

    def add(self, record: BlockRecord) -> None:
        self._blocks += record.blocks

    def result(self) -> int:
        return self._blocks


class SampleCount(Metric[int]):
    """The complex samples that went through a device, over all chains."""

    key = "samples"

    def start(self) -> None:
        self._samples = 0

    def add(self, record: BlockRecord) -> None:
        if record.data:
            self._samples += record.data.samples + sum(each.samples for each in record.pilots)

    def result(self) -> int:
        return self._samples * self.scenario.chains
