"""A scenario by analysis alone: the same channels and allocations as a session, and no data."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from beambits.allocation.chooser import AllocateBits
from beambits.allocation.table import PAPERS
from beambits.analysis.rates import (
    RateLayers,
    baseline_rates,
    user_rates,
)
from beambits.analysis.reaction import TimedLink, stated_allocator
from beambits.analysis.scoring import Interval, LinkState, Scorer
from beambits.analysis.sounding import Training, TrainingOutcome, trainings
from beambits.analysis.timed_scoring import blocks_by_model, timed_records
from beambits.base.arrays import Ints
from beambits.baseband.waveform import Waveform
from beambits.channels.block import BlockChannel
from beambits.channels.schedule import scheduled_batches
from beambits.channels.source import Channels
from beambits.results.record import BlockRecord, Rival
from beambits.scenario.settings import Scenario


def rival_predictions(channels: Channels) -> Iterator[Rival]:
    """Yields revMMSQE's figures for each predicted record, if the allocator is a user's rule."""
    if not channels.scenario.rule:
        return
    papers = replace(channels, scenario=channels.scenario.replace(allocator=PAPERS))
    for record in predicted_records(papers, baselines=False):
        assert record.rates_bps_hz and record.carried
        yield Rival(
            rate_bps_hz=record.rates_bps_hz.predicted.sum(axis=-1),
            power_w=record.power_w["total"],
            adc_power_w=record.power_w["adc"],
            carried_bps_hz=record.carried.predicted.sum(axis=-1),
        )


def rival_of_each_block(channels: Channels) -> Iterator[Rival]:
    """The same as :func:`rival_predictions`, a block at a time."""
    for stack in rival_predictions(channels):
        by_block = np.column_stack(list(vars(stack).values()))
        yield from (Rival(*figures) for figures in by_block.tolist())


def predicted_records(channels: Channels, *, baselines: bool = True) -> Iterator[BlockRecord]:
    """The records of every block, by the noise model in place of a device.

    Without ``baselines`` they have only the predicted rates.
    """
    if channels.scenario.control_interval_s:
        return timed_records(_timed(channels), baselines)
    if channels.scenario.csi == "estimated":
        return _estimated_records(channels, baselines)
    return known_records(channels, baselines)


def _timed(channels: Channels) -> TimedLink:
    return TimedLink(channels, stated_allocator(channels.scenario))


def known_records(
    channels: Channels, baselines: bool = True, core: AllocateBits | None = None
) -> Iterator[BlockRecord]:
    """Stacks of blocks of a known channel. A ``core`` allocates in place of the reference."""
    scenario, scorer = channels.scenario, Scorer(channels.scenario)
    before: Ints | None = None
    for batch in scheduled_batches(channels, core=core):
        blocks = [each.channel for each in batch]
        bits = np.array([each.allocation.expected for each in batch])
        rates = _known_rates(scenario, blocks, bits, baselines)
        yield scorer.stack(batch[0].block, bits, before, rates, blocks)
        before = bits[-1]


def _known_rates(
    scenario: Scenario, blocks: list[BlockChannel], bits: Ints, baselines: bool
) -> list[RateLayers]:
    """The predicted rates of ``blocks``, and those of the baselines if they are wanted."""

    def rates_on(channel: BlockChannel, own_bits: Ints) -> list[RateLayers]:
        kinds = [user_rates(scenario, channel, own_bits)]
        if baselines:
            kinds += baseline_rates(scenario, channel)
        return kinds

    if Waveform.of(scenario).is_flat:
        return rates_on(BlockChannel.stack(blocks), bits)
    by_block = map(rates_on, blocks, bits)
    return [np.stack(kind, axis=1) for kind in zip(*by_block, strict=True)]


def _estimated_records(channels: Channels, baselines: bool) -> Iterator[BlockRecord]:
    """A block at a time. The pilots are sent sample by sample, through the model's ADCs."""
    scenario, scorer = channels.scenario, Scorer(channels.scenario)
    before: Ints = np.full(scenario.chains, scenario.budget_bits)
    toggles = scenario.power_model.toggles
    for training, outcome, pilots, bits in _trained_by_model(channels, with_fixed=baselines):
        others = None
        if baselines:
            others = partial(baseline_rates, scenario, outcome.channel, outcome.fixed_estimate)
        state = LinkState(training.index, outcome.channel, outcome.estimate, others)
        on, off = np.add(toggles(before, pilots.bits), toggles(pilots.bits, bits)).tolist()
        before = bits
        predicted = user_rates(scenario, outcome.channel, bits, outcome.estimate)
        yield scorer.block(state, [pilots], bits, (on, off), predicted)


def _trained_by_model(
    channels: Channels, *, with_fixed: bool
) -> Iterator[tuple[Training, TrainingOutcome, Interval, Ints]]:
    """Yields each block's training, its outcome, its pilots' interval, and its data's bits."""
    scenario = channels.scenario
    bits = all_on = np.full(scenario.chains, scenario.budget_bits)
    for training in trainings(channels):
        during_pilots = all_on if training.sounds else bits
        received = [burst.received_by_model(during_pilots) for burst in training.bursts]
        outcome = training.conclude(received, with_fixed=with_fixed)
        if outcome.allocation:
            bits = outcome.allocation.expected
        pilots = Interval(during_pilots, sum(len(each.levels) for each in received))
        yield training, outcome, pilots, bits


def chosen_channels(channels: Channels) -> Iterator[BlockChannel]:
    """Yields each block's true channel, on the beams that the scenario's receiver chooses."""
    if channels.scenario.csi == "known":
        return iter(channels)
    if channels.scenario.control_interval_s:
        return (block.channel for block in blocks_by_model(_timed(channels)))
    return (outcome.channel for _, outcome, *_ in _trained_by_model(channels, with_fixed=False))
