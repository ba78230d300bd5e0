"""The arrays that Python's callers get: a scenario's channels, and each block's figures."""

import numpy as np
import pytest

from beambits import InputError, Scenario, channel_matrices, predict, theory
from beambits.frontend.quantizer import beta_table
from beambits_sim import replay, run

pytestmark = pytest.mark.usefixtures("in_process")

LINK = Scenario(antennas=16, users=3, blocks=6, blocks_per_drop=2, snr_db=0, samples=256)
OFDM = Scenario(array="2x4", users=2, blocks=2, snr_db=0, waveform="ofdm", resource_blocks=1)


def test_a_given_channel_comes_back_in_beamspace_at_the_snr_that_was_asked_for(rng):
    antennas = rng.normal(size=(8, 2, 2)).view(complex)[..., 0]
    scenario = Scenario(chains=8, snr_db=10, blocks=1)
    (found,) = channel_matrices(scenario, channel=antennas)[:, 0]
    beams = np.fft.ifft(antennas, axis=0, norm="ortho") * np.sqrt(10 / np.mean(abs(antennas) ** 2))
    np.testing.assert_allclose(np.sort(found, axis=0), np.sort(beams, axis=0), rtol=1e-9)


def test_the_channels_and_the_bits_give_each_block_s_rates_by_the_paper_s_formula():
    scenario = LINK.replace(blockers=1, blocker_duty=0.5, activity=0.7, combiner="lmmse")
    channels, kept = channel_matrices(scenario), predict(scenario, keep_blocks=True).per_block
    assert channels.shape == (6, 1, 8, 4)
    rates = theory.rates(channels[:, 0], beta_table("uniform")[kept.bits], "lmmse", users=3)
    np.testing.assert_allclose(kept.user_rates_bps_hz, rates, atol=1e-9)


@pytest.mark.parametrize("csi", ["known", "estimated"])
@pytest.mark.parametrize("link", [LINK, OFDM], ids=["narrowband", "ofdm"])
def test_the_channels_are_those_that_a_run_records(link, csi):
    scenario = link.replace(csi=csi)
    run(scenario, "model", out="r", record=True)
    channels = channel_matrices(scenario)
    stored = np.fromfile("r/channels.sigmf-data", "c8" if link is OFDM else "c16")
    np.testing.assert_array_equal(channels.ravel(), stored)


def test_each_block_s_figures_add_up_to_the_result_in_a_run_its_replay_and_its_shards():
    result = run(LINK, "model", out="r", record=True, keep_blocks=True)
    kept = result.per_block
    assert np.bincount(kept.bits.ravel(), minlength=8).tolist() == result.bit_histogram
    assert kept.power_w.mean() == pytest.approx(result.power_w.total)
    assert kept.user_rates_bps_hz.sum(1).mean() == pytest.approx(result.sum_rate_bps_hz.measured)
    again = replay("r", "model", keep_blocks=True), run(LINK, "model", workers=2, keep_blocks=True)
    for other in again:
        np.testing.assert_array_equal(other.per_block.bits, kept.bits)
        np.testing.assert_allclose(other.per_block.user_rates_bps_hz, kept.user_rates_bps_hz)
    assert "per_block" not in result.to_dict()
    assert run(LINK, "model").per_block is None


def test_a_size_that_would_not_fit_in_memory_is_refused():
    huge = Scenario(blocks=2**32)
    with pytest.raises(InputError, match=r"would take 70,368\.7 GB.*lower --blocks"):
        channel_matrices(huge)
    with pytest.raises(InputError, match="drop --keep-blocks"):
        predict(huge, keep_blocks=True)
