"""A scenario by analysis alone: the same channels and allocations as a session, and no samples."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from beambits.analysis import aqnm
from beambits.base.arrays import Complexes, Floats, Ints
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
    size = 2 * max(1, _VALUES_AT_ONCE // (scenario.chains * scenario.users))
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
        matrices = np.array([channel.matrix for channel, _ in batch])
        yield predicted_figures(scenario, matrices, bits, toggles(before, bits)) | {
            "bits": bits,
            "captured_power": np.array([channel.captured for channel, _ in batch]),
        }


def predicted_figures(
    scenario: Scenario, matrix: Complexes, bits: Ints, switched: tuple[Any, Any]
) -> Figures:
    """Rates and power for channels (..., chains, transmitters) and their ``bits``."""
    beta = beta_table(scenario.quantizer)

    def rates(errors: Floats) -> Floats:
        return aqnm.rates(matrix, errors, scenario.combiner, scenario.users)

    return {
        "rates_bps_hz": {
            "predicted": rates(beta[bits]),
            "fixed": rates(np.full(bits.shape, beta[scenario.budget_bits])),
            "ideal": rates(np.zeros(bits.shape)),
        },
        "power_w": scenario.power_model.parts_w(scenario.antennas, bits, switched),
    }
