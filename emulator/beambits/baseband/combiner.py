"""Linear combiners, for a channel that is seen through ADCs: ``y_q = D_α y + n_q``."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beambits.base.arrays import Array, Complexes, Floats, abs2, ratio
from beambits.scenario.declared.receiver import CombinerName

_MOST_IN_SINGLE = 1e9  # Of a chain's power; above it, products of powers need double precision.
_WORST_IN_SINGLE = 1e3  # The factor by which users that look alike may magnify rounding errors.


def adjoint(matrices: Array) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)


def _scaled_adjoint(matrices: Complexes, factors: Floats) -> Complexes:
    """``Hᴴ diag(factors)``, in one pass over I and Q side by side."""
    rows = np.ascontiguousarray(matrices.swapaxes(-1, -2), np.result_type(matrices, np.complex64))
    signed = np.stack([factors, -factors], axis=-1).reshape(*factors.shape[:-1], 1, -1)
    return (rows.view(real := rows.real.dtype) * signed.astype(real)).view(rows.dtype)


def _loaded_inverse(gram: Complexes) -> Complexes:
    """``(I + gram)⁻¹``. At a very high SNR, I is raised so as not to be rounded away."""
    return np.linalg.inv(gram + np.eye(gram.shape[-1]) * (1 + 1e-14 * gram.real))


def _times(rows: Complexes, matrix: Complexes) -> Complexes:
    """Many matrices times one, as a single product."""
    return (rows.reshape(-1, len(matrix)) @ matrix.astype(rows.dtype)).reshape(*rows.shape[:-1], -1)


def _bits(sinr: Floats) -> Floats:
    return np.log1p(sinr) / np.log(2)


def _diagonal(matrices: Complexes) -> Complexes:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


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
        return _bits(self.sinr)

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

    @property
    def _stays_single(self) -> bool:
        return self._is_single and self.variance.max() < _MOST_IN_SINGLE

    @cached_property
    def effective(self) -> Complexes:
        """``D_α √p H_b``. Subcarriers stay in single precision where that is enough."""
        alpha = self.alpha.astype(np.complex64 if self._stays_single else float)
        return alpha[..., None] * self.channel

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
        return (whitened @ _loaded_inverse(adjoint(effective) @ whitened))[..., : self.users]

    def rates(self, combiner: CombinerName) -> Floats:
        """Of (..., users) in bit/s/Hz, with the combiner that is made for this very channel."""
        sinr = self._lmmse_sinr() if combiner == "lmmse" and self._stays_single else None
        return self.combined(self.weights(combiner)).rates if sinr is None else _bits(sinr)

    def _lmmse_sinr(self) -> Floats | None:
        """Without the weights, and in single precision. None if that would not be enough.

        With ``G = Hᴴ D_α R_ηη⁻¹ D_α H`` and ``A = (I + G)⁻¹``, user k has the gain ``(A G)_kk``,
        and that times ``A_kk`` is the power of all else that the combiner knows of.
        """
        rows = _scaled_adjoint(self.channel, ratio(self.alpha**2, self.noise))
        gram = (rows @ self.channel).astype(complex)
        inverse = _loaded_inverse(gram)
        if not np.abs(_diagonal(inverse) * _diagonal(gram)).max() < _WORST_IN_SINGLE:
            return None
        gain = np.einsum("...kj,...jk->...k", inverse, gram).real
        rest = gain * _diagonal(inverse).real
        if self.leak is not None:
            rest += abs2(inverse @ _times(rows, self.leak)).sum(axis=-1)
        return ratio(gain**2, rest)[..., : self.users]

    def combined(self, weights: Complexes) -> Combined:
        """The output of ``weights``, whatever channel they were made for."""
        rows = _scaled_adjoint(weights, np.ones(weights.shape[-2]))
        through = (rows @ self.effective).astype(complex, copy=False)
        others = (abs2(through) * (1 - np.eye(*through.shape[-2:]))).sum(axis=-1)
        distortion = self.alpha * self.beta * self.variance
        noises = np.stack(np.broadcast_arrays(self.alpha**2, distortion), axis=-1)
        passed = np.square(rows.view(real := rows.real.dtype)) @ noises.repeat(2, -2).astype(real)
        added = passed[..., 1].astype(float)
        if self.leak is not None:
            added += abs2(_times(rows, self.alpha[:, None] * self.leak)).sum(axis=-1)
        return Combined(_diagonal(through), others + passed[..., 0], added)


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
        gain = np.vecdot(weights.mT, believed.effective.mT) if believed else combined.gain
        to_unit = ratio(np.ones(()), gain.astype(complex))
        matrix = weights.conj() * to_unit[..., None, :].astype(weights.dtype)
        matrix = matrix.astype(np.complex64, copy=False)
        linear = seen.alpha[..., None].astype(np.float32) * matrix
        return cls(matrix, linear, combined.scaled(to_unit))

    def __getitem__(self, row: int) -> "Equaliser":
        """One of several that were made along a first axis."""
        predicted = Combined(*(part[row] for part in vars(self.predicted).values()))
        return Equaliser(self.matrix[row], self.linear[row], predicted)
