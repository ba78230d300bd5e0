"""Interference in the band, as a receiver learns it from what the pilots leave unexplained."""

from dataclasses import dataclass

import numpy as np

from beambits.base.arrays import Complexes, Floats, abs2

_MOST_SOURCES = 16  # In one burst of pilots.
_MARGIN = 1.3  # Over the largest eigenvalue that noise alone gives.


@dataclass(frozen=True)
class Interference:
    """The directions in which some chains receive clearly more than their noise.

    Attributes
    ----------
    noise : (chains,), the power of thermal and quantization noise, by which the rest is whitened
    directions : (chains, sources), orthonormal
    powers : (sources,), in each direction, over the noise and including it
    """

    noise: Floats
    directions: Complexes
    powers: Floats

    @classmethod
    def learn(cls, residual: Complexes, degrees: int, noise: Floats) -> "Interference":
        """Finds the eigenvectors of the residual's covariance that stand out from the noise.

        With n degrees of freedom on N chains, the eigenvalues of white noise stay below
        ``(1 + √(N / n))²``, by the law of Marchenko and Pastur.

        Parameters
        ----------
        residual : (samples, chains), the received pilots less the users' own
        degrees : how many independent samples that leaves
        noise : (chains,)
        """
        from scipy.linalg import eigh  # It is slow to import, and few links need it.

        white = residual / np.sqrt(noise)
        # With few samples, their own smaller Gram matrix has the covariance's eigenvalues.
        is_short = len(white) < len(noise)
        gram = white.conj() @ white.T if is_short else white.T @ white.conj()
        edge = _MARGIN * (1 + np.sqrt(len(noise) / degrees)) ** 2
        powers, vectors = eigh(gram / degrees, subset_by_value=(edge, np.inf))
        powers, directions = powers[::-1][:_MOST_SOURCES], vectors[:, ::-1][:, :_MOST_SOURCES]
        if is_short:
            directions = white.T @ directions / np.sqrt(degrees * powers)
        return cls(noise, directions, powers)

    @property
    def channel(self) -> Complexes:
        """The (chains, sources) gains of sources of unit power that would cause it."""
        return np.sqrt(self.noise)[:, None] * self.directions * np.sqrt(self.powers - 1)

    def removed_from(self, raw: Complexes, pilot_gain: float) -> Complexes:
        """Returns (users, tones, chains) of least-squares estimates, with less of it in them.

        In each of its directions, an estimate holds the user's own part and an error of variance
        ``c = power / pilot_gain``. The Wiener factor ``p / (p + c)`` is kept, where the own part's
        power p is what clearly exceeds c, and at least that of the user's other directions.
        """
        white = raw / np.sqrt(self.noise)
        along = white @ self.directions.conj()
        seen = abs2(along).mean(axis=1, keepdims=True)
        whole = abs2(white).sum(axis=-1, keepdims=True).mean(axis=1, keepdims=True)
        elsewhere = (whole - seen.sum(axis=-1, keepdims=True)) / len(self.noise)
        error = self.powers / pilot_gain
        own = np.maximum(np.maximum(seen - 4 * error, elsewhere), 0)
        removed = (along * (error / (error + own))) @ self.directions.T
        return raw - (removed * np.sqrt(self.noise)).astype(raw.dtype)
