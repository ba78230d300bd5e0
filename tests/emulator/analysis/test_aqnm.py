import numpy as np
import pytest
from scipy import optimize

from beambits.allocation.mmsqe import real_bits
from beambits.analysis import ergodic
from beambits.analysis.aqnm import rates
from beambits.analysis.capacity import capacity, gmi, low_snr_capacity, rev_mmsqe_capacity


def normal(rng, *shape):
    return rng.normal(scale=np.sqrt(0.5), size=(*shape, 2)).view(complex)[..., 0]


@pytest.fixture
def channel(rng):
    return normal(rng, 6, 3)


BETA = np.array([0.3634, 0.1175, 0.03454, 0.3634, 0.0, 0.1175])


def covariances(channel, beta):
    """D_α H and R_ηη as whole matrices."""
    alpha = np.diag(1 - beta)
    quantization = alpha @ np.diag(beta * (1 + np.diag(channel @ channel.conj().T).real))
    return alpha @ channel, alpha @ alpha + quantization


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
