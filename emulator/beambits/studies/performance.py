"""The throughput and the power of a design on a link, drop by drop."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from beambits.base.arrays import Floats
from beambits.frontend.power import Activity, PowerModel
from beambits.results.ratio_estimate import RatioEstimate
from beambits.studies.designs import ReceiverDesign

PRICES = {
    "lna_mw": "lna",
    "phase_shifter_mw": "phase_shifters",
    "rf_chain_mw": "rf_chains",
    "adc_fj_per_step": "adc",
    "baseband_pj_per_bit": "baseband",
}
"""The parts' figures that a study varies, and the term of the power that each is a factor of."""

PHASES = BLOCKED, CALM = "blocked", "calm"
"""The blocks in which some blocker sends at any time, and the others."""


@dataclass(frozen=True, kw_only=True)
class Traffic:
    """The traffic that a link carries in each drop or, on a channel without drops, in each block.

    Attributes
    ----------
    bits, seconds : (drops,)
    users : (drops, users), each one's throughput in bit/s, and NaN for one who is silent. It is
        empty if the figures come from a journal of version 0.1.0.
    phases : the same for each of ``PHASES`` alone, if the study holds each to its target
    """

    bits: Floats
    seconds: Floats
    users: Floats
    phases: Mapping[str, "Traffic"] = field(default_factory=dict)

    @cached_property
    def throughput_bps(self) -> float:
        return float(self.bits.sum() / self.seconds.sum())

    @cached_property
    def log_rates(self) -> Floats:
        """(drops,), the sum of the natural logarithms of the users' throughputs."""
        return np.nansum(np.log(np.maximum(self.users, 1e-300)), axis=1)

    @cached_property
    def senders(self) -> Floats:
        """(drops,), how many users send."""
        return np.isfinite(self.users).sum(axis=1, dtype=float)

    @cached_property
    def geometric_mean_bps(self) -> float:
        if np.any(self.users <= 0) or not self.senders.any():
            return 0.0
        return float(np.exp(self.log_rates.sum() / self.senders.sum()))

    def below_half_of(self, other: "Traffic") -> float:
        """Returns the share of all drops' users who get less than half of what ``other`` gives."""
        return float(np.count_nonzero(self.users < other.users / 2) / self.senders.sum())

    def throughput_over(self, other: "Traffic") -> RatioEstimate:
        estimate = RatioEstimate()
        estimate.add(self.bits / self.seconds.mean(), other.bits / other.seconds.mean())
        return estimate


@dataclass(frozen=True, kw_only=True)
class Performance(Traffic):
    """A design's performance is its traffic, and the energy that it takes for that.

    Attributes
    ----------
    joules : (drops,)
    usage : the watts that it draws for one unit of each of ``PRICES``. With ``adc_mw``, the ADCs'
        unit is that whole list.
    activity : the receiver's in each drop, from which its power follows for any parts. Journals of
        versions before 0.3.0 lack it.
    """

    design: ReceiverDesign
    joules: Floats
    usage: Floats
    switching_w: float
    activity: Activity | None = None

    @classmethod
    def of(
        cls, design: ReceiverDesign, traffic: Traffic, activity: Activity, parts: PowerModel
    ) -> "Performance":
        """Returns a design's performance, from its ``traffic``, ``activity`` and ``parts``."""
        shares, watts = traffic.seconds / traffic.seconds.sum(), parts.watts(activity)
        unit_w = replace(parts, baseband_mw=0, **dict.fromkeys(PRICES, 1.0)).watts(activity)  # type: ignore[arg-type]
        return cls(
            design=design,
            bits=traffic.bits,
            seconds=traffic.seconds,
            users=traffic.users,
            phases=traffic.phases,
            joules=watts["total"] * traffic.seconds,
            usage=np.array([unit_w[part] @ shares for part in PRICES.values()]),
            switching_w=float(watts["switching"] @ shares),
            activity=activity,
        )

    def built_of(self, parts: PowerModel) -> "Performance":
        """Returns the performance of the same allocations on other ``parts``."""
        assert self.activity
        return self.of(self.design, self, self.activity, parts)

    @cached_property
    def power_w(self) -> float:
        return float(self.joules.sum() / self.seconds.sum())

    def power_over(self, other: "Performance") -> RatioEstimate:
        estimate = RatioEstimate()
        estimate.add(self.joules / self.seconds.mean(), other.joules / other.seconds.mean())
        return estimate

    def efficiency_over(self, other: "Performance") -> tuple[float, float]:
        """Returns the ratio of efficiencies, and the sum of its two factors' margins."""
        rate, saving = self.throughput_over(other), other.power_over(self)
        return rate.value * saving.value, rate.margin * saving.value + saving.margin * rate.value
