"""The sparse estimator against least squares, on random links."""

import numpy as np
import pytest

from beambits.baseband.estimators import least_squares, sparse
from beambits.baseband.pilots import Pilots
from beambits.scenario.numerology import Numerology


def errors(rng, grid, pilots, beams):
    """Each estimator's squared error, for paths of random delays, directions and strength."""

    def gaussian(shape):
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)

    spread_s = rng.choice([3e-9, 1e-8, 3e-8, 1e-7])
    delay_s = rng.exponential(spread_s, (pilots.users, rng.choice([1, 3, 12])))
    gain = np.exp(-delay_s / spread_s / 2) * gaussian(delay_s.shape)
    gain *= 10 ** rng.uniform(-0.25, 1.75) / np.linalg.norm(gain, axis=1, keepdims=True)
    waves = np.exp(2j * np.pi * rng.random((*delay_s.shape, 1)) * np.arange(beams))
    turns = np.exp(-2j * np.pi * grid.frequencies_hz[:, None, None] * delay_s)
    channel = np.einsum("fup,upb->fub", gain * turns, np.fft.fft(waves, norm="ortho"))
    raw = channel[pilots.tones, np.arange(pilots.users)[:, None]]
    raw = (raw + gaussian(raw.shape) / np.sqrt(pilots.gain)).astype("c8")
    noise = np.full(beams, 1 / pilots.gain)
    estimates = (method(raw, noise, pilots, grid)[0] for method in (sparse, least_squares))
    return [np.sum(abs(estimate - channel) ** 2) for estimate in estimates]


def test_sparse_is_no_worse_than_least_squares():
    """With one tone and no empty beam the two are the same, but for chance: hence the 2%."""
    rng = np.random.default_rng(0)
    for link in range(60):
        subcarriers = 12 * int(rng.choice([1, 1, 2, 3, 4, 8, 16]))
        pilots = Pilots(int(rng.choice([2, 4, 8, 12])), int(rng.choice([1, 2, 4])), subcarriers)
        grid = Numerology.fitting(subcarriers, 120e3)
        ours, theirs = errors(rng, grid, pilots, rng.choice([8, 32, 64]))
        assert ours < 1.02 * theirs, (link, pilots)


@pytest.mark.parametrize("nulls", [(), (-700, 0, 1)])
def test_a_wide_band_is_estimated_in_parts(nulls, rng):
    grid = Numerology.fitting(2003, 30e3, nulls)
    ours, theirs = errors(rng, grid, Pilots(3, 1, 2003), 8)
    assert ours < theirs / 4
