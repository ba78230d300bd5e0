"""Linear combiners, for a channel that is seen through ADCs: ``y_q = D_α y + n_q``."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beambits.base.arrays import Array, Complexes, Floats, abs2, ratio
from beambits.scenario.declared.receiver import CombinerName

_MOST_IN_SINGLE = 1e9  # Of a chain's power; above it, products of powers need double precision.
_WORST_IN_SINGLE = 1e3  # The factor by which users that look alike may magnify rounding errors.


def adjoint(matrices: Array) -> Complexes:
    """The adjoint is the conjugate transpose of the last two axes."""
    return matrices.conj().swapaxes(-1, -2)


def _scaled_adjoint(matrices: Complexes, factors: Floats) -> Complexes:
    """Computes ``Hᴴ diag(factors)``, in one pass over I and Q side by side."""
    rows = np.ascontiguousarray(matrices.swapaxes(-1, -2), np.result_type(matrices, np.complex64))
    signed = np.stack([factors, -factors], axis=-1).reshape(*factors.shape[:-1], 1, -1)
    real = rows.real.dtype
    return (rows.view(real) * signed.astype(real)).view(rows.dtype)


def _loaded_inverse(gram: Complexes) -> Complexes:
    """Computes ``(I + gram)⁻¹``. At a very high SNR, I is raised so as not to be rounded away."""
    return np.linalg.inv(gram + np.eye(gram.shape[-1]) * (1 + 1e-14 * gram.real))


def _times(rows: Complexes, matrix: Complexes) -> Complexes:
    """Multiplies many matrices by one, as a single product."""
    return (rows.reshape(-1, len(matrix)) @ matrix.astype(rows.dtype)).reshape(*rows.shape[:-1], -1)


def _bits(sinr: Floats) -> Floats:
    return np.log1p(sinr) / np.log(2)


def _diagonal(matrices: Complexes) -> Complexes:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def _mrc_weights(own: Complexes) -> Complexes:
    """Maximum-ratio combining (MRC) matches each user's channel: ``W = G``.

    The model is ``y_q = G s + η``, with the effective channel ``G = D_α √p H_b``. MRC ignores the
    other users, and that the noise η differs between chains. It is the combiner of the paper's
    section "Worst-Case Analysis".

    Parameters
    ----------
    own : (..., chains, users)
        The columns of G that belong to the cell's own users.

    Returns
    -------
    (..., chains, users), the weights W
    """
    return own


def _zero_forcing_weights(own: Complexes, rounding: float) -> Complexes:
    """Zero forcing removes the cell's other users from each output: ``W = G (Gᴴ G)⁻¹``.

    The model is ``y_q = G s + η``, of which zero forcing ignores the noise η. G's columns are first
    scaled to unit norm, which changes each output's gain and not its SINR. Where users cannot be
    separated, the pseudo-inverse gives the least-squares solution.

    Parameters
    ----------
    own : (..., chains, users)
        The columns of ``G = D_α √p H_b`` that belong to the cell's own users.
    rounding : the share of the largest singular value below which another counts as 0

    Returns
    -------
    (..., chains, users), the weights W
    """
    # Equal norms, so that a weak user is not taken for a rounding error.
    unit = ratio(own, np.linalg.norm(own, axis=-2, keepdims=True))
    return adjoint(np.linalg.pinv(unit, rtol=rounding))


def _lmmse_weights(effective: Complexes, noise: Floats) -> Complexes:
    """The linear minimum mean squared error (LMMSE) combiner is ``W = (G Gᴴ + R)⁻¹ G``.

    The model is ``y_q = G s + η``, with uncorrelated symbols s of unit power, and noise η of
    diagonal covariance R. By the matrix inversion lemma ``W = R⁻¹ G (I + Gᴴ R⁻¹ G)⁻¹``, so the
    matrix to invert has only a row for each transmitter.

    Parameters
    ----------
    effective : (..., chains, transmitters), ``G = D_α √p H_b``
    noise : (..., chains), the diagonal of R, which is 0 on a chain that is off

    Returns
    -------
    (..., chains, transmitters), the weights W
    """
    whitened = effective * ratio(np.ones(()), noise)[..., None]
    return whitened @ _loaded_inverse(adjoint(effective) @ whitened)


@dataclass(frozen=True)
class CombinerOutput:
    """A combiner's output is split into signal and noise, as arrays of (..., users).

    Attributes
    ----------
    gain : the complex gain on the user's own symbol
    linear_rest : the power of other transmitters and of thermal noise
    added : the power of quantization noise, and of inter-symbol interference
    """

    gain: Complexes
    linear_rest: Floats
    added: Floats

    @property
    def sinr(self) -> Floats:
        """Each user's SINR is ``|gain|² / (linear_rest + added)``, as a linear ratio."""
        return ratio(abs2(self.gain), self.linear_rest + self.added)

    @property
    def rates(self) -> Floats:
        """Each user's rate is ``log₂(1 + SINR)``, in bit/s/Hz."""
        return _bits(self.sinr)

    def scaled(self, factor: Complexes) -> "CombinerOutput":
        """Returns the output after multiplying it by ``factor``, of (..., users)."""
        power = abs2(factor)
        return CombinerOutput(self.gain * factor, self.linear_rest * power, self.added * power)


@dataclass(frozen=True)
class QuantizedChannel:
    """A quantized channel is a channel together with the ADCs that it passes through.

    It follows the additive quantization noise model (AQNM) of the paper's section "Quantization
    Model": ``y_q = D_α (√p H_b s + n) + n_q``, where ``α = 1 − β``. The quantization noise ``n_q``
    is uncorrelated with the input, and has the variance ``α β σ²_y`` on each chain. All powers are
    in units of the thermal noise n.

    Attributes
    ----------
    channel : (..., chains, transmitters), ``√p H_b`` over the noise
    beta : (..., chains), each ADC's normalised error: 0 if it is unquantized, 1 if it is off
    users : how many of the transmitters are the cell's own; by default, all
    input_power : (chains,), of the time samples, if that is not ``1 + SNR``. With OFDM it is less,
        since the guard band holds only noise. Quantization noise is taken as white.
    leak : (chains, sources), interference that no combiner knows of
    missed : (chains,), the power that an estimated ``channel`` lacks; LMMSE takes it for noise
    driven : if gain control errs, each ADC's gain and distortion, in place of ``α`` and ``α β``
    """

    channel: Complexes
    beta: Floats
    users: int | None = None
    input_power: Floats | None = None
    leak: Complexes | None = None
    missed: Floats | float = 0.0
    driven: tuple[Floats, Floats] | None = None

    @cached_property
    def alpha(self) -> Floats:
        """Each ADC's gain is ``α = 1 − β``, of (..., chains)."""
        return 1 - self.beta if self.driven is None else self.driven[0]

    @cached_property
    def distortion(self) -> Floats:
        """Each ADC adds quantization noise of the power ``α β σ²_y``, of (..., chains)."""
        return (self.alpha * self.beta if self.driven is None else self.driven[1]) * self.variance

    @cached_property
    def variance(self) -> Floats:
        """Each chain's input has the variance ``σ²_y``, which is ``1 + SNR`` unless given."""
        return 1 + abs2(self.channel).sum(axis=-1) if self.input_power is None else self.input_power

    @property
    def _is_single(self) -> bool:
        return self.input_power is not None and self.channel.dtype == np.complex64

    @property
    def _stays_single(self) -> bool:
        return self._is_single and self.variance.max() < _MOST_IN_SINGLE

    @cached_property
    def effective(self) -> Complexes:
        """The effective channel is ``D_α √p H_b``, of (..., chains, transmitters).

        Subcarriers stay in single precision where that is enough.
        """
        alpha = self.alpha.astype(np.complex64 if self._stays_single else float)
        return alpha[..., None] * self.channel

    @cached_property
    def noise(self) -> Floats:
        """Thermal and quantization noise have the covariance ``D_α² + D_α D_β diag(σ²_y)``.

        The result is the diagonal of that ``R_ηη``, of (..., chains). The power that an estimate
        has ``missed`` counts as thermal noise.
        """
        return self.alpha**2 * (1 + self.missed) + self.distortion

    def weights(self, combiner: CombinerName) -> Complexes:
        """A combiner's weights W are such that ``Wᴴ y_q`` estimates the users' symbols.

        MRC and zero forcing know the cell's own users; LMMSE knows every transmitter. Chains that
        are off get no weight.

        Parameters
        ----------
        combiner : ``mrc``, ``zf`` or ``lmmse``

        Returns
        -------
        (..., chains, users), with no particular gain on each user
        """
        if combiner == "mrc":
            return _mrc_weights(self.effective[..., : self.users])
        effective = self.effective.astype(complex, copy=False)
        if combiner == "zf":
            rounding = 1e-5 if self._is_single else 1e-10
            return _zero_forcing_weights(effective[..., : self.users], rounding)
        return _lmmse_weights(effective, self.noise)[..., : self.users]

    def rates(self, combiner: CombinerName) -> Floats:
        """Returns the (..., users) rates in bit/s/Hz, when ``combiner`` knows this very channel."""
        if combiner == "lmmse" and self._stays_single:
            sinr = self._lmmse_sinr()
            if sinr is not None:
                return _bits(sinr)
        return self.combined(self.weights(combiner)).rates

    def _lmmse_sinr(self) -> Floats | None:
        """Computes LMMSE's SINR without weights, or None if single precision is not enough.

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

    def combined(self, weights: Complexes) -> CombinerOutput:
        """Applies a combiner to this channel, whatever channel it was made for.

        With the effective channel's columns ``g_j``, user k has the gain ``w_kᴴ g_k``. Its
        interference is ``Σ_{j≠k} |w_kᴴ g_j|²``, its thermal noise ``Σ_i |w_ik|² α_i²``, and its
        quantization noise ``Σ_i |w_ik|² α_i β_i σ²_i``.

        Parameters
        ----------
        weights : (..., chains, users), with the columns ``w_k``
        """
        rows = _scaled_adjoint(weights, np.ones(weights.shape[-2]))
        through = (rows @ self.effective).astype(complex, copy=False)
        others = (abs2(through) * (1 - np.eye(*through.shape[-2:]))).sum(axis=-1)
        noises = np.stack(np.broadcast_arrays(self.alpha**2, self.distortion), axis=-1)
        real = rows.real.dtype
        passed = np.square(rows.view(real)) @ noises.repeat(2, -2).astype(real)
        added = passed[..., 1].astype(float)
        if self.leak is not None:
            added += abs2(_times(rows, self.alpha[:, None] * self.leak)).sum(axis=-1)
        return CombinerOutput(_diagonal(through), others + passed[..., 0], added)


@dataclass(frozen=True)
class Equaliser:
    """An equaliser is a combiner that is scaled to what the receiver takes for unit gain.

    The scaling also keeps float32 within range.

    Attributes
    ----------
    matrix : (..., chains, users), complex64, to multiply the ADCs' levels by
    linear : the same for the ADCs' inputs, if those had gain α and added no noise
    predicted : the AQNM's account of the output
    """

    matrix: Complexes
    linear: Complexes
    predicted: CombinerOutput

    @classmethod
    def of(
        cls, name: CombinerName, seen: QuantizedChannel, estimated: QuantizedChannel | None = None
    ) -> "Equaliser":
        """Makes the equaliser for a channel.

        Parameters
        ----------
        name : ``mrc``, ``zf`` or ``lmmse``
        seen : the true channel, from which the output is predicted
        estimated : the channel estimate, from which the weights are made; by default, the truth
        """
        known = seen if estimated is None else estimated
        weights = known.weights(name)
        combined = seen.combined(weights)
        gain = combined.gain
        if estimated:
            gain = np.vecdot(weights.mT, estimated.effective[..., : weights.shape[-1]].mT)
        to_unit = ratio(np.ones(()), gain.astype(complex))
        matrix = weights.conj() * to_unit[..., None, :].astype(weights.dtype)
        matrix = matrix.astype(np.complex64, copy=False)
        linear = seen.alpha[..., None].astype(np.float32) * matrix
        return cls(matrix, linear, combined.scaled(to_unit))

    def __getitem__(self, row: int) -> "Equaliser":
        """Returns one of several equalisers that were made along a first axis."""
        predicted = CombinerOutput(*(part[row] for part in vars(self.predicted).values()))
        return Equaliser(self.matrix[row], self.linear[row], predicted)
