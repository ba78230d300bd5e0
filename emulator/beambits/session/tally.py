"""The sink that adds a link's records up to its result."""

from beambits.base.arrays import Complexes
from beambits.plan.plan import Plan
from beambits.results.per_block import BlockKeeper
from beambits.results.record import BlockRecord
from beambits.results.result import Result, link_metrics
from beambits.results.verdict import Verdict


class Tally:
    """A tally feeds every metric and, with ``keep_blocks``, keeps each block's figures.

    Attributes
    ----------
    verdict : that on the device
    constellation : (samples, users), the estimated symbols of the latest block
    """

    def __init__(self, plan: Plan, *, keep_blocks: bool = False) -> None:
        self.verdict = Verdict()
        self.constellation: Complexes | None = None
        self._reading = plan.reading
        self._metrics = link_metrics(plan.scenario, plan.reading)
        self._keeper = BlockKeeper(plan.scenario) if keep_blocks else None

    def add(self, record: BlockRecord) -> None:
        if record.link_signals:
            self.constellation = record.link_signals.equalised
        self._metrics.add(record)
        if self._keeper:
            self._keeper.add(record)

    def result(self, device: str, **rest: object) -> Result:
        """Returns the result of the blocks so far, with the ``rest`` of its fields."""
        result = Result.of_link(
            self._metrics, self.verdict, device=device, channel=self._reading, **rest
        )
        if self._keeper:
            result.per_block = self._keeper.result()
        return result
