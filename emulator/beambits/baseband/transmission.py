"""The transmission of the users' symbols to the chains, narrowband or OFDM."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from beambits.base.arrays import Complexes, Floats, Ints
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
    axis of subcarriers. On a narrowband link, ``adjacent`` is the part of ``signal`` that comes
    from an adjacent channel, which a filter is to take out again.
    """

    signal: Complexes
    sent: tuple[Complexes, Complexes] | None = None
    adjacent: Complexes | None = None


class Blockers:
    """The blockers' symbols in one block or burst, which ``key`` picks. They are Gaussian."""

    def __init__(self, scenario: Scenario, *key: int) -> None:
        self._count = scenario.blockers
        self.in_band = self._count if scenario.blocker_band == "in" else 0
        if self._count:
            self._rng = generator(scenario.seed, RandomStream.BLOCKER_SYMBOLS, *key)

    def draw(self, *shape: int) -> Complexes:
        """Draws the next (*shape, blockers) symbols."""
        return complex_normal(self._rng, (*shape, self._count))

    def beside(self, symbols: Complexes) -> Complexes:
        """Returns the users' (..., transmitters) ``symbols`` and those of blockers in the band."""
        if not self.in_band:
            return symbols
        return np.concatenate([symbols, self.draw(*symbols.shape[:-1])], axis=-1)


def send_samples(
    channel: BlockChannel,
    symbols: Complexes,
    noise_rng: np.random.Generator,
    blockers: Blockers,
    gate: Floats | None = None,
) -> Arrival:
    """Sends symbols over a narrowband channel: ``y = √p H_b s + n``, with n from CN(0, I).

    This is the received signal of the paper's section "Channel Model".

    Parameters
    ----------
    channel : the block's channel, whose ``matrix`` is ``√p H_b``
    symbols : (samples, users of all cells), which the ``blockers`` complete to the symbols s
    noise_rng : the source of the noise n
    gate : (samples, blockers), their amplitudes, if they send in bursts
    """
    signal = complex_normal(noise_rng, (len(symbols), len(channel.matrix)))
    sent = blockers.beside(symbols)
    if gate is not None and blockers.in_band:
        sent[:, -blockers.in_band :] *= gate
    signal += sent @ channel.matrix.T.astype(np.complex64)
    if channel.adjacent is None:
        return Arrival(signal, (symbols, signal))
    beside = blockers.draw(len(symbols))
    adjacent = (beside if gate is None else beside * gate) @ channel.adjacent.T.astype(np.complex64)
    return Arrival(signal + adjacent, (symbols, signal), adjacent)


def filtered(levels: Complexes, adjacent: Complexes, gain: Floats) -> Complexes:
    """Returns the ADCs' (samples, chains) ``levels`` after an ideal channel filter.

    A narrowband link is sampled at its bandwidth, so it has no band for a real filter to stop. This
    takes out what one would: the ``adjacent`` signal, times each ADC's ``gain``. All distortion
    that it caused stays.
    """
    return levels - adjacent * gain.astype(np.float32)


def send_symbols(
    scenario: Scenario,
    grid: Numerology,
    channel: BlockChannel,
    symbols: Complexes,
    prefixes: Ints,
    *key: int,
    gate: Floats | None = None,
) -> Iterator[Arrival]:
    """Sends OFDM symbols over a channel, and yields one arrival for each.

    Within the prefix, the channel is applied to each subcarrier, which is exact for the samples
    that the receiver keeps. Later paths add their inter-symbol interference in the time domain.
    Blockers in an adjacent channel fill the guard band, which the receiver's FFT leaves out.

    Parameters
    ----------
    scenario : gives the seed and the modulation
    grid : the OFDM numerology
    channel : the block's channel
    symbols : (subcarriers, symbols, users of all cells)
    prefixes : (symbols,), the length of each cyclic prefix, in samples
    key : picks the noise, and the symbols that came before
    gate : (samples, blockers), their amplitudes, if they send in bursts
    """
    noise_rng = generator(scenario.seed, RandomStream.NOISE, *key)
    blockers = Blockers(scenario, *key)
    symbols = blockers.beside(symbols)
    steady = symbols.shape[-1] - (0 if gate is None else blockers.in_band)
    received = symbols[..., :steady] @ channel.matrix[..., :steady].swapaxes(1, 2)
    late = None
    if channel.late_paths:
        rng = generator(scenario.seed, RandomStream.EARLIER_SYMBOLS, *key)
        shape = grid.subcarriers, channel.late_paths.symbols_spanned, symbols.shape[-1]
        earlier = draw_symbols(rng, scenario.modulation, shape)
        late = channel.late_paths.interference(earlier, symbols, prefixes)
    for number, prefix in enumerate(prefixes.tolist()):
        signal = ofdm.modulate(grid, received[:, number], prefix)
        signal += complex_normal(noise_rng, signal.shape)
        own = None
        if gate is not None:
            own, gate = gate[: len(signal)], gate[len(signal) :]
            for at in np.flatnonzero(own.any(axis=0)) if blockers.in_band else ():
                alone = symbols[:, number, steady + at, None] * channel.matrix[..., steady + at]
                signal += own[:, at, None] * ofdm.modulate(grid, alone, prefix)
        ofdm.demodulate(grid, signal, out=received[:, number])
        if channel.adjacent is not None:
            signal += _in_guard_band(grid, channel.adjacent, blockers, prefix, own)
        if late is not None:
            signal += late[: len(signal)]
            late = late[len(signal) :]
        yield Arrival(signal, (symbols, received) if number + 1 == len(prefixes) else None)


def _in_guard_band(
    grid: Numerology, gains: Complexes, blockers: Blockers, prefix: int, gate: Floats | None
) -> Complexes:
    """Returns one OFDM symbol of the ``blockers`` on the guard band, as (samples, beams).

    Their (subcarriers, beams, blockers) ``gains`` in the band are spread over the guard band, and
    they have the power that they would have in the band.
    """
    guard = len(grid.guard)
    rows = (2 * np.arange(guard) + 1) * grid.subcarriers // (2 * guard)
    symbols, scale = blockers.draw(guard), math.sqrt(grid.subcarriers / guard)
    if gate is None:
        return ofdm.modulate_guard(grid, (gains[rows] @ symbols[..., None])[..., 0] * scale, prefix)
    signal = np.zeros((len(gate), gains.shape[1]), np.complex64)
    for at in np.flatnonzero(gate.any(axis=0)):
        alone = gains[rows, :, at] * symbols[:, at, None] * scale
        signal += gate[:, at, None] * ofdm.modulate_guard(grid, alone, prefix)
    return signal
