"""A receiver that is told nothing of the channel.

It has the ADCs' codes, the pilots, a noise floor of 1, and the measured power of the chains that
are on. It is given no scenario, seed or channel, and imports nothing that could make one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beambits.allocation.chooser import Allocation, BitChooser
from beambits.allocation.policy import Observation, Policy
from beambits.base.arrays import Complexes, Floats, Ints
from beambits.baseband import estimators
from beambits.baseband.ofdm import Demodulator
from beambits.baseband.pilots import Pilots
from beambits.frontend.architecture import Architecture
from beambits.frontend.detector import matrix_power
from beambits.frontend.gain_control import GainControl
from beambits.frontend.quantizer import beta_table
from beambits.frontend.tiles import Tiled
from beambits.scenario.numerology import Numerology


@dataclass(frozen=True)
class ReceivedPilots:
    """Received pilots are the ADCs' codes for one pilot burst, with how they were taken.

    Attributes
    ----------
    beams, bits : (chains,), each chain's beam and resolution
    power : (chains,), measured over these samples, and 0 where the chain is off
    codes : (samples, chains, 2)
    prefixes : with OFDM, the length of each symbol's cyclic prefix
    """

    beams: Ints
    bits: Ints
    power: Floats
    codes: Ints
    prefixes: Ints | None = None


@dataclass(frozen=True)
class ChannelEstimate:
    """A channel estimate is what the receiver knows of some beams.

    Everything is 0 on a beam whose chain was off.

    Attributes
    ----------
    matrix : (beams, users), with a first axis of subcarriers for OFDM
    error : (beams,), the power that it expects to have missed, over all users
    power : (beams,), as measured
    """

    beams: Ints
    matrix: Complexes
    error: Floats
    power: Floats

    def at(self, places: Ints) -> "ChannelEstimate":
        """Returns the part of the estimate for the beams at those places in ``beams``."""
        matrix = self.matrix.swapaxes(-1, -2).take(places, axis=-1).swapaxes(-1, -2)
        return ChannelEstimate(self.beams[places], matrix, self.error[places], self.power[places])


class Receiver:
    """A receiver chooses beams and their bits, and estimates their channel, from pilots alone.

    Parameters
    ----------
    policy : the allocator and its settings
    analog : the architecture that makes the beams
    pilots : what the users send
    grid : the OFDM numerology, or None on a narrowband link
    estimator : ``sparse`` for the sparse estimator; any other name gives least squares
    chains, beams : how many beams it receives at once, and how many there are

    Attributes
    ----------
    sweep : (bursts, chains), the beams to receive in each pilot burst of a sounding
    """

    def __init__(
        self,
        policy: Policy,
        analog: Architecture,
        pilots: Pilots,
        grid: Numerology | None,
        *,
        estimator: str,
        chains: int,
        beams: int,
    ) -> None:
        self._policy = policy
        self._pilots = pilots
        self._grid = grid
        self._analog = analog
        self._is_sparse = estimator == "sparse"
        self.sweep = analog.sweep(chains, beams)
        self._selector = analog.selector(chains)
        self._choose = BitChooser(policy)

    def choose(
        self, sounding: Sequence[ReceivedPilots], block: int
    ) -> tuple[ChannelEstimate, Allocation]:
        """Chooses beams from a whole ``sounding``, and returns their estimate and their bits.

        ``block`` is the index of the block that the sounding begins.
        """
        everywhere = self.estimate(sounding)
        _, places = np.unique(everywhere.beams, return_index=True)
        snr = matrix_power(everywhere.matrix)[places]
        beams = self._selector.choose(snr.sum(axis=1))
        occupancy = self._grid.occupancy if self._grid else 1.0
        (allocation,) = self._choose(Observation(snr[None, beams], [block], occupancy=occupancy))
        return everywhere.at(places[beams]), allocation

    def estimate(self, bursts: Sequence[ReceivedPilots]) -> ChannelEstimate:
        """Estimates the channel of every chain in the pilot ``bursts``, in their order.

        Under the AQNM an ADC has the gain ``α = 1 − β``, so the least-squares estimate is divided
        by α. Its error then has the variance ``(1 + σ²_y β / α) / gain``, where ``σ²_y`` is the
        measured power and ``gain`` is that of the pilots.
        """
        beams = np.concatenate([burst.beams for burst in bursts])
        bits = np.concatenate([burst.bits for burst in bursts])
        power = np.concatenate([burst.power for burst in bursts])
        on = np.flatnonzero(bits)
        all_on = bits.all()
        shape = self._pilots.subcarriers, self._pilots.users, len(bits)
        matrix = np.zeros(shape, np.complex64 if self._grid else complex)
        error = np.zeros(len(bits))
        if len(on):
            beta = beta_table(self._policy.quantizer)[bits[on]]
            raw = np.concatenate([self._least_squares(burst) for burst in bursts], axis=-1)
            if not all_on:
                raw = raw.take(on, axis=-1)
            raw = raw * (1 / (1 - beta)).astype(matrix.dtype)
            noise = (1 + power[on] * beta / (1 - beta)) / self._pilots.gain
            refined, errors = self._refined(beams[on], raw, noise)
            if all_on:
                matrix = refined
            else:
                matrix[..., on] = refined
            error[on] = errors.sum(axis=0)
        matrix = matrix.swapaxes(1, 2)
        return ChannelEstimate(beams, matrix if self._grid else matrix[0], error, power)

    def _refined(self, beams: Ints, raw: Complexes, noise: Floats) -> tuple[Complexes, Floats]:
        arguments = raw, noise, self._pilots, self._grid
        if not self._is_sparse:
            return estimators.least_squares(*arguments)
        if isinstance(self._analog, Tiled):
            return estimators.sparse_behind(self._analog, beams, *arguments)
        return estimators.sparse(*arguments)

    def _least_squares(self, burst: ReceivedPilots) -> Complexes:
        levels = GainControl(burst.power, burst.bits, self._policy.quantizer).signal(burst.codes)
        if self._grid is None or burst.prefixes is None:
            return self._pilots.least_squares(levels[None])
        demodulator = Demodulator(self._grid, burst.prefixes, len(burst.bits))
        demodulator.add(levels)
        return self._pilots.least_squares(demodulator.received)
