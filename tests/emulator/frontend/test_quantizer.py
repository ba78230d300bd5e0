"""The quantizers, against the paper's Table I and the textbook's steps."""

import numpy as np
import pytest

from beambits.frontend.quantizer import beta_table, lloyd_max, uniform


def test_lloyd_max_gives_table_i_and_the_high_resolution_law():
    table = [0.3634, 0.1175, 0.03454, 0.009497, 0.002499]
    np.testing.assert_allclose([lloyd_max(bits).beta for bits in range(1, 6)], table, rtol=3e-3)
    assert lloyd_max(8).beta == pytest.approx(np.pi * np.sqrt(3) / 2 / 4**8, rel=0.01)


def test_uniform_steps_and_errors():
    steps = [1.596, 0.9957, 0.5860, 0.3352, 0.1881, 0.1041, 0.05687, 0.03076]
    betas = [0.3634, 0.1188, 0.03744, 0.01154, 0.003495, 0.001040, 3.043e-4, 8.769e-5]
    np.testing.assert_allclose([np.diff(uniform(b).levels)[0] for b in range(1, 9)], steps, 5e-4)
    np.testing.assert_allclose(beta_table("uniform")[1:], betas, rtol=5e-4)
