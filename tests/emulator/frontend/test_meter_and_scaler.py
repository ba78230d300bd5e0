"""The closed loop's fixed-point models, against floating point."""

import numpy as np
import pytest

from beambits.base.formats import BEST_STEPS, MOST_METERED
from beambits.frontend.meter import PowerMeterModel
from beambits.frontend.quantizer import beta_table, uniform
from beambits.frontend.scaler import choose_scales, scaled_codes, scaled_values, steps_of


def measured(voltages, floor=0):
    meter = PowerMeterModel(voltages.shape[1], 1)
    meter.noise_floor = floor
    meter.measure(voltages)
    meter.measure(voltages[:1])  # A window is in force two blocks later.
    return meter.in_force


def test_the_best_steps_are_those_of_least_error():
    best = [np.diff(uniform(bits).levels)[0] for bits in range(1, 9)]
    assert pytest.approx(best, rel=2e-4) == BEST_STEPS


@pytest.mark.parametrize("bits", range(1, 9))
def test_gaussian_chains_get_the_error_of_the_best_quantizer(bits):
    rng, sigmas = np.random.default_rng(bits), np.geomspace(300, 6000, 40)
    voltages = np.rint(rng.normal(size=(20000, 40, 2)) * sigmas[:, None]).astype(np.int16)
    window, widths = measured(voltages), np.full(40, bits)
    power = np.mean(voltages.astype(float) ** 2, axis=0).sum(axis=1)
    assert window.gains / 20000 == pytest.approx(power, rel=2e-7)
    scales = choose_scales(window.levels, widths)
    assert steps_of(scales) == pytest.approx(BEST_STEPS[bits - 1] * np.sqrt(power / 2), rel=0.035)
    values = scaled_values(scaled_codes(voltages, widths, scales)[0], widths, scales)
    error = np.mean(np.abs(values - voltages @ [1, 1j]) ** 2, axis=0) / power
    assert error.mean() == pytest.approx(beta_table("uniform")[bits], rel=0.1)


def test_at_scale_0_nothing_is_lost():
    voltages = np.arange(-128, 128, dtype=np.int16).reshape(-1, 1, 2)
    codes, clipped = scaled_codes(voltages, bits := np.array([8]), scales := np.array([0]))
    assert not clipped
    assert np.array_equal(scaled_values(codes, bits, scales), voltages @ [1, 1j])


def test_a_window_at_full_scale_holds_its_first_samples_exactly():
    window = measured(np.full((MOST_METERED + 5, 1, 2), -(2**15), np.int16), floor=7)
    assert (window.samples, window.floor) == (MOST_METERED, 7 * MOST_METERED)
    assert window.sums.tolist() == [MOST_METERED * 2**31]
