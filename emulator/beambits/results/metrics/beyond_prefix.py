"""The share of an OFDM channel that causes inter-symbol interference."""

from beambits.base.tables import Row
from beambits.results.metric import Mean, Metric
from beambits.results.record import BlockRecord


class BeyondPrefix(Metric[float]):
    """The share of the users' power on paths that end beyond the cyclic prefix."""

    key = "beyond_prefix"
    place = 20

    def start(self) -> None:
        self._share = Mean()

    def add(self, record: BlockRecord) -> None:
        if record.beyond_prefix is not None:
            self._share.add(record.beyond_prefix, record.each_block)

    def result(self) -> float | None:
        return float(self._share.value) if self._share else None

    @staticmethod
    def summary_rows(figure: float) -> list[Row]:
        return [("Beyond the prefix", f"{100 * figure:.3g}% of the power")] if figure else []
