"""The share of the power that the chains' beams receive."""

import numpy as np

from beambits.results.metric import Mean, Metric
from beambits.results.record import BlockRecord


class CapturedPower(Metric[float]):
    """The share of the power that is on the chains' beams.

    For a link it is a mean over the blocks. For antenna samples it is a share of all their energy.
    """

    key = "captured_power"

    def start(self) -> None:
        self._share = Mean()

    def add(self, record: BlockRecord) -> None:
        weights = record.each_block
        if record.chain_signals:
            weights = record.airtime_samples * record.chain_signals.total_power
        self._share.add(record.captured_power, weights)

    def result(self) -> float:
        return float(self._share.value) if self._share else np.nan
