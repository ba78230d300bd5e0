"""A scenario by analysis alone: the same channels and allocations as a session, and no data."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from beambits.analysis.rates import baseline_rates, estimate_error, narrowband_rates, user_rates
from beambits.analysis.sounding import trainings
from beambits.base.arrays import Floats, Ints
from beambits.channels.schedule import scheduled_batches
from beambits.channels.source import Channels, open_channels
from beambits.frontend.flash import toggles
from beambits.results.result import Result
from beambits.results.tally import Figures, Tally
from beambits.scenario.settings import Scenario

_VALUES_AT_ONCE = 2**17


def predict(scenario: Scenario | None = None, *, channel: ArrayLike | None = None) -> Result:
    """What the AQNM predicts for a scenario. No device is used, so nothing is ``measured``.

    ``channel`` is an array to use in place of a channel file.

    >>> result = predict(Scenario(allocator="fixed", blocks=3))
    >>> result.bit_histogram
    [0, 0, 384, 0, 0, 0, 0, 0]
    """
    return predict_channels(open_channels(scenario or Scenario(), channel))


def predict_channels(channels: Channels) -> Result:
    tally = Tally(channels.scenario)
    with threadpool_limits(1):
        for figures in predicted_batches(channels):
            tally.add(figures)
    return tally.result("analysis", channel=channels.reading)


def predicted_batches(
    channels: Channels, allocate: Callable[[Floats], Ints] | None = None, *, baselines: bool = True
) -> Iterator[Figures]:
    """The figures of every block, with a first axis of blocks.

    ``allocate`` replaces the reference. Without ``baselines``, only the predicted rates are given.
    """
    allocate = allocate or channels.scenario.policy.bits
    batches = _estimated if channels.scenario.csi == "estimated" else _known
    return batches(channels, allocate, baselines)


def _known(
    channels: Channels, allocate: Callable[[Floats], Ints], baselines: bool
) -> Iterator[Figures]:
    scenario, grid = channels.scenario, channels.scenario.numerology
    done = channels.first
    previous: Ints | None = None
    for batch in scheduled_batches(channels, _VALUES_AT_ONCE):
        asked = [gains for _, gains in batch if gains is not None]
        fresh = list(allocate(np.array(asked))) if asked else []
        # Powering up is not a change of resolution.
        rows = np.array([fresh[0] if previous is None else previous, *fresh])
        in_force = np.cumsum([0, *(gains is not None for _, gains in batch)])
        before, bits = rows[in_force[:-1]], rows[in_force[1:]]
        previous, blocks = bits[-1], [channel for channel, _ in batch]
        if grid:
            rates = _stacked(
                {"predicted": user_rates(scenario, channel, own)}
                | (baseline_rates(scenario, channel) if baselines else {})
                for channel, own in zip(blocks, bits, strict=True)
            )
        else:
            matrices = np.array([channel.matrix for channel in blocks])
            rates = narrowband_rates(scenario, matrices, bits, baselines=baselines)
        yield {
            "bits": bits,
            "rates_bps_hz": rates,
            "power_w": scenario.power_model.parts_w(scenario.antennas, bits, toggles(before, bits)),
            "airtime_samples": np.array(
                [scenario.block_samples(done + n) for n in range(len(bits))]
            ),
            "captured_power": np.array([channel.captured for channel in blocks]),
            "beyond_prefix": np.array([channel.beyond_prefix for channel in blocks]),
        }
        done += len(bits)


def _estimated(
    channels: Channels, allocate: Callable[[Floats], Ints], baselines: bool
) -> Iterator[Figures]:
    """A block at a time. The pilots are sent sample by sample, through the model's ADCs."""
    scenario = channels.scenario
    bits = all_on = np.full(scenario.chains, scenario.budget_bits)
    for training in trainings(channels):
        before, during = bits, all_on if training.sounds else bits
        heard = [look.heard_by_model(during, scenario) for look in training.looks]
        outcome = training.conclude(heard, with_fixed=baselines)
        if outcome.gains is not None:
            bits = allocate(outcome.gains[None])[0]
        channel, belief = outcome.channel, outcome.belief
        rates = {"predicted": user_rates(scenario, channel, bits, belief)}
        rates |= baseline_rates(scenario, channel, outcome.fixed_belief) if baselines else {}
        lengths = [sum(len(each.codes) for each in heard), scenario.data_samples(training.index)]
        switched = np.add(toggles(before, during), toggles(during, bits))
        figures = {
            "bits": bits,
            "rates_bps_hz": rates,
            "power_w": scenario.power_model.mean_parts_w(
                scenario.antennas, [during, bits], lengths, tuple(switched)
            ),
            "airtime_samples": sum(lengths),
            "captured_power": channel.captured,
            "beyond_prefix": channel.beyond_prefix,
            "estimate_error": estimate_error(channel, belief, bits),
        }
        yield _stacked([figures])


def _stacked(blocks: Iterable[Figures]) -> Figures:
    blocks = list(blocks)
    return {
        key: (_stacked if isinstance(value, dict) else np.array)([block[key] for block in blocks])
        for key, value in blocks[0].items()
    }
