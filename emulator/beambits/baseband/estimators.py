"""Channel estimators extend least-squares estimates on pilot tones to every subcarrier.

Each estimator takes ``raw`` of (users, tones, beams), and the variance ``noise`` of (beams,) of its
errors, which includes quantization. It returns the channel of (subcarriers, users, beams), and the
variance of (users, beams) that it expects of its own error. Variances are in units of the thermal
noise. ``pilots`` says which tones are whose, and ``grid`` is the OFDM numerology, or None on a
narrowband link.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from beambits.base.arrays import Complexes, Floats, Ints, abs2
from beambits.base.threads import map_on_threads
from beambits.baseband.pilots import Pilots
from beambits.baseband.timing import find_timing, turned, window
from beambits.frontend.detector import mean_power
from beambits.frontend.tiles import Tiled
from beambits.scenario.numerology import Numerology

_POWERS = 16  # The powers that a beam is taken to choose from, beside 0.
_FAINTEST_BEAM = 2.0  # Over the noise. A fainter one is taken to be empty.
_ROUNDS = 30  # Of expectation-maximisation.
_FALLS_OFF = 8, 4  # Nepers a prefix, of the power expected before the strongest path and after.
_FAINTEST_MODE = 1e-7  # Of the strongest.
_FEW_TONES = 32
_NARROW_WIDTHS = 2.0 ** np.arange(-9, 1)  # In the band's resolution of delays.
_POWER_FACTORS = np.array([0, 0.1, 0.3, 1, 3, 10])  # Times a beam's measured power.
_BETTER_FIT = 0.5  # Nepers, by which a wider profile must be more likely.
_MOST_AT_ONCE, _PART = 1584, 800  # Subcarriers.
_FEWEST_FOR_THREADS = 2**15  # Values of one user.


def least_squares(
    raw: Complexes, noise: Floats, pilots: Pilots, grid: Numerology | None
) -> tuple[Complexes, Floats]:
    """The least-squares estimator interpolates linearly between a user's tones.

    At a share t of the way from one tone to the next, ``ĥ = (1 − t) raw_m + t raw_(m+1)``, whose
    noise has the variance ``((1 − t)² + t²) noise``. Each user's mean delay is undone first and
    restored afterwards, since it turns the phase from tone to tone. The module's docstring gives
    the arguments and results.
    """
    if grid is None or pilots.comb == 1:
        return _interpolated(raw, noise, pilots)
    tones = grid.bins[pilots.tones]
    timed = [
        (own, bins, find_timing(own, noise, bins, grid, pilots.comb).mean)
        for own, bins in zip(raw, tones, strict=True)
    ]
    early = np.array([turned(own, bins, grid, -delay) for own, bins, delay in timed])
    channel, error = _interpolated(early, noise, pilots)
    for user, (*_, delay) in enumerate(timed):
        channel[:, user] = turned(channel[:, user], grid.bins, grid, delay)
    return channel, error


def _interpolated(raw: Complexes, noise: Floats, pilots: Pilots) -> tuple[Complexes, Floats]:
    place = (np.arange(pilots.subcarriers)[:, None] - pilots.tones[:, 0]) / pilots.comb
    place = np.clip(place, 0, raw.shape[1] - 1)
    below = np.floor(place).astype(int)
    user = np.arange(len(raw))
    share = (place - below)[..., None].astype(raw.real.dtype)
    channel = raw[user, below] * (1 - share) + raw[user, np.ceil(place).astype(int)] * share
    return channel, np.outer(np.mean(share**2 + (1 - share) ** 2, axis=0), noise)


def sparse(
    raw: Complexes, noise: Floats, pilots: Pilots, grid: Numerology | None
) -> tuple[Complexes, Floats]:
    """The sparse estimator is the posterior mean, under a prior learnt from each user's pilots.

    Across beams, each is Gaussian with a power from a list that starts at 0, and the share of
    beams at each power is learnt. So beams that look empty are shrunk to almost nothing. Across
    frequency, all of a user's beams have one profile of power over delay, which is learnt too.

    The work grows as the cube of the subcarriers, so a wide band is estimated in parts.
    """
    if grid and grid.subcarriers > _MOST_AT_ONCE and _PART // pilots.comb > _FEW_TONES:
        return _in_parts(raw, noise, pilots, grid)
    users, _, beams = raw.shape
    channel = np.empty((pilots.subcarriers, users, beams), dtype=raw.dtype)

    def estimate(user: int) -> Floats:
        coefficients, strengths, shapes = _modes(
            raw[user], noise, grid, pilots.comb, user % pilots.comb
        )
        shrink = _shrinkage(abs2(coefficients) / noise, strengths, noise)
        np.matmul(shapes, coefficients * shrink, out=channel[:, user])
        return shrink.sum(axis=0) * noise / raw.shape[1]

    each = map_on_threads if raw[0].size >= _FEWEST_FOR_THREADS else map
    return channel, np.array(list(each(estimate, range(users))))


def _in_parts(
    raw: Complexes, noise: Floats, pilots: Pilots, grid: Numerology
) -> tuple[Complexes, Floats]:
    """Applies :func:`sparse` to equal parts of the band. The last overlaps the one before it."""
    comb, tones = pilots.comb, raw.shape[1]
    each = _PART // comb
    channel = np.empty((grid.subcarriers, len(raw), len(noise)), dtype=raw.dtype)
    errors = []
    for first in [*range(0, tones - each, each), tones - each]:
        is_last = first + each == tones
        subcarriers = slice(first * comb, None if is_last else (first + each) * comb)
        part = grid.part(subcarriers)
        own_pilots = replace(pilots, subcarriers=part.subcarriers)
        channel[subcarriers], error = sparse(raw[:, first : first + each], noise, own_pilots, part)
        errors.append(error)
    return channel, np.mean(errors, axis=0)


def sparse_behind(
    tiles: Tiled,
    beams: Ints,
    raw: Complexes,
    noise: Floats,
    pilots: Pilots,
    grid: Numerology | None,
) -> tuple[Complexes, Floats]:
    """Applies :func:`sparse` behind tiles, where paths are sparse only in the whole array's DFT.

    ``beams``, of (beams,), says which of the beams of ``tiles`` the last axis of ``raw`` holds.
    Beams that were not received count as 0. A path then shows on several beams of the DFT, and so
    does the noise, in the same proportion. Over that noise they all look alike, and shrink alike.
    """
    array = tiles.array
    size = array.size
    every = np.zeros((*raw.shape[:-1], size), dtype=raw.dtype)
    every[..., beams] = raw
    variance = tiles.power_to_dft(np.bincount(beams, noise, size).astype(float))
    observed = np.flatnonzero(variance > _FAINTEST_MODE * variance.max())
    scale = np.sqrt(variance[observed]).astype(raw.real.dtype)
    whitened = array.to_beams(tiles.to_antennas(every)).take(observed, axis=-1) / scale
    shrunk, errors = sparse(whitened, np.ones(len(observed)), pilots, grid)
    channel = np.zeros((*shrunk.shape[:-1], size), raw.dtype)
    channel[..., observed] = shrunk * scale
    all_errors = np.zeros((len(raw), size))
    all_errors[:, observed] = errors
    channel = tiles.to_beams(array.to_antennas(channel)).take(beams, axis=-1)
    return channel, tiles.power_from_dft(all_errors)[:, beams] * noise


def _shrinkage(energy: Floats, strengths: Floats, noise: Floats) -> Floats:
    """Computes the factor by which the posterior mean shrinks each coefficient.

    A beam of power p has the variance ``v = 1 + p · strength / noise`` in a mode, over the noise,
    and the Wiener factor ``1 − 1/v``. The result is the mean of that factor over the posterior of
    p. The prior of p is learnt from all beams by expectation-maximisation.

    Parameters
    ----------
    energy : (modes, beams), each coefficient's squared size over the noise
    strengths : (modes,), each mode's variance on a beam of unit power
    noise : (beams,), the variance of a coefficient's error

    Returns
    -------
    (modes, beams), from 0 to 1
    """
    least = _FAINTEST_BEAM * noise.min() / strengths.max()
    most = max(2 * (energy.sum(axis=0) * noise).max() / strengths.sum(), 4 * least)
    powers = np.append(0, np.geomspace(least, most, _POWERS))
    # The variance of each mode of each beam over the noise, for each power.
    variance = powers[:, None, None].astype(np.float32) * np.outer(strengths, 1 / noise).astype("f")
    variance += 1
    terms = np.log(variance)
    terms += energy.astype(np.float32) / variance
    cost = terms.sum(axis=1, dtype=float)
    likelihood = np.exp(cost.min(axis=0) - cost)
    shares = np.append(_POWERS, np.ones(_POWERS))
    for _ in range(_ROUNDS - 1):
        shares *= likelihood @ (1 / (shares @ likelihood)) / len(noise)
    posterior = shares[:, None] * likelihood / (shares @ likelihood)
    return np.einsum("pb,pmb->mb", posterior.astype(np.float32), 1 - 1 / variance)


def _modes(
    raw: Complexes, noise: Floats, grid: Numerology | None, comb: int, first: int
) -> tuple[Complexes, Floats, Complexes]:
    """Splits one user's (tones, beams) into modes over frequency that are uncorrelated.

    Returns the (modes, beams) coefficients, each mode's variance on a beam of unit power, and
    each mode's (subcarriers, modes) shape.
    """
    if grid is None:
        return raw, np.ones(1), np.ones((1, 1), dtype=complex)
    delays, basis, at_tones, at_subcarriers = _delay_space(grid, comb, first)
    bins = grid.bins[first::comb][: len(raw)]
    timing = find_timing(raw, noise, bins, grid, comb)
    within = turned(basis.T, bins, grid, -timing.start).T @ raw
    # Power over delay, from the beams that stand out from the noise.
    excess = np.maximum(mean_power(within) / noise - 1, 0) + 1e-6
    weight = excess / (1 + excess) / (noise * (1 + excess))
    by_delay = at_tones.conj().T.astype(raw.dtype) @ within
    profile = (abs2(by_delay) / len(raw) - noise) @ weight
    # What does not clear its own scatter is replaced by a profile that falls off from the peak.
    scatter = np.linalg.norm(weight * noise)
    late = (timing.start + delays - timing.peak) / grid.prefix
    usual = np.exp(-np.abs(late) * np.where(late < 0, *_FALLS_OFF))
    profile = np.maximum(profile - 2 * scatter, 0) + scatter * usual
    profile = profile / profile.sum() + 1e-6

    weighted = at_tones * profile
    strengths, vectors = np.linalg.eigh(weighted @ at_tones.conj().T)
    kept = strengths > _FAINTEST_MODE * strengths[-1]
    strengths, vectors = strengths[kept], vectors[:, kept]
    if len(raw) <= _FEW_TONES:
        learnt = turned(basis.conj().T @ vectors, bins, grid, timing.start)
        to_beat = _misfit(raw, noise, strengths, learnt)
        if narrow := _narrow_modes(raw, noise, grid, bins, timing.mean, to_beat):
            return narrow
    shapes = at_subcarriers @ (weighted.conj().T @ vectors / strengths).astype(np.complex64)
    coefficients = vectors.conj().T.astype(raw.dtype) @ within
    return coefficients, strengths, turned(shapes, grid.bins, grid, timing.start)


def _narrow_modes(
    raw: Complexes, noise: Floats, grid: Numerology, bins: Ints, delay: float, to_beat: float
) -> tuple[Complexes, Floats, Complexes] | None:
    """The results of :func:`_modes` for the narrow profile that fits best, if it beats ``to_beat``.

    A profile that is learnt from few tones is as wide as their resolution, however short the
    channel. It then takes neighbouring subcarriers to be unrelated, and shrinks those without a
    pilot to nothing. So profiles ``exp(−|τ − τ₀| / w)`` are tried too, whose correlation over k
    subcarriers is ``exp(−j 2π k τ₀ / N) / (1 + (2π k w / N)²)``. Where the tones cannot tell the
    profiles apart, as one tone cannot, the narrowest is taken. ``delay`` is near τ₀.
    """
    if len(bins) > 1:  # The turn of the phase from tone to tone gives the rest of the delay.
        early = turned(raw, bins, grid, -delay) / np.sqrt(noise)
        turn = np.angle(np.vdot(early[:-1], early[1:]))
        delay -= turn * grid.fft_size / (2 * np.pi * np.diff(bins).mean())

    def correlation(rows: Ints, width: float) -> Complexes:
        apart = 2 * np.pi * np.subtract.outer(rows, bins) / grid.fft_size
        turns: Complexes = np.exp(-1j * apart * delay)
        return turns / (1 + (apart * width) ** 2)

    best = None
    for width in grid.resolution * _NARROW_WIDTHS:
        strengths, vectors = np.linalg.eigh(correlation(bins, width))
        kept = strengths > _FAINTEST_MODE * strengths[-1]
        strengths, vectors = strengths[kept], vectors[:, kept]
        misfit = _misfit(raw, noise, strengths, vectors)
        if misfit < to_beat + (_BETTER_FIT if best is None else -_BETTER_FIT):
            to_beat, best = misfit, (width, strengths, vectors)
    if best is None:
        return None
    width, strengths, vectors = best
    shapes = correlation(grid.bins, width) @ vectors / strengths
    return vectors.conj().T.astype(raw.dtype) @ raw, strengths, shapes.astype(raw.dtype)


def _misfit(raw: Complexes, noise: Floats, strengths: Floats, vectors: Complexes) -> float:
    """The negative log-likelihood of (tones, beams) under some modes, up to a constant.

    ``vectors`` is (tones, modes), and orthonormal. Each beam takes the power that fits it best.
    """
    coefficients = vectors.conj().T @ raw
    outside = (abs2(raw - vectors @ coefficients) / noise).sum()
    measured = abs2(raw).sum(axis=0) / strengths.sum() / noise
    variance = 1 + _POWER_FACTORS[:, None, None] * np.outer(strengths, measured)
    cost = (np.log(variance) + abs2(coefficients) / noise / variance).sum(axis=1)
    return float(cost.min(axis=0).sum() + outside)


@cache
def _delay_space(
    grid: Numerology, comb: int, first: int
) -> tuple[Floats, Complexes, Complexes, Complexes]:
    """Lists the delays that a path may have, in samples from its user's timing.

    The user sends on every ``comb``-th subcarrier from ``first``. The results are the delays; an
    orthonormal (dimensions, tones) basis of all that they can give; and their responses in that
    basis and on every subcarrier, with a column for each delay.
    """
    delays = np.arange(-grid.resolution, window(grid, comb) + grid.resolution, grid.resolution / 2)
    at_subcarriers = np.exp(-2j * np.pi * np.outer(grid.bins, delays) / grid.fft_size)
    at_tones = at_subcarriers[first::comb][: grid.subcarriers // comb]
    vectors, sizes, _ = np.linalg.svd(at_tones, full_matrices=False)
    basis = vectors[:, sizes**2 > _FAINTEST_MODE * sizes[0] ** 2].conj().T
    return (
        delays,
        basis.astype(np.complex64),
        basis @ at_tones,
        at_subcarriers.astype(np.complex64),
    )
