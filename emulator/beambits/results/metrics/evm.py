"""The error vector magnitude of a constellation's equalised symbols."""

import numpy as np

from beambits.base.tables import Row
from beambits.results.metric import Metric, UserMean, or_none
from beambits.results.record import BlockRecord


class ErrorVectorMagnitude(Metric[list[float | None]]):
    """Each user's RMS error vector, in percent of the RMS symbol; None if it never sends."""

    key = "evm_percent"
    place = 30

    def start(self) -> None:
        self._squared = UserMean()

    def add(self, record: BlockRecord) -> None:
        if record.evm_squared is not None:
            self._squared.add(record.evm_squared, record)

    def result(self) -> list[float | None] | None:
        return or_none(100 * np.sqrt(self._squared.value)) if self._squared else None

    @staticmethod
    def summary_rows(figure: list[float | None]) -> list[Row]:
        return [
            ("EVM by user (%)", " ".join("-" if evm is None else f"{evm:.3g}" for evm in figure))
        ]
