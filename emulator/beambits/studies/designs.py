"""A receiver's design, and what analysis gives for it on a link."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from beambits.base.arrays import Floats
from beambits.channels.source import Channels
from beambits.results.ratio_estimate import RatioEstimate
from beambits.scenario.settings import Scenario

PRICES = {
    "lna_mw": "lna",
    "phase_shifter_mw": "phase_shifters",
    "rf_chain_mw": "rf_chains",
    "adc_fj_per_step": "adc",
    "baseband_pj_per_bit": "baseband",
}
"""The parts' figures that a study varies, and the term of the power that each is a factor of."""


class ReceiverDesign(NamedTuple):
    """Its fields are keys of a scenario. A user's rule goes by its name."""

    allocator: str
    chains: int
    budget_bits: int
    switching: str
    period: int
    rate_loss: float | None
    architecture: str
    subarray: str | None

    def on(self, link: Channels) -> Channels:
        settings = {key: value for key, value in self._asdict().items() if value is not None}
        if (rule := link.scenario.rule) and self.allocator == str(rule):
            settings["allocator"] = rule
        if self.rate_loss is None and link.scenario.fair:
            settings["fair"] = False
        return with_design(link, **settings)

    def __str__(self) -> str:
        """In a few words.

        >>> print(ReceiverDesign("energy", 16, 3, "slow", 1, 0.1, "subarray", "4x1"))
        subarray 4x1, 16 × 3 bits, energy 0.1, slow
        """
        words = [
            f"{self.architecture} {self.subarray or ''}",
            f"{self.chains} × {self.budget_bits} {'bits' if self.budget_bits > 1 else 'bit'}",
            f"{self.allocator} {self.rate_loss or ''}",
        ]
        if self.switching == "slow":
            words.append("slow")
        if self.period > 1:
            words.append(f"period {self.period}")
        return ", ".join(map(str.strip, words))


@dataclass(frozen=True)
class Performance:
    """A design's totals in each drop or, on a given channel, in each block.

    ``usage`` is the watts that it draws for one unit of each of ``PRICES``.
    """

    design: ReceiverDesign
    bits: Floats
    joules: Floats
    seconds: Floats
    usage: Floats
    switching_w: float

    @cached_property
    def throughput_bps(self) -> float:
        return float(self.bits.sum() / self.seconds.sum())

    @cached_property
    def power_w(self) -> float:
        return float(self.joules.sum() / self.seconds.sum())

    def throughput_over(self, other: "Performance") -> RatioEstimate:
        estimate = RatioEstimate()
        estimate.add(self.bits / self.seconds.mean(), other.bits / other.seconds.mean())
        return estimate

    def power_over(self, other: "Performance") -> RatioEstimate:
        estimate = RatioEstimate()
        estimate.add(self.joules / self.seconds.mean(), other.joules / other.seconds.mean())
        return estimate

    def efficiency_over(self, other: "Performance") -> tuple[float, float]:
        """With a margin that is the sum of those of its two factors, which bounds the true one."""
        rate, saving = self.throughput_over(other), other.power_over(self)
        return rate.value * saving.value, rate.margin * saving.value + saving.margin * rate.value


def with_design(channels: Channels, **design: Any) -> Channels:
    """The same channels for another receiver.

    The sparse model puts its paths on the chains' beams. A receiver with fewer chains must not get
    a kinder channel for that, so the paths stay where the scenario's own chains had them.
    """
    scenario = channels.scenario
    if channels.given is None and scenario.channel_model == "sparse":
        design["sparse_beams"] = scenario.beams_with_paths
    design.setdefault("architecture", scenario.architecture)
    return replace(channels, scenario=scenario.rebuilt(**design))


def at_unit_prices(scenario: Scenario) -> Scenario:
    """So that each term of the power is a design's ``usage``."""
    return scenario.replace(**dict.fromkeys(PRICES, 1), baseband_mw=0)
