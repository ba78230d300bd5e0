"""What the receiver learns of interference, against the covariance's own eigenvectors."""

import numpy as np
import pytest

from beambits.baseband.interference import Interference
from beambits.baseband.modulation import complex_normal


@pytest.mark.parametrize("samples", [12, 200])
def test_the_sources_are_the_strongest_eigenvectors_however_few_the_samples(samples, rng):
    sources = 9 * complex_normal(rng, (samples, 2)) @ complex_normal(rng, (2, 40))
    residual = sources + complex_normal(rng, (samples, 40))
    found = Interference.learn(residual, samples, np.ones(40))
    powers, vectors = np.linalg.eigh(residual.T.astype(complex) @ residual.conj() / samples)
    assert found.powers == pytest.approx(powers[:-3:-1])
    overlap = np.abs(found.directions.conj().T @ vectors[:, :-3:-1])
    assert overlap == pytest.approx(np.eye(2), abs=1e-6)
