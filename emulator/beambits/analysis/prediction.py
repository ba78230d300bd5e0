"""A scenario by analysis alone: the same channels and allocations as a session, and no samples."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from beambits.analysis import aqnm
from beambits.base.arrays import Complexes, Floats, Ints
from beambits.baseband.combiner import Combined, QuantizedChannel
from beambits.channels.block import BlockChannel
from beambits.channels.schedule import scheduled_gains
from beambits.channels.source import Channels, open_channels
from beambits.frontend.flash import toggles
from beambits.frontend.quantizer import beta_table
from beambits.results.result import Result
from beambits.results.tally import Figures, Tally
from beambits.scenario.settings import Scenario

_VALUES_AT_ONCE = 2**16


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
    channels: Channels, allocate: Callable[[Floats], Ints] | None = None
) -> Iterator[Figures]:
    """The figures of every block, an even number at a time. ``allocate`` replaces the reference."""
    scenario = channels.scenario
    allocate = allocate or scenario.policy.bits
    subcarriers = scenario.numerology.subcarriers if scenario.numerology else 1
    size, done = 2 * max(1, _VALUES_AT_ONCE // (subcarriers * scenario.chains * scenario.users)), 0
    schedule = scheduled_gains(channels)
    previous: Ints | None = None
    while batch := list(itertools.islice(schedule, size)):
        asked = [gains for _, gains in batch if gains is not None]
        fresh = list(allocate(np.array(asked))) if asked else []
        # Powering up is not a change of resolution.
        rows = np.array([fresh[0] if previous is None else previous, *fresh])
        in_force = np.cumsum([0, *(gains is not None for _, gains in batch)])
        before, bits = rows[in_force[:-1]], rows[in_force[1:]]
        previous = bits[-1]
        indices = range(done, done := done + len(batch))
        blocks = [channel for channel, _ in batch]
        if scenario.numerology:
            each = [predicted_rates(scenario, *pair) for pair in zip(blocks, bits, strict=True)]
            rates = {kind: np.array([rates[kind] for rates in each]) for kind in each[0]}
        else:
            matrices = np.array([channel.matrix for channel in blocks])
            rates = narrowband_rates(scenario, matrices, bits)
        yield {
            "bits": bits,
            "rates_bps_hz": rates,
            "power_w": scenario.power_model.parts_w(scenario.antennas, bits, toggles(before, bits)),
            "airtime_samples": np.array([scenario.block_samples(index) for index in indices]),
            "captured_power": np.array([channel.captured for channel in blocks]),
            "beyond_prefix": np.array([channel.beyond_prefix for channel in blocks]),
        }


def seen_through(scenario: Scenario, channel: BlockChannel, bits: Ints | None) -> QuantizedChannel:
    """``channel`` through ADCs of ``bits``, or through none."""
    power = channel.input_power(scenario.occupancy)
    beta = np.zeros(len(power)) if bits is None else beta_table(scenario.quantizer)[bits]
    return QuantizedChannel(channel.matrix, beta, scenario.users, power, channel.leak)


def mean_rates(combined: Combined) -> Floats:
    """Each user's rate, as a mean over any subcarriers."""
    return np.atleast_2d(combined.rates).mean(axis=0)


def known_rates(scenario: Scenario, channel: BlockChannel, bits: Ints | None) -> Floats:
    """Each user's rate by the AQNM, with a combiner made from the true channel."""
    seen = seen_through(scenario, channel, bits)
    return mean_rates(seen.combined(seen.weights(scenario.combiner)))


def baseline_rates(scenario: Scenario, channel: BlockChannel) -> Figures:
    """What adaptive ADCs are compared with: fixed ones at the budget, and none."""
    fixed = np.full(scenario.chains, scenario.budget_bits)
    return {
        "fixed": known_rates(scenario, channel, fixed),
        "ideal": known_rates(scenario, channel, None),
    }


def predicted_rates(scenario: Scenario, channel: BlockChannel, bits: Ints) -> Figures:
    return {"predicted": known_rates(scenario, channel, bits)} | baseline_rates(scenario, channel)


def narrowband_rates(scenario: Scenario, matrices: Complexes, bits: Ints) -> Figures:
    """As :func:`predicted_rates`, for many blocks: (..., chains, transmitters)."""
    beta = beta_table(scenario.quantizer)
    errors = {"predicted": beta[bits], "fixed": beta[scenario.budget_bits], "ideal": 0.0}
    return {
        kind: aqnm.rates(
            matrices, np.broadcast_to(error, bits.shape), scenario.combiner, scenario.users
        )
        for kind, error in errors.items()
    }
