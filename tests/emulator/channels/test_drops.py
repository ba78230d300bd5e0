import numpy as np
import pytest
from scipy import special

from beambits import InputError, InputWarning, Scenario, predict
from beambits.channels.cell import drop_users
from beambits.channels.drops import draw_drop
from beambits.channels.source import Channels
from beambits.frontend.array import AntennaArray
from beambits.plan.channels import open_channels


def steering(antennas, angles):
    return np.exp(-2j * np.pi * np.outer(np.arange(antennas), angles))


def test_path_loss_and_shadowing_have_the_papers_statistics(rng):
    snr_db = 10 * np.log10([drop_users(rng, Scenario(users=256), 0) for _ in range(400)])
    distance = np.linspace(30, 200, 10_001)
    loss_db = 72 + 29.2 * np.log10(distance)
    mean = np.average(loss_db, weights=distance)
    assert snr_db.mean() == pytest.approx(20 + 79 - mean, abs=0.1)
    assert snr_db.var() == pytest.approx(
        8.7**2 + np.average((loss_db - mean) ** 2, weights=distance), 0.02
    )


def test_neighbouring_cells_lie_on_a_hexagonal_grid(rng):
    snr_db = 10 * np.log10(drop_users(rng, Scenario(users=256, shadowing_db=0), 1))
    distance = 10 ** ((99 - 72 - snr_db) / 29.2)
    assert 200 * (np.sqrt(3) - 1) <= distance.min() < distance.max() <= 200 * (np.sqrt(3) + 1)


def test_sparse_channels_have_poisson_paths_and_keep_them_for_a_drop():
    drops = [list(draw_drop(Scenario(blocks_per_drop=2), index)) for index in range(500)]
    first, second = np.array([[block.matrix for block in drop] for drop in drops]).swapaxes(0, 1)
    assert ((first != 0) == (second != 0)).all()
    assert (first != second).any()
    paths = np.count_nonzero(first, axis=1)
    assert (paths.mean(), paths.var()) == pytest.approx((25.6, 25.6), rel=0.06)
    assert np.mean(~first.any(axis=2)) == pytest.approx(0.8**8, abs=0.01)
    mean_snr = np.array([drop[0].mean_snr for drop in drops])
    assert np.mean(np.abs(first[first != 0]) ** 2 / mean_snr[first != 0]) == pytest.approx(1, 0.02)


def test_the_dft_puts_a_plane_wave_on_one_beam():
    beams = AntennaArray(1, 16).to_beams(steering(16, [3 / 16])[:, 0])
    np.testing.assert_allclose(beams, 4 * (np.arange(16) == 3), atol=1e-12)


def test_geometric_channels_leak_past_the_chosen_beams():
    scenario = Scenario(channel_model="geometric", antennas=64, blocks_per_drop=2000)
    blocks = list(draw_drop(scenario, 0))
    assert 0.8 < np.mean([block.captured for block in blocks]) < 0.999
    measured = np.mean([np.abs(block.matrix) ** 2 for block in blocks], axis=0)
    np.testing.assert_allclose(measured, blocks[0].mean_snr, rtol=0.12)
    assert next(draw_drop(scenario.replace(chains=64), 0)).captured == pytest.approx(1)


def test_doppler_gives_the_jakes_correlation():
    scenario = Scenario(doppler_hz=400, blocks=6000, blocks_per_drop=30, shadowing_db=0)
    blocks = list(Channels(scenario))
    gains = np.array([b.matrix / np.sqrt(b.mean_snr + (b.mean_snr == 0)) for b in blocks])
    gains = gains.reshape(200, 30, -1)
    correlation = np.sum(gains * gains[:, :1].conj(), axis=(0, 2)).real / np.count_nonzero(
        gains[:, 0]
    )
    np.testing.assert_allclose(correlation, special.j0(2 * np.pi * 0.05 * np.arange(30)), atol=0.02)


def test_a_given_channel_gets_the_strongest_beams_of_each_period():
    strong_then_weak = np.array([[3.0, 1.0], [1.0, 3.0]])  # By block and direction.
    array = (steering(4, np.array([0.25, 0.5])) @ strong_then_weak.T)[:, None, :]
    base = Scenario(chains=1, axes="antenna,user,block", snr_db=0)
    for period, captured in ((1, [0.9, 0.9]), (2, [0.9, 0.1])):
        channels = open_channels(base.replace(period=period), array)
        assert [block.captured for block in channels] == pytest.approx(captured)


def test_a_beam_that_stays_keeps_its_chain_and_is_not_charged():
    """Only a beam too weak for any bits changes, from the lowest index to the highest."""
    beams = np.array([[1e-3, 0, 9, 0, 3, 0, 1, 0], [0, 0, 9, 0, 3, 0, 1, 1e-3]])
    result = predict(Scenario(axes="block,antenna", snr_db=0), channel=np.fft.fft(beams))
    assert result.bit_histogram[0] == 2
    assert result.power_w.switching == 0


def test_slow_switching_allocates_once_a_drop():
    settings = {"blocks": 20, "blocks_per_drop": 20}
    slow, fast = (predict(Scenario(switching=kind, **settings)) for kind in ("slow", "block"))
    assert slow.power_w.switching == 0 < fast.power_w.switching
    assert all(count % 20 == 0 for count in slow.bit_histogram)
    assert slow.sum_rate_bps_hz.fixed == fast.sum_rate_bps_hz.fixed
    assert (
        slow.sum_rate_bps_hz.fixed < slow.sum_rate_bps_hz.predicted < fast.sum_rate_bps_hz.predicted
    )


def test_settings_that_would_mislead_are_refused_or_warned_of():
    channel = np.ones((512, 2))
    assert (
        sum(predict(Scenario(chains=300, snr_db=0, blocks=1), channel=channel).bit_histogram) == 300
    )
    with pytest.raises(InputError, match="its own fading"):
        predict(Scenario(interfering_cells=1, snr_db=0), channel=channel)
    with pytest.warns(InputWarning, match="inherit old bits"):
        predict(Scenario(period=4, blocks_per_drop=5, blocks=10))


def test_lmmse_on_identical_users_at_an_absurd_snr():
    result = predict(Scenario(combiner="lmmse", blocks=1), channel=np.full((64, 2), 1e3))
    assert result.sum_rate_bps_hz.ideal == pytest.approx(2, abs=0.1)
