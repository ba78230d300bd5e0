"""The receiver's power, by part."""

from dataclasses import dataclass

import numpy as np

from beambits.results.metric import Mean, Metric
from beambits.results.record import BlockRecord
from beambits.scenario.settings import Scenario

PART_LABELS = {
    "phase_shifters": "phase shifters",
    "lna": "LNAs",
    "beam_switches": "beam switches",
    "rf_chains": "RF chains",
    "adc": "ADCs",
    "switching": "switching",
    "baseband": "baseband",
}


@dataclass(frozen=True)
class Power:
    """The receiver's mean power and its parts, in watts."""

    total: float
    lna: float
    phase_shifters: float
    rf_chains: float
    adc: float
    switching: float
    baseband: float
    beam_switches: float = 0.0

    def labelled(self) -> dict[str, float]:
        """The parts that draw anything, the largest first."""
        parts = {label: getattr(self, part) for part, label in PART_LABELS.items()}
        return dict(sorted((each for each in parts.items() if each[1]), key=lambda each: -each[1]))


class MeanPower(Metric[Power]):
    """Each part's power, as a mean over time."""

    key = "power_w"

    def start(self) -> None:
        self._watts = Mean()

    def add(self, record: BlockRecord) -> None:
        by_part = np.array([record.power_w[part] for part in Power.__dataclass_fields__])
        self._watts.add(by_part.T, record.airtime_samples)

    def result(self) -> Power:
        if not self._watts:
            return Power(**dict.fromkeys(Power.__dataclass_fields__, 0.0))
        return Power(*self._watts.value.tolist())


def fixed_power_w(scenario: Scenario) -> float:
    """Returns the receiver's power with fixed ADCs at the budget."""
    bits = np.full(scenario.chains, scenario.budget_bits)
    return float(scenario.power_model.parts_w(bits)["total"])
