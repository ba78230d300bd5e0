"""A receiver that is told nothing of the channel.

It has the ADCs' output, the pilots, which users it has scheduled, a noise floor of 1, and the
measured power of the chains that are on. It is given no scenario, seed or channel, and imports
nothing that could make one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from beambits.allocation.chooser import Allocation, BitChooser
from beambits.allocation.greedy.choice import beam_ranks
from beambits.allocation.policy import KnownChannel, Observation, Policy
from beambits.base.arrays import Array, Bools, Complexes, Floats, Ints
from beambits.baseband import estimators
from beambits.baseband.interference import Interference
from beambits.baseband.ofdm import Demodulator
from beambits.baseband.pilots import Pilots
from beambits.frontend.architecture import Architecture
from beambits.frontend.detector import matrix_power
from beambits.frontend.quantizer import beta_table
from beambits.frontend.tiles import Tiled
from beambits.scenario.numerology import Numerology


@dataclass(frozen=True)
class ReceivedPilots:
    """Received pilots are the ADCs' output for one pilot burst, with how they were taken.

    Attributes
    ----------
    beams, bits : (chains,), each chain's beam and resolution
    power : (chains,), measured over these samples, and 0 where the chain is off
    levels : (samples, chains), what the codes stand for, after the channel filter
    prefixes : with OFDM, the length of each symbol's cyclic prefix
    """

    beams: Ints
    bits: Ints
    power: Floats
    levels: Complexes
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
    interference : (beams, sources), the same on every subcarrier, if it looks for any. It cannot
        tell that sources in two bursts of a sounding are one.
    """

    beams: Ints
    matrix: Complexes
    error: Floats
    power: Floats
    interference: Complexes | None = None

    def at(self, places: Ints) -> "ChannelEstimate":
        """Returns the part of the estimate for the beams at those places in ``beams``."""
        matrix = self.matrix.swapaxes(-1, -2).take(places, axis=-1).swapaxes(-1, -2)
        interference = None if self.interference is None else self.interference[places]
        return ChannelEstimate(
            self.beams[places], matrix, self.error[places], self.power[places], interference
        )

    def as_known(self, unserved: Floats) -> KnownChannel:
        """Returns the estimate as an allocator sees it, beside the (chains,) ``unserved`` power.

        Unless it has found their directions in the band, the receiver knows only that power of its
        blockers. It is given as one source, with no phases.
        """
        users = self.matrix if self.matrix.ndim == 3 else self.matrix[None]

        def on_every_subcarrier(sources: Array) -> Complexes:
            return np.broadcast_to(sources.astype(users.dtype), (len(users), *sources.shape))

        in_band = adjacent = users[..., :0]
        if self.interference is not None:
            in_band = on_every_subcarrier(self.interference)
        elif unserved.any():
            adjacent = on_every_subcarrier(np.sqrt(unserved)[:, None])
        return KnownChannel(users, in_band, adjacent, self.error)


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
    expects_blockers : whether it tells its allocator of power that its users do not explain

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
        expects_blockers: bool = False,
    ) -> None:
        self._expects_blockers = expects_blockers
        self._policy = policy
        self._pilots = pilots
        self._grid = grid
        self._beams = beams
        self._analog = analog
        self._is_sparse = estimator == "sparse"
        self.sweep = analog.sweep(chains, beams)
        self._selector = analog.selector(chains)
        self._choose = BitChooser(policy)

    def choose(
        self, sounding: Sequence[ReceivedPilots], block: int, active: Bools | None = None
    ) -> tuple[ChannelEstimate, Allocation]:
        """Chooses beams from a whole ``sounding``, and returns their estimate and their bits.

        ``block`` is the index of the block that the sounding begins.
        """
        everywhere = self.estimate(sounding, active)
        sounded, first = np.unique(everywhere.beams, return_index=True)
        places = np.zeros(self._beams, dtype=np.intp)  # One that was not sounded is never chosen.
        places[sounded] = first
        snr = matrix_power(everywhere.matrix)[places]
        ranks = snr.sum(axis=1)
        if self._policy.beam_choice == "rate" and len(sounded) > self.sweep.shape[1]:
            observation = self._observe(everywhere.at(places), snr, block, with_channel=True)
            ranks = beam_ranks(observation, self._policy, self._analog.tiles)[0]
        beams = self._selector.choose(ranks)
        estimate, with_channel = everywhere.at(places[beams]), self._policy.allocator.needs_channel
        (allocation,) = self._choose(self._observe(estimate, snr[beams], block, with_channel))
        return estimate, allocation

    def _observe(
        self, estimate: ChannelEstimate, snr: Floats, block: int, with_channel: bool
    ) -> Observation:
        """Returns what an ``estimate``, with its (beams, users) ``snr``, tells an allocator."""
        occupancy = self._grid.occupancy if self._grid else 1.0
        unserved = np.zeros(len(snr))
        if self._expects_blockers:  # They are whatever the users and the noise leave of the power.
            unserved = np.maximum((estimate.power - 1) / occupancy - snr.sum(axis=1), 0)
        channels = [estimate.as_known(unserved)] if with_channel else None
        return Observation(
            snr[None], [block], unserved[None], occupancy, beams=[estimate.beams], channels=channels
        )

    def estimate(
        self, bursts: Sequence[ReceivedPilots], active: Bools | None = None
    ) -> ChannelEstimate:
        """Estimates the channel of every chain in the pilot ``bursts``, in their order.

        Under the AQNM an ADC has the gain ``α = 1 − β``, so the least-squares estimate is divided
        by α. Its error then has the variance ``(1 + σ²_y β / α) / gain``, where ``σ²_y`` is the
        measured power and ``gain`` is that of the pilots. Only the ``active`` users, or all,
        have been scheduled to send.
        """
        beams = np.concatenate([burst.beams for burst in bursts])
        bits = np.concatenate([burst.bits for burst in bursts])
        power = np.concatenate([burst.power for burst in bursts])
        on = np.flatnonzero(bits)
        all_on = bits.all()
        shape = self._pilots.subcarriers, self._pilots.users, len(bits)
        matrix = np.zeros(shape, np.complex64 if self._grid else complex)
        error = np.zeros(len(bits))
        interference = None
        if len(on):
            beta = beta_table(self._policy.quantizer)[bits[on]]
            noise = 1 + power[on] * beta / (1 - beta)
            raw, sources = self._raw(bursts, (1 / (1 - beta)).astype(matrix.dtype), noise)
            refined, errors = self._refined(beams[on], raw, noise / self._pilots.gain)
            if active is not None:
                refined[:, ~active] = errors[~active] = 0
            if sources:
                interference = np.zeros(
                    (len(bits), sum(each.shape[1] for each in sources)), complex
                )
                interference[on] = scipy.linalg.block_diag(*sources)
            if all_on:
                matrix = refined
            else:
                matrix[..., on] = refined
            error[on] = errors.sum(axis=0)
        matrix = matrix.swapaxes(1, 2)
        return ChannelEstimate(
            beams, matrix if self._grid else matrix[0], error, power, interference
        )

    def _refined(self, beams: Ints, raw: Complexes, noise: Floats) -> tuple[Complexes, Floats]:
        arguments = raw, noise, self._pilots, self._grid
        if not self._is_sparse:
            return estimators.least_squares(*arguments)
        if isinstance(self._analog, Tiled):
            return estimators.sparse_behind(self._analog, beams, *arguments)
        return estimators.sparse(*arguments)

    def _raw(
        self, bursts: Sequence[ReceivedPilots], to_unit_gain: Complexes, noise: Floats
    ) -> tuple[Complexes, list[Complexes]]:
        """Returns the least-squares estimates on the chains that are on, and any interference.

        The estimates are (users, tones, chains). If the pilots have a spare port, each burst's
        (chains, sources) of interference are learnt, and taken out of its estimates.
        """
        pilots, first = self._pilots, 0
        estimates: list[Complexes] = []
        sources: list[Complexes] = []
        for burst in bursts:
            on = np.flatnonzero(burst.bits)
            own = slice(first, first + len(on))
            first += len(on)
            received = self._on_subcarriers(burst)
            if len(on) < len(burst.bits):
                received = received.take(on, axis=-1)
            raw: Complexes = pilots.least_squares(received) * to_unit_gain[own]
            if pilots.ports > pilots.users:
                residual = pilots.residual(received * to_unit_gain[own], raw)
                interference = Interference.learn(*residual, noise[own])
                raw = interference.removed_from(raw, pilots.gain)
                sources.append(interference.channel)
            estimates.append(raw)
        return np.concatenate(estimates, axis=-1), sources

    def _on_subcarriers(self, burst: ReceivedPilots) -> Complexes:
        """Returns a burst as (subcarriers, symbols, chains)."""
        if self._grid is None or burst.prefixes is None:
            return burst.levels[None]
        demodulator = Demodulator(self._grid, burst.prefixes, len(burst.bits))
        demodulator.add(burst.levels)
        return demodulator.received
