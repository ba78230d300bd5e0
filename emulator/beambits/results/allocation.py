"""Who chose the bits, and what they cost beside the budget."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from beambits.base.arrays import Ints
from beambits.frontend.power import adc_steps
from beambits.scenario.settings import Scenario


@dataclass(frozen=True)
class RivalPrediction:
    """What is predicted for another allocator on the same channels."""

    sum_rate_bps_hz: float
    throughput_bps: float
    power_w: float
    adc_power_w: float
    energy_efficiency_bit_j: float


@dataclass(frozen=True)
class AllocationReport:
    """The ``allocation`` of a result. ``docs/results.md`` describes each field."""

    allocator: str
    sha256: str | None
    chosen_by: Literal["core", "host"]
    adc_power_w: float
    adc_budget_w: float
    overspent_blocks: int
    rev_mmsqe: RivalPrediction | None = None

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        adc_power_w: float,
        overspent: int,
        rival: RivalPrediction | None = None,
        chains: int = 0,
    ) -> "AllocationReport":
        fixed = np.full(chains or scenario.chains, scenario.budget_bits)
        budget = scenario.power_model.parts_w(fixed)
        return cls(
            str(scenario.allocator),
            scenario.rule.sha256 if scenario.rule else None,
            "core" if scenario.policy.allocator.in_core else "host",
            adc_power_w,
            float(budget["adc"]),
            overspent,
            rival,
        )

    def lines(self, blocks: int) -> list[str]:
        """In words, if the host chose. The core never overspends."""
        if self.chosen_by == "core":
            return []
        spent = f"the ADCs draw {self.adc_power_w:.3g} W, on a budget of {self.adc_budget_w:.3g} W"
        over = f"it overspends in {self.overspent_blocks} of {blocks} blocks"
        return [f"the host, with {self.allocator}", spent, *[over] * bool(self.overspent_blocks)]


def overspent(bits: Ints, budget_bits: int) -> int:
    """How many rows of ``bits`` draw more than fixed ADCs at the budget."""
    return int(np.count_nonzero(adc_steps(bits).sum(axis=-1) > bits.shape[-1] << budget_bits))
