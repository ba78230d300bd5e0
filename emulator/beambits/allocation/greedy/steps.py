"""The users' SINRs as they are, and after a change of any one chain's bits, for each combiner.

Under the AQNM, chain i gives ``y_i = h_i s + n_i`` once it is divided by its ADC's gain α, with
noise of the power ``ν_i = 1 + σ²_i β / α``. A change of its bits changes only its own α and ν. That
is a change of rank one in each combiner, so one pass prices the steps of all chains.

Each function takes the ADCs ``now``, and for each kind of step the ADCs that every chain would then
have. It returns the SINRs now, as (rows, subcarriers, users, 1), and for each kind of step those
that each chain's own step would leave, as (rows, subcarriers, users, chains).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from beambits.allocation.greedy.problem import Objective, Problem
from beambits.base.arrays import Array, Complexes, Floats, Ints, abs2, ratio

_RIDGE = 1e-11  # Keeps zero forcing's inverse finite.
_SINGULAR = 1e-7  # What is left of a unit channel beside the others', when it cannot be told apart.


class Adcs(NamedTuple):
    """Each chain's squared gain α², which is 0 if it is off, and its ν; as (rows, 1, 1, chains)."""

    weight: Floats
    noise: Floats

    @classmethod
    def at(cls, bits: Ints, problem: Problem, objective: Objective) -> "Adcs":
        alpha, distortion = objective.adcs
        noise = problem.noise + problem.input_power * distortion[bits]
        return cls((alpha**2)[bits][:, None, None], noise[:, None, None])


Sinrs = tuple[Floats, list[Floats]]


def mrc(problem: Problem, now: Adcs, steps: Sequence[Adcs]) -> Sinrs:
    """Maximum-ratio combining, in single precision.

    With ``g_kj = Σ_i α_i² h_ik* h_ij``, user k has the SINR
    ``g_kk² / (Σ_{j≠k} |g_kj|² + Σ_i α_i⁴ ν_i |h_ik|²)``. A step adds ``Δ(α²) h_ik* h_ij`` to g.
    """
    gains, users = problem.gains, problem.users
    own_power = problem.power[:, :, :users]
    others_power = problem.power.sum(axis=2, keepdims=True) - own_power
    matched = gains[:, :, :users].conj()
    weight, noise = (each.astype(np.float32) for each in (now.weight, now.weight**2 * now.noise))

    cross = (matched * weight) @ gains.mT
    gain = np.diagonal(cross, axis1=2, axis2=3).real[..., None].copy()
    cross[:, :, range(users), range(users)] = 0
    rest = abs2(cross).sum(axis=3, keepdims=True) + own_power @ noise.mT
    overlap = (matched * (cross.conj() @ gains)).real
    least_rest = np.maximum(1e-6 * rest, 1e-37)  # Less would be rounding error.

    after = []
    for step in steps:
        more_weight = (step.weight - now.weight).astype(np.float32)
        more_noise = (step.weight**2 * step.noise).astype(np.float32) - noise
        new_rest = (others_power * more_weight**2 + more_noise) * own_power
        new_rest += overlap * (2 * more_weight)
        new_rest += rest
        sinr = np.square(own_power * more_weight + gain)
        sinr /= np.maximum(new_rest, least_rest, out=new_rest)
        after.append(sinr)
    return gain**2 / np.maximum(rest, 1e-37), after


def lmmse(problem: Problem, now: Adcs, steps: Sequence[Adcs]) -> Sinrs:
    """Linear MMSE combining, which knows every transmitter.

    With ``A = (I + Hᴴ D H)⁻¹`` and ``d_i = 1 / ν_i``, user k has the SINR ``1 / A_kk − 1``. By
    Sherman and Morrison, a step lowers A by ``Δd z zᴴ / (1 + Δd h_i z)``, where ``z = A h_iᴴ``.
    """
    gains, users = problem.gains.astype(complex), problem.users
    matched = gains.conj()
    precision = (now.weight > 0) / now.noise
    gram = (matched * precision) @ gains.mT
    inverse = np.linalg.inv(gram + np.eye(gram.shape[-1]) * (1 + 1e-14 * gram.real))
    direction = inverse @ matched
    leverage = (gains * direction).real.sum(axis=2, keepdims=True)
    error = np.diagonal(inverse, axis1=2, axis2=3).real[..., :users, None]
    share = abs2(direction[:, :, :users])

    after = []
    for step in steps:
        more = (step.weight > 0) / step.noise - precision
        new_error = error - share * (more / np.maximum(1 + more * leverage, 1e-15))
        after.append(np.maximum(1 / new_error - 1, 0))
    return np.maximum(1 / error - 1, 0), after


def zero_forcing(problem: Problem, now: Adcs, steps: Sequence[Adcs]) -> Sinrs:
    """Zero forcing, which is least squares with the weights α².

    User k's SINR is 1 over the power of its error ``e = W n``, where n includes those who are not
    served. As in recursive least squares, a step adds ``κ z (n_i − h_i e)`` to e, with
    ``z = (Hᴴ D H)⁻¹ h_iᴴ`` and ``κ = Δ(α²) / (1 + Δ(α²) h_i z)``. If enough chains are on and
    still cannot separate the users, all get 0, so that the descent avoids that.
    """
    users = problem.users
    strength = problem.power[:, :, :users].sum(axis=3, keepdims=True, dtype=float)
    is_heard = strength > 0
    own = problem.gains[:, :, :users] / np.sqrt(np.where(is_heard, strength, 1))
    others = problem.gains[:, :, users:].astype(complex)

    gram = (own.conj() * now.weight) @ own.mT
    inverse = np.linalg.inv(gram + np.eye(users) * np.where(is_heard, _RIDGE, 1))
    separates = _diagonal(inverse).max(axis=2, keepdims=True) < 1 / _SINGULAR
    direction = inverse @ own.conj()
    leverage = (own * direction).real.sum(axis=2, keepdims=True)
    weights = direction * now.weight

    with_noise = weights * now.noise + (weights @ others.mT) @ others.conj()  # E[e n*]
    errors = with_noise @ weights.conj().mT  # E[e eᴴ]
    with_residual = with_noise - errors @ own.conj()  # E[e (n_i − h_i e)*]
    residual = now.noise + abs2(others).sum(axis=2, keepdims=True)  # E|n_i − h_i e|²
    residual = residual - (own * (with_noise + with_residual)).real.sum(axis=2, keepdims=True)
    unexplained = 1 - now.weight * leverage

    def sinr(error: Floats, is_valid: Array) -> Floats:
        return np.where(is_valid & (error > 0), strength / np.maximum(error, 1e-300), 0)

    after = []
    for step in steps:
        more_noise = np.where(step.weight > 0, step.noise - now.noise, 0)
        pivot = 1 + (step.weight - now.weight) * leverage
        gain = (step.weight - now.weight) / np.maximum(pivot, _SINGULAR)
        cross = (direction.conj() * (with_residual + more_noise * unexplained * weights)).real
        error = _diagonal(errors) + more_noise * abs2(weights) + 2 * gain * cross
        error += gain**2 * abs2(direction) * (residual + more_noise * unexplained**2)
        after.append(sinr(error, separates & (pivot > _SINGULAR)))
    found = sinr(_diagonal(errors), separates), after
    _with_too_few_chains(problem, now, steps, found)
    return found


def _with_too_few_chains(problem: Problem, now: Adcs, steps: Sequence[Adcs], sinrs: Sinrs) -> None:
    """Mends the rows that a step would leave with fewer chains than users, by trying each step."""
    is_on, users = now.weight[:, 0, 0] > 0, problem.users
    few = np.flatnonzero(is_on.sum(axis=1) <= users)
    if not few.size:
        return
    live = (~is_on[few]).argsort(axis=1, kind="stable")[:, :users]
    gains = problem.rows(few.tolist()).on(live).gains

    def on_live(adcs: Adcs) -> Floats:
        return np.take_along_axis(np.array(adcs)[:, few], live[None, :, None, None], axis=-1)

    sinrs[0][few, :, :, 0] = _least_squares(gains, users, Adcs(*on_live(now)))
    for step, after in zip(steps, sinrs[1], strict=True):
        for place, chain in enumerate(live.T):
            changed = np.where(np.arange(live.shape[1]) == place, on_live(step), on_live(now))
            after[few, :, :, chain] = _least_squares(gains, users, Adcs(*changed))


def _least_squares(gains: Complexes, users: int, adcs: Adcs) -> Floats:
    """The (rows, subcarriers, users) SINRs after the pseudo-inverse, as the receiver takes it."""
    effective = gains * np.sqrt(adcs.weight)
    own = effective[:, :, :users]
    weights = np.linalg.pinv(ratio(own, np.linalg.norm(own, axis=3, keepdims=True)).mT, rtol=1e-5)
    power = abs2(weights @ effective.mT)
    signal = np.diagonal(power, axis1=2, axis2=3).copy()
    power[:, :, range(users), range(users)] = 0
    return ratio(signal, power.sum(axis=3) + (abs2(weights) * adcs.weight * adcs.noise).sum(axis=3))


def _diagonal(matrices: Complexes) -> Floats:
    return np.diagonal(matrices, axis1=2, axis2=3).real[..., None]


STEPS: dict[str, Callable[[Problem, Adcs, Sequence[Adcs]], Sinrs]] = {
    "mrc": mrc,
    "lmmse": lmmse,
    "zf": zero_forcing,
}
"""The function for each combiner."""
