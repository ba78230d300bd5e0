"""The paper's theorems and their limits, against Monte Carlo."""

import numpy as np
import pytest

from beambits.analysis import ergodic
from by_hand import normal

SNR, ALPHA = np.array([0.02, 0.3, 1.5]), 0.8825


@pytest.mark.parametrize("paths", [0.7, 6.0])
@pytest.mark.parametrize("other_cells", [[], [2.0, 0.5]], ids=["theorem 1", "theorem 2"])
def test_theorems_are_the_ratio_of_monte_carlo_means(rng, paths, other_cells):
    snr, draws, chains = np.array([*SNR, *other_cells]), 60_000, 20
    count = np.maximum(rng.poisson(paths, (draws, 1, len(snr))), 1)
    g = normal(rng, draws, chains, len(snr)) * (
        rng.random((draws, chains, len(snr))).argsort(1) < count
    )
    cross, power = np.mean(np.abs(g.conj().swapaxes(1, 2) @ g) ** 2, axis=0), np.abs(g) ** 2
    quantization = np.mean(np.sum(power * (1 + power @ snr)[..., None], axis=1), axis=0)
    signal = ALPHA * snr * np.diag(cross)
    rest = (
        ALPHA * (cross @ snr + power.sum(axis=1).mean(axis=0)) - signal + (1 - ALPHA) * quantization
    )
    closed = ergodic.ergodic_rate(SNR, ALPHA, paths, chains, sum(other_cells))
    np.testing.assert_allclose(closed, np.log2(1 + signal / rest)[:3], rtol=0.025)


def test_limits_are_theorem_1_at_large_arguments():
    rate, big = ergodic.ergodic_rate, 1e12
    pairs = [
        (ergodic.many_paths_rate(SNR, ALPHA, 30, 64), rate(SNR, ALPHA, 30, 64)),
        (ergodic.infinite_resolution_rate(SNR, 2, 64), rate(SNR, 1 - 1 / big, 2, 64)),
        (ergodic.infinite_resolution_rate(SNR, 2), rate(SNR, 1 - 1 / big, 2, big)),
        (ergodic.infinite_power_rate(SNR, ALPHA, 2, 64), rate(SNR * big, ALPHA, 2, 64)),
        (ergodic.infinite_power_rate(SNR, ALPHA, 2), rate(SNR * big, ALPHA, 2, big)),
        (
            ergodic.many_paths_infinite_power_rate(SNR, ALPHA, 30, 64),
            rate(SNR * big, ALPHA, 30, 64),
        ),
        (ergodic.power_scaling_rate(SNR, ALPHA, 0.2), rate(SNR / big, ALPHA, 0.2 * big, big)),
    ]
    for limit, approached in pairs:
        np.testing.assert_allclose(limit, approached, rtol=1e-6)
