"""Bit error rates and their intervals, against counts and the textbook's values."""

import numpy as np
import pytest
import scipy
from matplotlib.figure import Figure

from beambits import Scenario, predict
from beambits.baseband.modulation import (
    bit_error_rate,
    bit_error_shares,
    complex_normal,
    draw_symbols,
)
from beambits_sim import replay, run, sweep

pytestmark = pytest.mark.usefixtures("in_process")

SMALL = Scenario(antennas=16, users=2, blocks=4, samples=256)

ONE_USER = {
    "architecture": "digital",
    "allocator": "fixed",
    "budget_bits": 7,
    "axes": "antenna,user",
}


def axes():
    return Figure().subplots()


@pytest.mark.parametrize("name", ["qpsk", "16qam", "64qam"])
@pytest.mark.parametrize("snr", [0.05, 3])
def test_the_closed_form_gives_the_bit_errors_that_are_counted(rng, name, snr):
    sent = draw_symbols(rng, name, (200_000,))
    counted = bit_error_shares(name, sent, sent + complex_normal(rng, sent.shape) / snr**0.5)
    assert bit_error_rate(name, np.log2(1 + snr)) == pytest.approx(counted.mean(), rel=0.02)


@pytest.mark.slow
def test_the_curve_of_bit_errors_has_the_textbook_s_values_and_a_bound_where_none_is_counted():
    np.save("h.npy", np.ones((4, 1), complex))
    link = Scenario(channel="h.npy", modulation="qpsk", blocks=8, samples=1000, **ONE_USER)
    swept = sweep(link, {"snr_db": [10, -6, 0]}, "s", "model", workers=1)
    drawn = swept.plot(axes())
    assert drawn.get_yscale() == "log"
    assert drawn.get_xlabel() == "SNR at each antenna (dB)"

    textbook = scipy.stats.norm.sf(np.sqrt(4 * 10 ** (np.array([-6, 0, 10]) / 10)))
    (unquantized,) = (line for line in drawn.lines if line.get_label().startswith("Unquantized"))
    np.testing.assert_allclose(unquantized.get_ydata(), textbook, rtol=1e-4)
    ((_, _, (bars,)),) = drawn.containers
    for ((_, low), (_, high)), expected in zip(bars.get_segments(), textbook[:2], strict=True):
        assert low < expected < high < 1.4 * low
    (bound,) = (line for line in drawn.lines if line.get_marker() == "v" and len(line.get_xdata()))
    assert bound.get_xydata().tolist() == [[10, pytest.approx(1 - 0.025 ** (1 / 16_000))]]


@pytest.mark.slow
def test_the_interval_of_a_bit_error_rate_counts_the_scatter_of_the_drops():
    link = SMALL.replace(modulation="qpsk", snr_db=0, blocks=40, blocks_per_drop=2, samples=64)
    truth = predict(link.replace(blocks=4000, seed=99)).mean_bit_error_rate.predicted
    found = [run(link.replace(seed=seed), "model").mean_bit_error_rate for seed in range(20)]
    assert sum(each.low < truth < each.high for each in found) >= 16
    scatter = np.std([each.measured for each in found])
    assert np.mean([each.high - each.low for each in found]) < 6 * scatter


def test_a_replay_has_the_run_s_bit_error_rates():
    link = Scenario(antennas=8, users=2, waveform="ofdm", resource_blocks=2, modulation="16qam")
    result = run(link.replace(blocks=3, snr_db=10), "model", out="r", record=True)
    again = replay("r", "model").mean_bit_error_rate
    assert vars(again) == pytest.approx(vars(result.mean_bit_error_rate), rel=1e-5)
    assert again.measured == pytest.approx(np.mean(result.bit_error_rate))
