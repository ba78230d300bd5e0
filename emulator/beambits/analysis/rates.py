"""A block's rates under the AQNM, with a combiner made from the true channel or from a belief."""

import numpy as np

from beambits.analysis import aqnm
from beambits.base.arrays import Complexes, Floats, Ints, abs2, ratio
from beambits.baseband.combiner import Combined, QuantizedChannel
from beambits.baseband.receiver import Belief
from beambits.channels.block import BlockChannel
from beambits.frontend.quantizer import beta_table
from beambits.scenario.settings import Scenario


def seen_through(scenario: Scenario, channel: BlockChannel, bits: Ints | None) -> QuantizedChannel:
    """``channel`` through ADCs of ``bits``, or through none."""
    power = channel.input_power(scenario.occupancy)
    beta = np.zeros(len(power)) if bits is None else beta_table(scenario.quantizer)[bits]
    return QuantizedChannel(channel.matrix, beta, scenario.users, power, channel.leak)


def believed_through(scenario: Scenario, belief: Belief, bits: Ints) -> QuantizedChannel:
    beta = beta_table(scenario.quantizer)[bits]
    return QuantizedChannel(belief.matrix, beta, input_power=belief.power, missed=belief.error)


def mean_rates(combined: Combined) -> Floats:
    """Each user's rate, as a mean over any subcarriers."""
    return np.atleast_2d(combined.rates).mean(axis=0)


def user_rates(
    scenario: Scenario, channel: BlockChannel, bits: Ints | None, belief: Belief | None = None
) -> Floats:
    seen = known = seen_through(scenario, channel, bits)
    if belief and bits is not None:
        known = believed_through(scenario, belief, bits)
    return mean_rates(seen.combined(known.weights(scenario.combiner)))


def baseline_rates(
    scenario: Scenario, channel: BlockChannel, belief: Belief | None = None
) -> tuple[Floats, Floats]:
    """With fixed ADCs at the budget and their ``belief``; and with no ADCs and the true channel."""
    fixed = np.full(scenario.chains, scenario.budget_bits)
    return user_rates(scenario, channel, fixed, belief), user_rates(scenario, channel, None)


def narrowband_rates(scenario: Scenario, matrices: Complexes, bits: Ints | int | None) -> Floats:
    """Of many known channels at once, (..., chains, transmitters)."""
    beta = np.zeros(matrices.shape[:-1])
    beta[:] = 0 if bits is None else beta_table(scenario.quantizer)[bits]
    return aqnm.rates(matrices, beta, scenario.combiner, scenario.users)


def narrowband_baselines(scenario: Scenario, matrices: Complexes) -> tuple[Floats, Floats]:
    fixed, ideal = (narrowband_rates(scenario, matrices, b) for b in (scenario.budget_bits, None))
    return fixed, ideal


def estimate_error(channel: BlockChannel, belief: Belief, bits: Ints) -> float:
    """The power of the estimate's error over that of the channel, on the chains that are on."""
    truth = channel.matrix[..., : belief.matrix.shape[-1]]
    error, power = (
        abs2(each).sum(axis=-1).reshape(-1, len(bits)).sum(axis=0, dtype=float) @ (bits > 0)
        for each in (belief.matrix - truth, truth)
    )
    return float(ratio(error, power))
