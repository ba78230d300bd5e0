"""The bits that a joule delivers."""

from dataclasses import dataclass

from beambits.results.metric import Metric
from beambits.results.metrics.power import MeanPower, fixed_power_w
from beambits.results.metrics.throughput import SumThroughput


@dataclass(frozen=True)
class Efficiency:
    """Throughput over mean power, in bit/J."""

    measured: float | None
    predicted: float
    fixed: float


class EnergyEfficiency(Metric[Efficiency]):
    """The throughput over the mean power; and the same for fixed ADCs at the budget."""

    key = "energy_efficiency_bit_j"

    def result(self) -> Efficiency | None:
        throughput = self.others[SumThroughput].result()
        if throughput is None:
            return None
        power_w = self.others[MeanPower].result().total
        per_joule = 1 / power_w if power_w else 0.0
        return Efficiency(
            None if throughput.measured is None else throughput.measured * per_joule,
            throughput.predicted * per_joule,
            throughput.fixed / fixed_power_w(self.scenario),
        )
