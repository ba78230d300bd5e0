"""What the users' symbols become on the way to the chains, narrowband or OFDM."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from beambits.base.arrays import Complexes, Ints
from beambits.base.seeds import RandomStream, generator
from beambits.baseband import ofdm
from beambits.baseband.modulation import complex_normal, draw_symbols
from beambits.channels.block import BlockChannel
from beambits.scenario.numerology import Numerology
from beambits.scenario.settings import Scenario


@dataclass(frozen=True)
class Arrival:
    """An arrival is a run of consecutive samples at the chains, as (samples, chains) of ``signal``.

    If they complete some symbols, ``sent`` has every transmitter's, and what the chains hold of
    them, with noise but without what comes from beyond the prefix. With OFDM both have a first
    axis of subcarriers.
    """

    signal: Complexes
    sent: tuple[Complexes, Complexes] | None = None


def send_samples(
    channel: BlockChannel, symbols: Complexes, noise_rng: np.random.Generator
) -> Arrival:
    """Sends symbols over a narrowband channel: ``y = √p H_b s + n``, with n from CN(0, I).

    This is the received signal of the paper's section "Channel Model".

    Parameters
    ----------
    channel : the block's channel, whose ``matrix`` is ``√p H_b``
    symbols : (samples, transmitters), the symbols s
    noise_rng : the source of the noise n
    """
    signal = complex_normal(noise_rng, (len(symbols), len(channel.matrix)))
    signal += symbols @ channel.matrix.T.astype(np.complex64)
    return Arrival(signal, (symbols, signal))


def send_symbols(
    scenario: Scenario,
    grid: Numerology,
    channel: BlockChannel,
    symbols: Complexes,
    prefixes: Ints,
    *key: int,
) -> Iterator[Arrival]:
    """Sends OFDM symbols over a channel, and yields one arrival for each.

    Within the prefix, the channel is applied to each subcarrier, which is exact for the samples
    that the receiver keeps. Later paths add their inter-symbol interference in the time domain.

    Parameters
    ----------
    scenario : gives the seed and the modulation
    grid : the OFDM numerology
    channel : the block's channel
    symbols : (subcarriers, symbols, transmitters)
    prefixes : (symbols,), the length of each cyclic prefix, in samples
    key : picks the noise, and the symbols that came before
    """
    noise_rng = generator(scenario.seed, RandomStream.NOISE, *key)
    received = symbols @ channel.matrix.swapaxes(1, 2)
    late = None
    if channel.late_paths:
        rng = generator(scenario.seed, RandomStream.EARLIER_SYMBOLS, *key)
        shape = grid.subcarriers, channel.late_paths.symbols_spanned, symbols.shape[-1]
        earlier = draw_symbols(rng, scenario.modulation, shape)
        late = channel.late_paths.interference(earlier, symbols, prefixes)
    for number, prefix in enumerate(prefixes.tolist()):
        signal = ofdm.modulate(grid, received[:, number], prefix)
        signal += complex_normal(noise_rng, signal.shape)
        ofdm.demodulate(grid, signal, out=received[:, number])
        if late is not None:
            signal += late[: len(signal)]
            late = late[len(signal) :]
        yield Arrival(signal, (symbols, received) if number + 1 == len(prefixes) else None)
