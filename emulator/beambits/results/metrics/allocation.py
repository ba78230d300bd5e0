"""Who chose the bits, and what they cost beside the budget."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from beambits.base.arrays import Ints
from beambits.frontend.power import Activity
from beambits.results.metric import Mean, Metric
from beambits.results.metrics.power import MeanPower
from beambits.results.metrics.throughput import Delivery
from beambits.results.record import BlockRecord
from beambits.scenario.settings import Scenario


@dataclass(frozen=True)
class RivalPrediction:
    """A rival's prediction is that for another allocator on the same channels."""

    sum_rate_bps_hz: float
    throughput_bps: float
    power_w: float
    adc_power_w: float
    energy_efficiency_bit_j: float


@dataclass(frozen=True)
class AllocationReport:
    """The ``allocation`` of a result.

    Attributes
    ----------
    sha256 : the hash of a user's rule, or None
    chosen_by : ``core`` or ``host``
    adc_budget_w, overspent_blocks : the power of fixed ADCs at the budget, and the number of blocks
        whose bits drew more
    rev_mmsqe : beside a user's rule, the rate, throughput, power and efficiency that are predicted
        for revMMSQE on the same channels
    """

    allocator: str
    sha256: str | None
    chosen_by: Literal["core", "host"]
    adc_power_w: float
    adc_budget_w: float
    overspent_blocks: int
    rev_mmsqe: RivalPrediction | None = None

    @classmethod
    def of(
        cls, scenario: Scenario, adc_power_w: float, overspent: int, chains: int = 0
    ) -> "AllocationReport":
        """The report on the scenario's allocator, for its own number of chains by default."""
        fixed = np.full(chains or scenario.chains, scenario.budget_bits)
        return cls(
            allocator=str(scenario.allocator),
            sha256=scenario.rule.sha256 if scenario.rule else None,
            chosen_by="core" if scenario.policy.allocator.in_core else "host",
            adc_power_w=adc_power_w,
            adc_budget_w=float(scenario.power_model.parts_w(fixed)["adc"]),
            overspent_blocks=overspent,
        )

    def lines(self, blocks: int) -> list[str]:
        """The report in words, unless a built-in core chose the bits and kept the budget."""
        if self.chosen_by == "host":
            chooser = f"the host, with {self.allocator}"
        elif self.sha256:
            chooser = f"the RTL, checked against {self.allocator}"
        elif self.overspent_blocks:
            chooser = f"the RTL, with {self.allocator}"
        else:
            return []
        lines = [
            chooser,
            f"the ADCs draw {self.adc_power_w:.3g} W, on a budget of {self.adc_budget_w:.3g} W",
        ]
        if self.overspent_blocks:
            lines.append(f"it overspends in {self.overspent_blocks} of {blocks} blocks")
        return lines


def overspent(bits: Ints, scenario: Scenario) -> int:
    """Counts the rows of ``bits`` that draw more than fixed ADCs at the budget."""
    chains = Activity.of(bits, (0, 0), 1).chains
    return int(np.count_nonzero(scenario.power_model.overspends(chains, scenario.budget_bits)))


class AllocationCost(Metric[AllocationReport]):
    """The ADCs' power beside their budget and, for a user's rule, beside the paper's allocator."""

    key = "allocation"

    def start(self) -> None:
        self._overspent = 0
        self._was_given_bits = False
        scenario = self.scenario  # Algorithm 1 keeps the budget, if an ADC's power goes as 2**b.
        self._may_overspend = bool(
            scenario.rule or scenario.adc_mw or not scenario.allocation_method.in_core
        )
        self._rival_rate, self._rival_watts = Mean(), Mean()
        self._rival_delivery = Delivery(self.scenario)

    def add(self, record: BlockRecord) -> None:
        if record.chain_signals and record.chain_signals.bits_given:
            self._was_given_bits = True
        if record.control:
            self._overspent += self._may_overspend and record.control.overspends
        elif self._may_overspend or self._was_given_bits:
            self._overspent += overspent(record.bits, self.scenario)
        if rival := record.rev_mmsqe:
            self._rival_rate.add(rival.rate_bps_hz, record.each_block)
            self._rival_delivery.add(rival.carried_bps_hz, record)
            watts = np.array([rival.power_w, rival.adc_power_w])
            self._rival_watts.add(watts.T, record.airtime_samples)

    def result(self) -> AllocationReport:
        adc_power_w = self.others[MeanPower].result().adc
        report = AllocationReport.of(self.scenario, adc_power_w, self._overspent)
        if self._was_given_bits:
            return replace(report, allocator="given bits", sha256=None, chosen_by="host")
        return replace(report, rev_mmsqe=self._rival())

    def _rival(self) -> RivalPrediction | None:
        if not self._rival_rate:
            return None
        bps = float(self._rival_delivery.bps)
        power_w, adc_power_w = self._rival_watts.value.tolist()
        efficiency = bps / power_w if power_w else 0.0
        return RivalPrediction(float(self._rival_rate.value), bps, power_w, adc_power_w, efficiency)
