"""A block's rates under the AQNM, with a combiner made from the true channel or its estimate."""

import numpy as np

from beambits.analysis import aqnm
from beambits.base.arrays import Complexes, Floats, Ints, ratio
from beambits.baseband.combiner import QuantizedChannel
from beambits.baseband.modulation import bit_error_rate, carried
from beambits.baseband.receiver import ChannelEstimate
from beambits.channels.block import BlockChannel
from beambits.frontend.detector import matrix_power
from beambits.frontend.quantizer import beta_table
from beambits.scenario.declared.link import ModulationName
from beambits.scenario.settings import Scenario

RateLayers = Floats
"""(kinds, ..., users): log₂(1 + SINR) and, with a constellation, what that can carry and its bit
error rate."""


def seen_through(scenario: Scenario, channel: BlockChannel, bits: Ints | None) -> QuantizedChannel:
    """``channel`` through ADCs of ``bits``, or through none."""
    power = channel.input_power(scenario.occupancy)
    beta = np.zeros(len(power)) if bits is None else beta_table(scenario.quantizer)[bits]
    return QuantizedChannel(channel.matrix, beta, scenario.users, power, channel.leak)


def estimate_through(scenario: Scenario, estimate: ChannelEstimate, bits: Ints) -> QuantizedChannel:
    beta = beta_table(scenario.quantizer)[bits]
    return QuantizedChannel(
        estimate.matrix, beta, input_power=estimate.power, missed=estimate.error
    )


def rated(scenario: Scenario, rates: Floats) -> RateLayers:
    """From log₂(1 + SINR) of (..., users) or, with OFDM, of (subcarriers, users)."""
    kinds = of_constellation(scenario.modulation, rates)
    return kinds.mean(axis=1) if scenario.waveform == "ofdm" else kinds


def of_constellation(name: ModulationName, rates: Floats) -> RateLayers:
    kinds = () if name == "gaussian" else (carried, bit_error_rate)
    return np.array([rates, *(kind(name, rates) for kind in kinds)])


def measured_rates(
    scenario: Scenario, rates: Floats, channel: BlockChannel, bits: Ints
) -> RateLayers:
    """Coarse ADCs slice a constellation, and then their error is far from Gaussian.

    So what it carries is held to the best combiner's without ADCs, and to the bits that they give.
    """
    kinds = rated(scenario, rates)
    if scenario.modulation != "gaussian":
        best = seen_through(scenario, channel, None).rates("lmmse")
        kinds[1] = np.minimum(kinds[1], rated(scenario, best)[1])
        if kinds[1].sum() > (most := 2 * bits.sum() / scenario.occupancy):
            kinds[1] *= most / kinds[1].sum()
    return kinds


def user_rates(
    scenario: Scenario,
    channel: BlockChannel,
    bits: Ints | None,
    estimate: ChannelEstimate | None = None,
) -> RateLayers:
    seen = seen_through(scenario, channel, bits)
    if estimate is None or bits is None:
        return rated(scenario, seen.rates(scenario.combiner))
    weights = estimate_through(scenario, estimate, bits).weights(scenario.combiner)
    return rated(scenario, seen.combined(weights).rates)


def baseline_rates(
    scenario: Scenario, channel: BlockChannel, estimate: ChannelEstimate | None = None
) -> tuple[RateLayers, RateLayers]:
    """With fixed ADCs at the budget and their ``estimate``; and unquantized, with the truth."""
    fixed = np.full(scenario.chains, scenario.budget_bits)
    return user_rates(scenario, channel, fixed, estimate), user_rates(scenario, channel, None)


def narrowband_rates(scenario: Scenario, matrices: Complexes, bits: Ints | int | None) -> Floats:
    """Of many known channels at once, (..., chains, transmitters)."""
    beta = np.zeros(matrices.shape[:-1])
    beta[:] = 0 if bits is None else beta_table(scenario.quantizer)[bits]
    return aqnm.rates(matrices, beta, scenario.combiner, scenario.users)


def narrowband_baselines(scenario: Scenario, matrices: Complexes) -> tuple[RateLayers, RateLayers]:
    fixed, ideal = (narrowband_rates(scenario, matrices, b) for b in (scenario.budget_bits, None))
    return rated(scenario, fixed), rated(scenario, ideal)


def estimate_error(channel: BlockChannel, estimate: ChannelEstimate, bits: Ints) -> float:
    """The power of the estimate's error over that of the channel, on the chains that are on."""
    truth = channel.matrix[..., : estimate.matrix.shape[-1]]
    error, power = (
        matrix_power(each).sum(axis=-1) @ (bits > 0) for each in (estimate.matrix - truth, truth)
    )
    return float(ratio(error, power))
