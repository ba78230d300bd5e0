"""The optimiser's input: channels as the receiver knows them, and what a chain is worth."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from beambits.allocation.policy import KnownChannel, Observation, Policy
from beambits.base.arrays import Bools, Complexes, Floats, Ints, abs2
from beambits.base.formats import MOST_BITS
from beambits.frontend.clipping import driven
from beambits.frontend.quantizer import QuantizerName, beta_table

MOST_SUBCARRIERS = 24
"""The optimiser looks at no more of them, evenly spread."""

_DRAWS = 4  # Of phases, where only powers are known.
_PHASE_SEED = 2016


@dataclass(frozen=True)
class Problem:
    """Some allocations to be made, a row for each. Chains are the last axis, for speed.

    Attributes
    ----------
    gains : (rows, subcarriers, transmitters, chains) complex64, over the noise. The ``users`` come
        first, and then those in the band that are not served.
    noise : (rows, chains), the power that no combiner can null, thermal noise included
    input_power : (rows, chains), all that each chain's ADCs are given
    """

    gains: Complexes
    users: int
    noise: Floats
    input_power: Floats

    @classmethod
    def of(cls, observation: Observation) -> "Problem":
        """States what the receiver knows. If that is only powers, phases are drawn for them."""
        unserved = np.broadcast_to(observation.interference, observation.snr.shape[:2])
        input_power = 1 + observation.occupancy * (observation.total + unserved)
        users, channels = observation.snr.shape[-1], observation.channels
        if channels is None or observation.is_mean:
            powers = observation.snr
            if channels and channels[0].in_band.size:
                powers = np.concatenate([powers, unserved[..., None]], axis=-1)
            gains = np.sqrt(powers.swapaxes(1, 2))[:, None] * _phases(*powers.shape[:0:-1])
            return cls(gains.astype(np.complex64), users, np.ones(unserved.shape), input_power)
        gains = np.array([_in_band(channel) for channel in channels], dtype=np.complex64)
        return cls(gains, users, 1 + np.array([each.other_noise for each in channels]), input_power)

    def __len__(self) -> int:
        return len(self.gains)

    def rows(self, some: slice | list[int]) -> "Problem":
        return Problem(self.gains[some], self.users, self.noise[some], self.input_power[some])

    def on(self, chains: Ints) -> "Problem":
        """The same allocations among each row's own of (rows, some) ``chains``, in that order."""
        return Problem(
            np.take_along_axis(self.gains, chains[:, None, None], axis=-1),
            self.users,
            np.take_along_axis(self.noise, chains, axis=-1),
            np.take_along_axis(self.input_power, chains, axis=-1),
        )

    @cached_property
    def power(self) -> Floats:
        """The squared magnitudes of the gains."""
        return abs2(self.gains)

    @cached_property
    def is_heard(self) -> Bools:
        """(rows, users), whether each user reaches any chain."""
        return np.asarray(self.power[:, :, : self.users].any(axis=(1, 3)))


def spread(subcarriers: int, count: int) -> Ints:
    """Returns ``count`` of the ``subcarriers``, each in the middle of its share of the band.

    >>> spread(3, 3), spread(240, 24)[:3]
    (array([0, 1, 2]), array([ 5, 15, 25]))
    """
    return (2 * np.arange(count) + 1) * subcarriers // (2 * count)


def _in_band(channel: KnownChannel) -> Complexes:
    """(subcarriers, transmitters, chains), of all who send in the band."""
    gains = channel.users, channel.in_band
    if len(channel.users) > MOST_SUBCARRIERS:
        some = spread(len(channel.users), MOST_SUBCARRIERS)
        gains = channel.users[some], channel.in_band[some]
    return (np.concatenate(gains, axis=-1) if channel.in_band.size else gains[0]).swapaxes(1, 2)


@cache
def _phases(transmitters: int, chains: int) -> Complexes:
    """(draws, transmitters, chains) of unit gains, which are always the same."""
    draws = _DRAWS if transmitters > 1 else 1
    cycles = np.random.default_rng(_PHASE_SEED).random((draws, transmitters, chains))
    return np.exp(2j * np.pi * cycles)


@dataclass(frozen=True)
class Objective:
    """An objective is the optimiser's score of a receiver.

    All of it is settings, so it can be a key.

    Attributes
    ----------
    fair : whether a score is the sum of the logarithms of the users' rates, and not their sum
    chain_w : what one chain draws at each resolution from 0 bits
    """

    combiner: str
    modulation: str
    fair: bool
    quantizer: QuantizerName
    gain_error_db: float
    chain_w: tuple[float, ...]

    @classmethod
    def of(cls, policy: Policy) -> "Objective":
        return cls(
            combiner=policy.combiner,
            modulation=policy.modulation,
            fair=policy.fair,
            quantizer=policy.quantizer,
            gain_error_db=policy.gain_error_db,
            chain_w=tuple(policy.power_model.chain_w(policy.max_bits).tolist()),
        )

    @cached_property
    def adcs(self) -> tuple[Floats, Floats]:
        """By resolution, an ADC's gain α, and its distortion over its output's signal, ``β / α``.

        The receiver does not know how its gain control errs. So the distortion is then the
        geometric mean over the errors, by Gauss-Hermite quadrature.
        """
        alpha = 1 - beta_table(self.quantizer)
        errors, weights = np.polynomial.hermite_e.hermegauss(9)
        bits = np.arange(1, MOST_BITS + 1)[:, None].repeat(len(errors), axis=1)
        if self.gain_error_db:
            gain, distortion = driven(
                self.quantizer, bits, np.resize(self.gain_error_db * errors, bits.shape)
            )
            relative = np.exp(np.log(distortion / gain**2) @ weights / weights.sum())
        else:
            relative = (1 - alpha[1:]) / alpha[1:]
        return alpha, np.append(0, relative)
