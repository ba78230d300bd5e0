"""A receiver finds each user's timing, so when the paths arrive must not matter."""

from pathlib import Path

import numpy as np
import pytest

from beambits import Scenario, predict
from beambits.baseband.modulation import complex_normal
from beambits.baseband.timing import find_timing, window
from beambits.plan.channels import open_channels
from beambits.scenario.numerology import Numerology

GRID = Numerology.fitting(264, 120e3)


@pytest.mark.parametrize("comb", [1, 3, 8])
@pytest.mark.parametrize("first", [-20.3, -2, 0, 17.5])
def test_the_window_holds_a_faint_first_path_and_a_faint_last_one(first, comb, rng):
    delays, bins = first + np.array([0, 6, 30]), GRID.bins[1::comb]
    gains = complex_normal(rng, (3, 16)) * np.array([1, 10, 1])[:, None]
    raw = np.exp(-2j * np.pi * np.outer(bins, delays) / GRID.fft_size) @ gains
    timing = find_timing(raw + complex_normal(rng, raw.shape), np.ones(16), bins, GRID, comb)
    assert timing.start - 1 <= delays[0]
    assert delays[2] <= timing.start + window(GRID, comb) + 1
    assert timing.peak == pytest.approx(delays[1], abs=1)


def test_paths_keep_their_time_of_arrival_unless_the_channel_is_known():
    Path("rays.csv").write_text("user,gain,phase,azimuth,delay_ns\n1,-100,0,20,300\n")
    link = Scenario(channel="rays.csv", antennas=4, waveform="ofdm", resource_blocks=2)
    for csi, delay_s in (("known", 0), ("estimated", 300e-9)):
        gains = next(iter(open_channels(link.replace(csi=csi)))).matrix[:, 0, 0]
        turn = np.angle(gains[1:] @ gains[:-1].conj())
        assert turn == pytest.approx(-2 * np.pi * 120e3 * delay_s, abs=1e-3)


def test_any_spacing_sets_throughput_and_adc_power():
    link = {"antennas": 4, "users": 1, "allocator": "fixed", "waveform": "ofdm", "blocks": 1}
    result = predict(Scenario(subcarriers=4000, subcarrier_spacing_khz=48.828125, **link))
    rate_hz = 8192 * 48828.125
    symbols_per_s = rate_hz / (8192 + 576)
    rate = result.sum_rate_bps_hz.predicted
    assert result.throughput_bps.predicted == pytest.approx(4000 * symbols_per_s * rate)
    assert result.power_w.adc == pytest.approx(2 * 2 * 494e-15 * rate_hz * 4)
