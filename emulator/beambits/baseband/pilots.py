"""Orthogonal pilots, and the least-squares estimate that they give."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beambits.base.arrays import Complexes, Ints

_SEED = 38211  # Pilots are agreed beforehand, so no scenario's seed changes them.


@dataclass(frozen=True)
class Pilots:
    """The pilots are ``length`` known symbols from every user, at the power of its data.

    Users are told apart by rows of a DFT over time. If there are more users than symbols, groups
    of them also take turns over the subcarriers. A narrowband link has one subcarrier. A common
    random phase makes the pilots look like noise to an ADC, as data does.

    If there are more ``ports`` than users, the spare ones are left silent. What is received on
    them is noise and interference alone.
    """

    users: int
    length: int
    subcarriers: int = 1
    ports: int = 0

    @property
    def comb(self) -> int:
        """The comb is the distance, in subcarriers, between a user's pilots."""
        return -(-max(self.users, self.ports) // self.length)

    @cached_property
    def tones(self) -> Ints:
        """The tones are the subcarriers on which each user sends, as (users, tones)."""
        steps = self.comb * np.arange(self.subcarriers // self.comb)
        return np.arange(self.users)[:, None] % self.comb + steps

    @property
    def gain(self) -> float:
        """The gain is a user's pilot energy on one tone. It divides the noise of an estimate."""
        return self.length * self.subcarriers / self.tones.shape[1]

    @cached_property
    def symbols(self) -> Complexes:
        """The symbols that are sent have the shape (subcarriers, length, users)."""
        rng = np.random.default_rng(_SEED)
        rows = rng.permutation(self.length)[np.arange(self.users) // self.comb]
        cycles = np.outer(np.arange(self.length), rows) / self.length
        cycles = cycles + rng.random((self.subcarriers, self.length, 1))
        sends = np.zeros((self.subcarriers, 1, self.users))
        sends[self.tones, 0, np.arange(self.users)[:, None]] = np.sqrt(self.gain / self.length)
        return (sends * np.exp(2j * np.pi * cycles)).astype(np.complex64)

    def least_squares(self, received: Complexes) -> Complexes:
        """Estimates each user's channel on its own tones, as ``ĥ = xᴴ y / ‖x‖²``.

        Here x is the user's pilot sequence on a tone. Since the sequences on a tone are orthogonal,
        this correlation is the least-squares solution.

        Parameters
        ----------
        received : (subcarriers, length, chains), the samples y

        Returns
        -------
        (users, tones, chains)
        """
        own = self.symbols[self.tones, :, np.arange(self.users)[:, None]]
        matched = own[:, :, None].conj() / np.float32(self.gain)
        return (matched @ received[self.tones])[:, :, 0]

    def residual(self, received: Complexes, channel: Complexes) -> tuple[Complexes, int]:
        """Returns what the users' least-squares ``channel`` leaves of the ``received`` pilots.

        The results are (samples, chains), and how many independent samples those are.
        """
        on_every_tone = np.zeros((self.subcarriers, self.users, channel.shape[-1]), channel.dtype)
        on_every_tone[self.tones, np.arange(self.users)[:, None]] = channel
        residual = (received - self.symbols @ on_every_tone).reshape(-1, channel.shape[-1])
        return residual, len(residual) - self.tones.size
