"""Linear combiners, for a channel that is seen through ADCs: ``y_q = D_α y + n_q``."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beambits.base.arrays import Array, Complexes, Floats, abs2, ratio
from beambits.scenario.receiver import CombinerName

_MOST_IN_SINGLE = 1e9  # Of a chain's power; above it, products of powers need double precision.


def adjoint(matrices: Array) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)


@dataclass(frozen=True)
class Combined:
    """What comes out of a combiner, as arrays of (..., users).

    Attributes
    ----------
    gain : on the user's own symbol
    linear_rest : the power of other transmitters and of thermal noise
    added : the power of quantization noise, and of interference from beyond the prefix
    """

    gain: Complexes
    linear_rest: Floats
    added: Floats

    @property
    def sinr(self) -> Floats:
        return ratio(abs2(self.gain), self.linear_rest + self.added)

    @property
    def rates(self) -> Floats:
        """In bit/s/Hz."""
        return np.log1p(self.sinr) / np.log(2)

    def scaled(self, factor: Complexes) -> "Combined":
        power = abs2(factor)
        return Combined(self.gain * factor, self.linear_rest * power, self.added * power)


@dataclass(frozen=True)
class QuantizedChannel:
    """A channel as it is seen through the ADCs, under the additive quantization noise model.

    Attributes
    ----------
    channel : (..., chains, transmitters), ``√p H_b`` over the noise
    beta : (..., chains), each ADC's normalised error: 0 if it is unquantized, 1 if it is off
    users : how many of the transmitters are the cell's own; by default, all
    input_power : (chains,), of the time samples, if that is not ``1 + SNR``. With OFDM it is less,
        since the guard band holds only noise. Quantization noise is taken as white.
    leak : (chains, sources), interference that no combiner knows of
    missed : (chains,), the power that an estimated ``channel`` lacks; LMMSE takes it for noise
    """

    channel: Complexes
    beta: Floats
    users: int | None = None
    input_power: Floats | None = None
    leak: Complexes | None = None
    missed: Floats | float = 0.0

    @cached_property
    def alpha(self) -> Floats:
        return 1 - self.beta

    @cached_property
    def variance(self) -> Floats:
        """Of each chain's input, ``σ²_y``."""
        return 1 + abs2(self.channel).sum(axis=-1) if self.input_power is None else self.input_power

    @property
    def _is_single(self) -> bool:
        return self.input_power is not None and self.channel.dtype == np.complex64

    @cached_property
    def effective(self) -> Complexes:
        """``D_α √p H_b``. Subcarriers stay in single precision where that is enough."""
        single = self._is_single and self.variance.max() < _MOST_IN_SINGLE
        return self.alpha.astype(np.float32 if single else float)[..., None] * self.channel

    @cached_property
    def noise(self) -> Floats:
        """The diagonal of ``R_ηη = D_α² + D_α D_β diag(σ²_y)``: thermal and quantization noise."""
        return self.alpha * (self.alpha * (1 + self.missed) + self.beta * self.variance)

    def weights(self, combiner: CombinerName) -> Complexes:
        """W, (..., chains, users), such that ``Wᴴ y_q`` estimates the users' symbols.

        MRC and zero forcing know the cell's own users; LMMSE knows every transmitter. Chains that
        are off get no weight. Where users cannot be separated, zero forcing does least squares.
        """
        if combiner == "mrc":
            return self.effective[..., : self.users]
        effective = self.effective.astype(complex, copy=False)
        if combiner == "zf":
            own = effective[..., : self.users]
            # Equal norms, so that a weak user is not taken for a rounding error.
            unit = ratio(own, np.linalg.norm(own, axis=-2, keepdims=True))
            rounding = 1e-5 if self._is_single else 1e-10
            return adjoint(np.linalg.pinv(unit, rtol=rounding))
        whitened = effective * ratio(np.ones(()), self.noise)[..., None]
        gram = adjoint(effective) @ whitened
        # The second term keeps the identity from being rounded away at a very high SNR.
        loading = np.eye(gram.shape[-1]) * (1 + 1e-14 * gram.real)
        return (whitened @ np.linalg.inv(gram + loading))[..., : self.users]

    def combined(self, weights: Complexes) -> Combined:
        """The output of ``weights``, whatever channel they were made for."""
        rows = adjoint(weights)
        through = (rows @ self.effective).astype(complex, copy=False)
        others = (abs2(through) * (1 - np.eye(*through.shape[-2:]))).sum(axis=-1)
        distortion = self.alpha * self.beta * self.variance
        noises = np.stack(np.broadcast_arrays(self.alpha**2, distortion), axis=-1)
        passed = abs2(rows) @ noises.astype(rows.real.dtype)
        added = passed[..., 1].astype(float)
        if self.leak is not None:
            leak = (self.alpha[:, None] * self.leak).astype(rows.dtype)
            leaked = abs2(rows.reshape(-1, len(leak)) @ leak).sum(axis=-1)
            added += leaked.reshape(added.shape)
        return Combined(np.diagonal(through, axis1=-2, axis2=-1), others + passed[..., 0], added)


@dataclass(frozen=True)
class Equaliser:
    """A combiner at what the receiver takes for unit gain, which also keeps float32 within range.

    Attributes
    ----------
    matrix : (..., chains, users), complex64, to multiply the ADCs' levels by
    linear : the same for the ADCs' inputs, if those had gain α and added no noise
    predicted : the AQNM's account of the output
    """

    matrix: Complexes
    linear: Complexes
    predicted: Combined

    @classmethod
    def of(
        cls, name: CombinerName, seen: QuantizedChannel, believed: QuantizedChannel | None = None
    ) -> "Equaliser":
        """It is made from the ``believed`` channel, and scored by the one ``seen``."""
        weights = (believed or seen).weights(name)
        combined = seen.combined(weights)
        gain = (weights.conj() * believed.effective).sum(axis=-2) if believed else combined.gain
        to_unit = ratio(np.ones(()), gain.astype(complex))
        matrix = weights.conj() * to_unit[..., None, :].astype(weights.dtype)
        matrix = matrix.astype(np.complex64, copy=False)
        linear = seen.alpha[..., None].astype(np.float32) * matrix
        return cls(matrix, linear, combined.scaled(to_unit))

    def __getitem__(self, row: int) -> "Equaliser":
        """One of several that were made along a first axis."""
        predicted = Combined(*(part[row] for part in vars(self.predicted).values()))
        return Equaliser(self.matrix[row], self.linear[row], predicted)
