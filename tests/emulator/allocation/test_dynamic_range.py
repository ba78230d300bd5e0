"""The ``dynamic-range`` rule, against its definition."""

import numpy as np
import pytest

from beambits import Scenario
from beambits.allocation.referee import Referee
from beambits.base.formats import dynamic_range_inputs


def referee(**settings):
    return Referee(Scenario(allocator="dynamic-range", budget_bits=6, **settings).policy)


@pytest.mark.parametrize("margin_db", [-3, 0, 10, 17.5])
def test_a_chain_gets_the_fewest_bits_that_keep_the_margin(margin_db, rng):
    powers = (10 ** rng.uniform(-2, 5, 2000)).astype(np.float32)
    noise = np.pi * np.sqrt(3) / 2 * 4.0 ** -np.arange(1, 7) * powers[:, None]
    keeps = noise <= 10 ** (-margin_db / 10)
    expected = np.where(keeps.any(axis=1), keeps.argmax(axis=1) + 1, 6)
    assert np.array_equal(referee(noise_margin_db=margin_db).predict(powers), expected)


def test_the_register_parts_float32_gains_where_the_margin_does():
    word = dynamic_range_inputs(10, 0)["margin_threshold"]
    assert referee().predict(np.uint32([word, word + 1]).view(np.float32)).tolist() == [1, 2]


def test_bits_rise_at_once_and_fall_after_so_many_more_readings():
    rule = referee(release_intervals=2)
    powers = [1, 100, 1, 1, 100, 1, 1, 1, 1, 4]  # They ask for 3, 6 and 4 bits.
    bits = [int(rule.predict(np.float32([power]))[0]) for power in powers]
    assert bits == [3, 6, 6, 6, 6, 6, 6, 3, 3, 4]
