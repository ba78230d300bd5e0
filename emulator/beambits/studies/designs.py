"""A receiver's design, and what analysis gives for it on a link."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from beambits.allocation.table import ALLOCATORS, FIXED, GREEDY
from beambits.base.arrays import Floats
from beambits.channels.source import Channels
from beambits.results.ratio_estimate import RatioEstimate

PRICES = {
    "lna_mw": "lna",
    "phase_shifter_mw": "phase_shifters",
    "rf_chain_mw": "rf_chains",
    "adc_fj_per_step": "adc",
    "baseband_pj_per_bit": "baseband",
}
"""The parts' figures that a study varies, and the term of the power that each is a factor of."""

RUNGS = ("fixed", "gating", "width", "chains")
"""The ladder. Each rung has all the freedom of the one before."""

IN_CORE = "in_core"
"""Beside the rungs, the kind of design that needs no optimiser on a host."""


class ReceiverDesign(NamedTuple):
    """Its fields are keys of a scenario, and None where they do not apply.

    A user's rule goes by its name.
    """

    allocator: str
    chains: int
    budget_bits: int
    switching: str
    period: int
    rate_loss: float | None
    architecture: str
    subarray: str | None
    adapt: str | None = None
    price: float | None = None
    beam_choice: str | None = None
    antennas_used: int | None = None

    @property
    def rung(self) -> str:
        """The lowest rung that has all the freedom that the design uses."""
        return RUNGS[0] if self.allocator == FIXED else self.adapt or RUNGS[-1]

    def is_of(self, kind: str) -> bool:
        """Whether it may stand on the rung ``kind``, or is ``IN_CORE``."""
        if kind != IN_CORE:
            return RUNGS.index(self.rung) <= RUNGS.index(kind)
        allocator = ALLOCATORS.get(self.allocator)
        return bool(allocator and allocator.in_core and not self.beam_choice)

    @property
    def knob(self) -> str:
        """The field by which the design trades throughput for power in the finest steps."""
        if self.allocator == GREEDY:
            return "price"
        return "rate_loss" if self.rate_loss else "chains"

    def without_knob(self) -> tuple[Any, ...]:
        """What it has in common with all the designs that its knob leads to."""
        turned = self.knob, "antennas_used"
        return tuple(value for key, value in self._asdict().items() if key not in turned)

    def on(self, link: Channels) -> Channels:
        settings = {key: value for key, value in self._asdict().items() if value is not None}
        if (rule := link.scenario.rule) and self.allocator == str(rule):
            settings["allocator"] = rule
        if link.scenario.fair and not (self.rate_loss or self.adapt or self.beam_choice):
            settings["fair"] = False
        return with_design(link, **settings)

    def __str__(self) -> str:
        """In a few words.

        >>> print(ReceiverDesign("energy", 16, 3, "slow", 1, 0.1, "subarray", "4x1"))
        subarray 4x1, 16 × 3 bits, energy 0.1, slow
        """
        return f"{self.architecture} {self.subarray or ''}".strip() + f", {self.details()}"

    def details(self) -> str:
        """The same without the architecture. Where the width adapts, no budget holds."""
        size = f"{self.chains} × {self.budget_bits} {'bits' if self.budget_bits > 1 else 'bit'}"
        words = [
            f"{self.chains} chains" if self.adapt in RUNGS[2:] else size,
            f"{self.allocator} {self.adapt or self.rate_loss or ''}".strip(),
        ]
        if self.beam_choice:
            words.append(f"beams by {self.beam_choice}")
        if self.switching == "slow":
            words.append("slow")
        if self.period > 1:
            words.append(f"period {self.period}")
        return ", ".join(words)


@dataclass(frozen=True)
class Performance:
    """A design's totals in each drop or, on a channel without drops, in each block.

    Attributes
    ----------
    usage : the watts that it draws for one unit of each of ``PRICES``
    users : (drops, users), each one's throughput in bit/s, and NaN for one who is silent. It is
        empty if the figures come from a journal of version 0.1.0.
    """

    design: ReceiverDesign
    bits: Floats
    joules: Floats
    seconds: Floats
    usage: Floats
    switching_w: float
    users: Floats

    @cached_property
    def throughput_bps(self) -> float:
        return float(self.bits.sum() / self.seconds.sum())

    @cached_property
    def power_w(self) -> float:
        return float(self.joules.sum() / self.seconds.sum())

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
        if np.any(self.users <= 0):
            return 0.0
        return float(np.exp(self.log_rates.sum() / self.senders.sum()))

    def below_half_of(self, other: "Performance") -> float:
        """The share of all drops' users who get less than half of what ``other`` gives them."""
        return float(np.count_nonzero(self.users < other.users / 2) / self.senders.sum())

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
