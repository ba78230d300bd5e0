"""A block's rates under the AQNM, with a combiner made from the true channel or its estimate."""

import numpy as np

from beambits.base.arrays import Floats, Ints, ratio
from beambits.base.qam import carried
from beambits.baseband.combiner import QuantizedChannel
from beambits.baseband.modulation import bit_error_rate
from beambits.baseband.receiver import ChannelEstimate
from beambits.baseband.waveform import Waveform
from beambits.channels.block import BlockChannel
from beambits.frontend.clipping import driven
from beambits.frontend.detector import matrix_power
from beambits.frontend.quantizer import beta_table
from beambits.scenario.declared.link import ModulationName
from beambits.scenario.settings import Scenario

RateLayers = Floats
"""(kinds, ..., users): log₂(1 + SINR) and, with a constellation, what that can carry and its bit
error rate."""


def seen_through(scenario: Scenario, channel: BlockChannel, bits: Ints | None) -> QuantizedChannel:
    """The true ``channel``, or a stack of them, through ADCs of ``bits`` or through none."""
    power = channel.input_power(scenario.occupancy)
    if bits is None:
        return QuantizedChannel(
            channel.matrix, np.zeros(power.shape), scenario.users, power, channel.leak
        )
    if bits.shape != power.shape:
        bits = np.broadcast_to(bits, power.shape)
    beta, errors_db = beta_table(scenario.quantizer)[bits], channel.gain_error_db
    misdriven = None if errors_db is None else driven(scenario.quantizer, bits, errors_db)
    return QuantizedChannel(
        channel.matrix, beta, scenario.users, power, channel.leak, driven=misdriven
    )


def estimate_through(scenario: Scenario, estimate: ChannelEstimate, bits: Ints) -> QuantizedChannel:
    """Returns the channel through ADCs of ``bits``, as seen with that ``estimate``."""
    matrix, beta = estimate.matrix, beta_table(scenario.quantizer)[bits]
    if estimate.interference is not None and scenario.combiner == "lmmse":
        sources = np.broadcast_to(
            estimate.interference, (*matrix.shape[:-1], estimate.interference.shape[-1])
        )
        matrix = np.concatenate([matrix, sources], axis=-1, dtype=matrix.dtype)
    return QuantizedChannel(matrix, beta, scenario.users, estimate.power, missed=estimate.error)


def rated(scenario: Scenario, rates: Floats) -> RateLayers:
    """The layers of log₂(1 + SINR), given as (..., users) or with OFDM (subcarriers, users)."""
    return Waveform.of(scenario).over_band(of_constellation(scenario.modulation, rates))


def of_constellation(name: ModulationName, rates: Floats) -> RateLayers:
    """The layers of Gaussian ``rates``, of any shape, for the modulation ``name``."""
    kinds = () if name == "gaussian" else (carried, bit_error_rate)
    return np.array([rates, *(kind(name, rates) for kind in kinds)])


def measured_rates(
    scenario: Scenario, rates: Floats, channel: BlockChannel, bits: Ints
) -> RateLayers:
    """The layers of measured ``rates``."""
    return held_to_bounds(scenario, rated(scenario, rates), channel, bits)


def held_to_bounds(
    scenario: Scenario, kinds: RateLayers, channel: BlockChannel, bits: Ints
) -> RateLayers:
    """Returns measured layers, in which a constellation carries no more than it can.

    Coarse ADCs slice a constellation, and their error is then far from Gaussian. So what it carries
    is held to the best combiner's without ADCs, and to the bits that the ADCs give.
    """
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
    """The users' rates at ``bits``, with a combiner made from the truth or from ``estimate``."""
    seen = seen_through(scenario, channel, bits)
    if estimate is None or bits is None:
        return rated(scenario, seen.rates(scenario.combiner))
    weights = estimate_through(scenario, estimate, bits).weights(scenario.combiner)
    return rated(scenario, seen.combined(weights).rates)


def baseline_rates(
    scenario: Scenario, channel: BlockChannel, estimate: ChannelEstimate | None = None
) -> tuple[RateLayers, RateLayers]:
    """The rates with fixed ADCs at the budget and their ``estimate``, and with no ADCs."""
    fixed = np.full(scenario.chains, scenario.budget_bits)
    return user_rates(scenario, channel, fixed, estimate), user_rates(scenario, channel, None)


def estimate_error(channel: BlockChannel, estimate: ChannelEstimate, bits: Ints) -> float:
    """The power of the estimate's error over that of the channel, on the chains that are on."""
    truth = channel.matrix[..., : estimate.matrix.shape[-1]]
    error, power = (
        matrix_power(each).sum(axis=-1) @ (bits > 0) for each in (estimate.matrix - truth, truth)
    )
    return float(ratio(error, power))
