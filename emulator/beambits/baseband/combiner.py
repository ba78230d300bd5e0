"""Linear combiners, for a channel that is seen through ADCs: ``y_q = D_α y + n_q``."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beambits.base.arrays import Array, Complexes, Floats, abs2, ratio
from beambits.scenario.settings import CombinerName


def adjoint(matrices: Array) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)


@dataclass(frozen=True)
class QuantizedChannel:
    """A channel as it is seen through the ADCs. The attributes are as in ``theory.rates``."""

    channel: Complexes
    beta: Floats
    users: int | None = None

    @cached_property
    def alpha(self) -> Floats:
        return 1 - self.beta

    @cached_property
    def variance(self) -> Floats:
        """Of each chain's input, ``σ²_y = 1 + SNR``."""
        return 1 + abs2(self.channel).sum(axis=-1)

    @cached_property
    def effective(self) -> Complexes:
        """``D_α √p H_b``."""
        return self.alpha[..., None] * self.channel

    @cached_property
    def noise(self) -> Floats:
        """The diagonal of ``R_ηη = D_α² + D_α D_β diag(σ²_y)``: thermal and quantization noise."""
        return self.alpha * (self.alpha + self.beta * self.variance)

    def weights(self, combiner: CombinerName) -> Complexes:
        """W, (..., chains, users), such that ``Wᴴ y_q`` estimates the users' symbols.

        MRC and zero forcing know the cell's own users; LMMSE knows every transmitter. Chains that
        are off get no weight. Where users cannot be separated, zero forcing does least squares.
        """
        own = self.effective[..., : self.users]
        if combiner == "mrc":
            return own
        if combiner == "zf":
            # Equal norms, so that a weak user is not taken for a rounding error.
            unit = ratio(own, np.linalg.norm(own, axis=-2, keepdims=True))
            return adjoint(np.linalg.pinv(unit, rtol=1e-10))
        whitened = ratio(self.effective, self.noise[..., None])
        gram = adjoint(self.effective) @ whitened
        # The second term keeps the identity from being rounded away at a very high SNR.
        loading = np.eye(gram.shape[-1]) * (1 + 1e-14 * gram.real)
        return (whitened @ np.linalg.inv(gram + loading))[..., : self.users]

    def response(self, weights: Complexes, noise: Floats) -> tuple[Complexes, Floats]:
        """Each user's gain through ``weights``, and the power of all else, given chain noise."""
        through = adjoint(weights) @ self.effective
        others = abs2(through) * (1 - np.eye(*through.shape[-2:]))
        rest = others.sum(axis=-1) + (noise[..., None, :] @ abs2(weights))[..., 0, :]
        return np.diagonal(through, axis1=-2, axis2=-1), rest
