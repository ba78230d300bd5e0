"""Receivers that differ in chains, bits and allocator, compared by analysis on one channel."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from beambits.analysis.prediction import predicted_batches
from beambits.base.arrays import Floats
from beambits.channels.source import Channels
from beambits.scenario.settings import Scenario
from beambits.studies.chart import Estimate


@dataclass(frozen=True)
class Performance:
    """A design's totals in each drop or, on a given channel, in each block."""

    scenario: Scenario
    bits: Floats
    joules: Floats
    seconds: Floats

    @property
    def throughput_bps(self) -> float:
        return float(self.bits.sum() / self.seconds.sum())

    @property
    def power_w(self) -> float:
        return float(self.joules.sum() / self.seconds.sum())

    def throughput_over(self, other: "Performance") -> Estimate:
        estimate = Estimate()
        estimate.add(self.bits / self.seconds.mean(), other.bits / other.seconds.mean())
        return estimate

    def efficiency_over(self, other: "Performance") -> tuple[float, float]:
        """With a margin that is the sum of those of its two factors, which bounds the true one."""
        rate, saving = self.throughput_over(other), Estimate()
        saving.add(other.joules / other.seconds.mean(), self.joules / self.seconds.mean())
        return rate.value * saving.value, rate.margin * saving.value + saving.margin * rate.value


def with_design(channels: Channels, **design: Any) -> Channels:
    """The same channels for another receiver.

    The sparse model puts its paths on the chains' beams. A receiver with fewer chains must not get
    a kinder channel for that, so the paths stay where the scenario's own chains had them.
    """
    scenario = channels.scenario
    if channels.given is None and scenario.channel_model == "sparse":
        design["sparse_beams"] = scenario.sparse_beams or scenario.chains
    return replace(channels, scenario=scenario.replace(**design))


def perform(channels: Channels) -> Performance:
    scenario = channels.scenario
    with threadpool_limits(1):
        batches = [
            (b.rates_bps_hz.predicted.sum(axis=-1), b.power_w["total"], b.airtime_samples)
            for b in predicted_batches(channels, baselines=False)
        ]
    rate, power_w, samples = (np.hstack(column) for column in zip(*batches, strict=True))
    seconds = samples / scenario.sample_rate_hz
    starts = np.arange(0, len(rate), 1 if channels.given else scenario.blocks_per_drop)
    totals = (rate * scenario.data_symbols, power_w * seconds, seconds)
    return Performance(scenario, *(np.add.reduceat(total, starts) for total in totals))


def fewer_chains(chains: int, sixteenths: tuple[int, ...]) -> list[int]:
    """Those shares of ``chains``, each count once."""
    return list(dict.fromkeys(max(1, chains * share // 16) for share in sixteenths))
