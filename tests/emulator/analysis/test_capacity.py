"""Capacity and mutual information, against the paper's printed forms."""

import numpy as np
import pytest
from scipy import optimize

from beambits.allocation.mmsqe import real_bits
from beambits.analysis.capacity import capacity, gmi, low_snr_capacity, rev_mmsqe_capacity
from by_hand import covariances, normal


@pytest.fixture
def channel(rng):
    return normal(rng, 6, 3)


BETA = np.array([0.3634, 0.1175, 0.03454, 0.3634, 0.0, 0.1175])


def test_capacity_is_the_printed_determinant(channel):
    seen, noise = covariances(channel, BETA)
    printed = np.log2(np.linalg.det(np.eye(6) + np.linalg.inv(noise) @ seen @ seen.conj().T).real)
    assert capacity(channel, BETA) == pytest.approx(printed)


def test_the_low_snr_form_is_the_limit_of_capacity(channel):
    weak = channel * 1e-3
    snr = np.sum(np.abs(weak) ** 2, axis=1)
    assert low_snr_capacity(snr, BETA) == pytest.approx(capacity(weak, BETA), rel=1e-4)


def test_proposition_4_is_the_printed_closed_form(rng):
    snr, budget = 10 ** rng.normal(-2, 1.5, 20), 1
    norms = np.sqrt(snr)
    clipped = np.minimum(
        20.0**-2 * norms ** (-4 / 3) * np.sum(norms ** (2 / 3)) ** 2, 2 ** (2 * budget)
    )
    beta = np.pi * np.sqrt(3) * 2.0 ** -(2 * budget + 1) * clipped
    printed = np.log2(1 + np.sum((1 - beta) * snr / (1 + beta * snr)))
    assert rev_mmsqe_capacity(snr, budget) == pytest.approx(printed)


def test_gmi_matches_kappa_from_samples(rng, channel):
    seen, noise = covariances(channel, BETA)
    symbols = normal(rng, 3, 400_000)
    received = seen @ symbols + np.sqrt(np.diag(noise))[:, None] * normal(rng, 6, 400_000)
    weights = seen + 0.3 * normal(rng, 6, 3)
    output = weights.conj().T @ received
    kappa = np.abs(np.mean(output * symbols.conj(), 1)) ** 2 / np.mean(np.abs(output) ** 2, 1)
    np.testing.assert_allclose(gmi(channel, BETA, weights), np.log2(1 / (1 - kappa)), rtol=0.02)
    assert (gmi(channel, BETA) >= gmi(channel, BETA, weights)).all()


def test_proposition_2_rev_mmsqe_maximises_gmi_at_low_snr(channel):
    weak = channel * 1e-3
    found = optimize.minimize(
        lambda bits: -1e7 * gmi(weak, np.pi * np.sqrt(3) / 2 * 4.0**-bits).sum(),
        np.full(6, 3.0),
        constraints={"type": "ineq", "fun": lambda bits: 6 * 2**3 - np.sum(2**bits)},
        tol=1e-10,
    )
    np.testing.assert_allclose(found.x, real_bits(np.sum(np.abs(weak) ** 2, axis=1), 3), atol=2e-3)
