"""A block's rates under the AQNM, with a combiner made from the true channel or from a belief."""

from typing import Any

import numpy as np

from beambits.analysis import aqnm
from beambits.base.arrays import Complexes, Floats, Ints, ratio
from beambits.baseband.combiner import QuantizedChannel
from beambits.baseband.modulation import carried
from beambits.baseband.receiver import Belief
from beambits.channels.block import BlockChannel
from beambits.frontend.detector import matrix_power
from beambits.frontend.quantizer import beta_table
from beambits.results.figures import UserRates
from beambits.scenario.settings import Scenario

Rated = Floats
"""(2, ..., users) in bit/s/Hz: log₂(1 + SINR), and what the scenario's symbols can carry."""


def seen_through(scenario: Scenario, channel: BlockChannel, bits: Ints | None) -> QuantizedChannel:
    """``channel`` through ADCs of ``bits``, or through none."""
    power = channel.input_power(scenario.occupancy)
    beta = np.zeros(len(power)) if bits is None else beta_table(scenario.quantizer)[bits]
    return QuantizedChannel(channel.matrix, beta, scenario.users, power, channel.leak)


def believed_through(scenario: Scenario, belief: Belief, bits: Ints) -> QuantizedChannel:
    beta = beta_table(scenario.quantizer)[bits]
    return QuantizedChannel(belief.matrix, beta, input_power=belief.power, missed=belief.error)


def rated(scenario: Scenario, rates: Floats) -> Rated:
    """From log₂(1 + SINR) of (..., users) or, with OFDM, of (subcarriers, users)."""
    both = np.array([rates, carried(scenario.modulation, rates)])
    return both.mean(axis=1) if scenario.waveform == "ofdm" else both


def columns(scenario: Scenario, *kinds: Rated) -> dict[str, Any]:
    """The rates among a block's figures, from those of each kind of ``UserRates``."""
    gaussian, own = (UserRates(*each) for each in zip(*kinds, strict=True))
    is_same = scenario.modulation == "gaussian"
    return {"rates_bps_hz": gaussian, "carried_bps_hz": None if is_same else own}


def measured_rates(scenario: Scenario, rates: Floats, channel: BlockChannel, bits: Ints) -> Rated:
    """Coarse ADCs slice a constellation, and then their error is far from Gaussian.

    So what it carries is held to the best combiner's without ADCs, and to the bits that they give.
    """
    both = rated(scenario, rates)
    if scenario.modulation != "gaussian":
        best = seen_through(scenario, channel, None).rates("lmmse")
        both[1] = np.minimum(both[1], rated(scenario, best)[1])
        if both[1].sum() > (most := 2 * bits.sum() / scenario.occupancy):
            both[1] *= most / both[1].sum()
    return both


def user_rates(
    scenario: Scenario, channel: BlockChannel, bits: Ints | None, belief: Belief | None = None
) -> Rated:
    seen = seen_through(scenario, channel, bits)
    if belief is None or bits is None:
        return rated(scenario, seen.rates(scenario.combiner))
    weights = believed_through(scenario, belief, bits).weights(scenario.combiner)
    return rated(scenario, seen.combined(weights).rates)


def baseline_rates(
    scenario: Scenario, channel: BlockChannel, belief: Belief | None = None
) -> tuple[Rated, Rated]:
    """With fixed ADCs at the budget and their ``belief``; and with no ADCs and the true channel."""
    fixed = np.full(scenario.chains, scenario.budget_bits)
    return user_rates(scenario, channel, fixed, belief), user_rates(scenario, channel, None)


def narrowband_rates(scenario: Scenario, matrices: Complexes, bits: Ints | int | None) -> Floats:
    """Of many known channels at once, (..., chains, transmitters)."""
    beta = np.zeros(matrices.shape[:-1])
    beta[:] = 0 if bits is None else beta_table(scenario.quantizer)[bits]
    return aqnm.rates(matrices, beta, scenario.combiner, scenario.users)


def narrowband_baselines(scenario: Scenario, matrices: Complexes) -> tuple[Rated, Rated]:
    fixed, ideal = (narrowband_rates(scenario, matrices, b) for b in (scenario.budget_bits, None))
    return rated(scenario, fixed), rated(scenario, ideal)


def estimate_error(channel: BlockChannel, belief: Belief, bits: Ints) -> float:
    """The power of the estimate's error over that of the channel, on the chains that are on."""
    truth = channel.matrix[..., : belief.matrix.shape[-1]]
    error, power = (
        matrix_power(each).sum(axis=-1) @ (bits > 0) for each in (belief.matrix - truth, truth)
    )
    return float(ratio(error, power))
