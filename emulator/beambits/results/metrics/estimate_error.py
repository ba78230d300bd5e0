"""The error of the receiver's channel estimate."""

from beambits.base.tables import Row
from beambits.results.metric import Mean, Metric
from beambits.results.record import BlockRecord


class EstimateError(Metric[float]):
    """The power of the estimate's error over that of the channel, as a mean over the blocks."""

    key = "estimate_error"
    place = 10

    def start(self) -> None:
        self._error = Mean()

    def add(self, record: BlockRecord) -> None:
        if record.estimate_error is not None:
            self._error.add(record.estimate_error, record.each_block)

    def result(self) -> float | None:
        return float(self._error.value) if self._error else None

    @staticmethod
    def summary_rows(figure: float) -> list[Row]:
        return [("Estimate's error", f"{100 * figure:.3g}% of the channel's power")]
