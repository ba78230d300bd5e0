"""The noise model's rates, against whole-matrix algebra."""

import numpy as np
import pytest

from beambits.analysis.aqnm import rates
from beambits.analysis.capacity import capacity
from by_hand import covariances, normal


@pytest.fixture
def channel(rng):
    return normal(rng, 6, 3)


BETA = np.array([0.3634, 0.1175, 0.03454, 0.3634, 0.0, 0.1175])


@pytest.mark.parametrize("users", [3, 2], ids=["one cell", "with an interferer"])
@pytest.mark.parametrize("combiner", ["mrc", "zf", "lmmse"])
def test_rates_match_whole_matrix_algebra(channel, combiner, users):
    seen, noise = covariances(channel, BETA)
    own = seen[:, :users]
    weights = {
        "mrc": own,
        "zf": own @ np.linalg.inv(own.conj().T @ own),
        "lmmse": np.linalg.solve(seen @ seen.conj().T + noise, own),
    }[combiner]
    signal = np.abs(np.diag(weights.conj().T @ own)) ** 2
    total = np.diag(weights.conj().T @ (seen @ seen.conj().T + noise) @ weights).real
    ours = rates(channel, BETA, combiner, users)
    np.testing.assert_allclose(ours, np.log2(total / (total - signal)))


@pytest.mark.parametrize("combiner", ["mrc", "zf", "lmmse"])
def test_a_chain_that_is_off_is_as_good_as_absent(channel, combiner):
    channel[1:, 2] = 0  # This user is on chain 0 alone.
    beta = np.concatenate([[1.0], BETA[1:]])
    ours = rates(channel, beta, combiner)
    without = rates(channel[1:, :2], beta[1:], combiner)
    np.testing.assert_allclose(ours, [*without, 0], atol=1e-12)
    assert capacity(channel, beta) == pytest.approx(capacity(channel[1:], beta[1:]))
