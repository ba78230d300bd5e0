"""The bits a second that all users deliver."""

from dataclasses import dataclass

from beambits.base.arrays import Floats
from beambits.results.metric import Mean, Metric
from beambits.results.metrics.rates import as_measured
from beambits.results.record import BlockRecord
from beambits.scenario.settings import Scenario


@dataclass(frozen=True)
class Throughput:
    """Throughput is all users' bits a second, net of the prefix, the guard band and pilots."""

    measured: float | None
    predicted: float
    fixed: float


class Delivery:
    """Turns rates into throughput: ``Σ rate × symbols of data`` over ``Σ airtime``.

    Blocks may differ in length, by their prefixes or their sounding.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._rates, self._airtime = Mean(), Mean()

    def add(self, rates_bps_hz: Floats | float, record: BlockRecord) -> None:
        """Takes rates, of any shape, of the blocks of ``record``."""
        self._rates.add(rates_bps_hz, record.each_block)
        self._airtime.add(record.airtime_samples, record.each_block)

    def __bool__(self) -> bool:
        return bool(self._rates)

    @property
    def bps(self) -> Floats:
        block_s = self._airtime.value / self._scenario.sample_rate_hz
        return self._rates.value * self._scenario.lengths.data_symbols / block_s


class SumThroughput(Metric[Throughput]):
    """All users' bits a second, net of overheads, as far as the constellation can carry them."""

    key = "throughput_bps"

    def start(self) -> None:
        self._delivery = Delivery(self.scenario)

    def add(self, record: BlockRecord) -> None:
        if record.carried:
            self._delivery.add(record.carried.by_kind, record)

    def result(self) -> Throughput | None:
        if not self._delivery:
            return None
        measured, predicted, fixed, _ = self._delivery.bps.sum(axis=-1).tolist()
        return Throughput(as_measured(measured), predicted, fixed)
