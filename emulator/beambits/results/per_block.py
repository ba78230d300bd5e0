"""Each block's figures, as arrays."""

from dataclasses import dataclass

import numpy as np

from beambits.base.arrays import Floats, Ints
from beambits.base.memory import within_memory
from beambits.base.messages import setting
from beambits.results.record import BlockRecord
from beambits.scenario.settings import Scenario


@dataclass(frozen=True, eq=False)
class PerBlock:
    """The figures of every block of a run or a prediction.

    Attributes
    ----------
    bits : (blocks, chains), each chain's resolution during the data
    user_rates_bps_hz : (blocks, users), each user's log₂(1 + SINR). A run's are measured, and may
        scatter below zero. A prediction's are predicted. A user who is silent has 0.
    predicted_rates_bps_hz : (blocks, users), the same by the noise model
    power_w : (blocks,), the receiver's mean power
    """

    bits: Ints
    user_rates_bps_hz: Floats
    predicted_rates_bps_hz: Floats
    power_w: Floats


class BlockKeeper:
    """Fills a :class:`PerBlock` from the records of a scenario's blocks."""

    def __init__(self, scenario: Scenario) -> None:
        blocks, chains, users = scenario.blocks, scenario.chains, scenario.users
        remedy = f"lower {setting('blocks')}, or drop {setting('keep_blocks')}"
        within_memory("the figures of every block", 8 * blocks * (chains + 2 * users + 1), remedy)
        rates = np.empty((2, blocks, users))
        self._kept = PerBlock(
            np.empty((blocks, chains), np.int64), rates[0], rates[1], np.empty(blocks)
        )
        self._count = 0

    def add(self, record: BlockRecord) -> None:
        kept, rates = self._kept, record.rates_bps_hz
        assert rates
        rows = slice(self._count, self._count + record.blocks)
        sends = True if record.active is None else record.active
        own = rates.predicted if rates.measured is None else rates.measured
        kept.bits[rows] = record.bits
        kept.user_rates_bps_hz[rows] = np.where(sends, own, 0)
        kept.predicted_rates_bps_hz[rows] = np.where(sends, rates.predicted, 0)
        kept.power_w[rows] = record.power_w["total"]
        self._count = rows.stop

    def result(self) -> PerBlock:
        return PerBlock(*(values[: self._count] for values in vars(self._kept).values()))
