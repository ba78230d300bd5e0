"""A scenario by analysis alone: the same channels and allocations as a session, and no data."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from beambits.allocation.chooser import AllocateBits
from beambits.allocation.table import PAPERS
from beambits.analysis.rates import (
    baseline_rates,
    columns,
    estimate_error,
    narrowband_baselines,
    narrowband_rates,
    rated,
    user_rates,
)
from beambits.analysis.sounding import trainings
from beambits.base.arrays import Ints
from beambits.base.calls import public
from beambits.base.progress import Progress, no_progress
from beambits.channels.schedule import scheduled_batches
from beambits.channels.source import Channels, open_channels
from beambits.frontend.flash import toggles
from beambits.results.record import Figures, Rival
from beambits.results.result import Result
from beambits.results.tally import Tally
from beambits.scenario.effects import warn_of_idle
from beambits.scenario.settings import Scenario


@public
def predict(
    scenario: Scenario | None = None,
    *,
    channel: ArrayLike | None = None,
    progress: Progress = no_progress,
) -> Result:
    """What the AQNM predicts for a scenario. No device is used, so nothing is ``measured``.

    ``channel`` is an array, or a pair of gains and delays, to use in place of a channel file.

    >>> result = predict(Scenario(allocator="fixed", blocks=3))
    >>> result.bit_histogram
    [0, 0, 384, 0, 0, 0, 0, 0]
    """
    channels = open_channels(scenario := scenario or Scenario(), channel)
    warn_of_idle([channels.use("analysis")], scenario)
    return predict_channels(channels, progress)


def predict_channels(channels: Channels, progress: Progress = no_progress) -> Result:
    tally, papers = Tally(channels.scenario), rivals(channels)
    with threadpool_limits(1):
        for figures in predicted_batches(channels):
            tally.add(figures)
            for airtime, rival in zip(np.ravel(figures.airtime_samples), papers, strict=False):
                tally.add_rival(rival, int(airtime))
            progress(tally.blocks, channels.scenario.blocks)
    return tally.result("analysis", channel=channels.reading)


def rivals(channels: Channels) -> Iterator[Rival]:
    """revMMSQE on each block, if the allocator is a user's rule."""
    if channels.scenario.rule:
        papers = replace(channels, scenario=channels.scenario.replace(allocator=PAPERS))
        for each in predicted_batches(papers, baselines=False):
            rate, own = (it.predicted.sum(axis=-1) for it in (each.rates_bps_hz, each.carried))
            figures = rate, each.power_w["total"], each.power_w["adc"], own
            yield from map(Rival, *(np.ravel(it).tolist() for it in figures))


def predicted_batches(channels: Channels, *, baselines: bool = True) -> Iterator[Figures]:
    """The figures of every block. Without ``baselines``, only the predicted rates are given."""
    batches = _estimated if channels.scenario.csi == "estimated" else known_batches
    return batches(channels, baselines)


def known_batches(
    channels: Channels, baselines: bool = True, core: AllocateBits | None = None
) -> Iterator[Figures]:
    """With a first axis of blocks. A ``core`` replaces the reference."""
    scenario = channels.scenario
    previous: Ints | None = None
    for batch in scheduled_batches(channels, core=core):
        blocks = [each.channel for each in batch]
        bits = np.array([each.allocation.expected for each in batch])
        # Powering up is not a change of resolution.
        before = np.vstack([bits[0] if previous is None else previous, bits[:-1]])
        previous = bits[-1]
        if scenario.numerology:
            rates = np.stack(
                [user_rates(scenario, *each) for each in zip(blocks, bits, strict=True)], axis=1
            )
            others = [baseline_rates(scenario, channel) for channel in blocks if baselines]
            rest = tuple(np.stack(kind, axis=1) for kind in zip(*others, strict=True))
        else:
            matrices = np.array([channel.matrix for channel in blocks])
            rates = rated(scenario, narrowband_rates(scenario, matrices, bits))
            rest = narrowband_baselines(scenario, matrices) if baselines else ()
        yield Figures(
            bits=bits,
            **columns(rates, *rest),
            power_w=scenario.power_model.parts_w(bits, toggles(before, bits)),
            airtime_samples=np.array([scenario.block_samples(each.block) for each in batch]),
            captured_power=np.array([channel.captured for channel in blocks]),
            beyond_prefix=np.array([channel.beyond_prefix for channel in blocks]),
        )


def _estimated(channels: Channels, baselines: bool) -> Iterator[Figures]:
    """A block at a time. The pilots are sent sample by sample, through the model's ADCs."""
    scenario = channels.scenario
    bits = all_on = np.full(scenario.chains, scenario.budget_bits)
    for training in trainings(channels):
        before, during = bits, all_on if training.sounds else bits
        heard = [look.heard_by_model(during, scenario) for look in training.looks]
        outcome = training.conclude(heard, with_fixed=baselines)
        bits = outcome.allocation.expected if outcome.allocation else bits
        channel, estimate = outcome.channel, outcome.estimate
        rest = baseline_rates(scenario, channel, outcome.fixed_estimate) if baselines else ()
        lengths = [sum(len(each.codes) for each in heard), scenario.data_samples(training.index)]
        switched = np.add(toggles(before, during), toggles(during, bits))
        yield Figures(
            bits=bits,
            **columns(user_rates(scenario, channel, bits, estimate), *rest),
            power_w=scenario.power_model.mean_parts_w([during, bits], lengths, tuple(switched)),
            airtime_samples=sum(lengths),
            captured_power=channel.captured,
            beyond_prefix=channel.beyond_prefix,
            estimate_error=estimate_error(channel, estimate, bits),
        )
