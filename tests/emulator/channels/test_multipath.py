"""Panels, delays and squint, against sums over the rays written out in full."""

from pathlib import Path

import numpy as np
import pytest
from scipy import io

from beambits import InputError, InputWarning, Scenario, load_scenario, predict
from beambits.plan.channels import open_channels

OFDM = {"waveform": "ofdm", "resource_blocks": 4}


def first_block(scenario, array=None):
    return next(open_channels(scenario, array).on_all_beams())


def at_antennas(channel, shape):
    """(subcarriers, antennas, users), by the inverse of the combiner."""
    beams = channel.matrix.reshape(len(channel.matrix), *shape, -1)
    return np.fft.fft2(beams, axes=(1, 2), norm="ortho").reshape(channel.matrix.shape)


@pytest.mark.parametrize(("rows", "columns"), [(1, 256), (4, 8)])
def test_rays_meet_the_array_at_each_subcarriers_own_frequency(rows, columns):
    rays = [(0, -100, 0.3, 60, 80, 120), (0, -104, 2, -20, 100, 300), (1, -98, 1, 35, 60, 700)]
    np.savetxt("r.csv", rays, header="user gain phase azimuth zenith delay_ns")
    settings = {"array": (rows, columns), "resource_blocks": 264, "phase_includes_delay": False}
    channel = first_block(Scenario(channel="r.csv", waveform="ofdm", **settings))
    offsets = (np.arange(3168) - 1584)[:, None] * 120e3
    row, column = np.divmod(np.arange(rows * columns), columns)
    expected = np.zeros((3168, rows * columns, 2), complex)
    for user, gain, phase, azimuth, zenith, delay_ns in rays:
        across, up = (
            np.sin(np.radians(zenith)) * np.sin(np.radians(azimuth)),
            np.cos(np.radians(zenith)),
        )
        cycles = (column * across + row * up) / 2 * (1 + offsets / 28e9)
        cycles = cycles + 28 * delay_ns + offsets * 1e-9 * (delay_ns - (120, 700)[user])
        expected[..., user] += 10 ** (gain / 20) * np.exp(1j * phase - 2j * np.pi * cycles)
    expected *= 10 ** ((20 + 174 - 5 - 10 * np.log10(3168 * 120e3)) / 20)
    error = at_antennas(channel, (rows, columns)) - expected
    assert np.abs(error).max() < 3e-4 * np.abs(expected).max()


@pytest.mark.parametrize(("array", "loss_db"), [("1x256", 12), ("16x16", 0.03)])
def test_squint_at_the_edge_of_400_mhz_and_60_degrees_off_broadside(array, loss_db):
    Path("r.csv").write_text("user,gain,phase,azimuth\n0,-100,0,60\n")
    scenario = Scenario(channel="r.csv", array=array, waveform="ofdm", subcarriers=3300)
    response = first_block(scenario).matrix[..., 0]
    centre = response[1650] / np.linalg.norm(response[1650]) ** 2
    # The edge of 400 MHz lies 1% beyond NR's widest carrier, which is what can be asked for.
    assert -20 * np.log10(np.abs(response[0] @ centre.conj())) == pytest.approx(loss_db, rel=0.15)


def test_a_panel_gathers_a_plane_wave_on_one_beam():
    np.save("planar.npy", np.outer(1j ** np.arange(4), 1j ** np.arange(4)))
    settings = {"channel": "planar.npy", "chains": 1, "snr_db": 0}
    assert predict(Scenario(array="4x4", **settings)).captured_power == pytest.approx(1)
    with pytest.warns(InputWarning, match="--array 4x4"):
        line = predict(Scenario(axes="antenna,antenna", **settings))
    beams = np.abs(np.fft.fft(np.load("planar.npy").ravel())) ** 2
    assert line.captured_power == pytest.approx(beams.max() / beams.sum(), abs=1e-6)


def test_each_polarisation_has_its_own_beams():
    wave = np.outer([1, 1j, -1, -1j], [1, -1]).ravel()
    scenario = Scenario(array="4x2", polarisations=2, snr_db=0)
    snr = first_block(scenario, np.concatenate([wave, 2 * wave])).snr[:, 0]
    assert np.flatnonzero(snr > 1e-9).tolist() == [7, 15]
    assert snr[15] == pytest.approx(4 * snr[7])
    drawn = np.array([block.matrix for block in open_channels(scenario.replace(chains=16))])
    first, second = drawn.reshape(100, 2, -1).swapaxes(0, 1)
    assert np.mean(np.abs(drawn) ** 2) == pytest.approx(1, rel=0.2)
    assert np.abs(np.vdot(first, second)) < 0.2 * np.vdot(first, first).real


@pytest.fixture
def paths(rng):
    """Gains of (antennas, users, paths), delays of (users, paths), and what they sum to."""
    gains, delays = rng.normal(size=(8, 3, 10)).view(complex), rng.uniform(0, 4e-7, (3, 5))
    gains[:, 1, 3:], delays[1, 3:] = 0, -1
    late = delays - np.where(delays < 0, 1, delays).min(axis=1, keepdims=True)
    turns = np.exp(-2j * np.pi * (np.arange(48) - 24)[:, None, None, None] * 120e3 * late)
    response = np.sum(gains * turns, axis=-1)
    return gains, delays, response / np.sqrt(np.mean(np.abs(response) ** 2))


def test_gains_with_delays_as_people_save_them(paths):
    gains, delays, expected = paths
    np.savez("sionna.npz", a=gains[None, None, :, :, None, :, None], tau=delays[None, None])
    np.savez("named.npz", g=gains, when=delays.T)
    np.save("subcarriers.npy", expected.T)
    users = np.zeros(3, [("coeff", object), ("delay", object)])
    for user, count in enumerate((5, 3, 5)):  # QuaDRiGa has a delay for each antenna.
        users[user] = gains[:, user, :count], np.tile(delays[user, :count], (8, 1))
    io.savemat("quadriga.mat", {"c": users})
    forms = {
        "sionna.npz": {"axes": "antenna,user,path"},
        "named.npz": {"axes": "antenna,user,path", "delays": "when", "delay_axes": "path,user"},
        "subcarriers.npy": {"axes": "user,antenna,subcarrier"},
        "quadriga.mat": {"axes": "user,antenna,path", "variable": "c(:).coeff"},
    }
    for name, settings in forms.items():
        channel = first_block(Scenario(channel=name, snr_db=0, **OFDM | settings))
        np.testing.assert_allclose(at_antennas(channel, (1, 8)), expected, atol=1e-4, err_msg=name)
        with pytest.warns(InputWarning, match="not flat.*--waveform ofdm"):
            predict(Scenario(channel=name, snr_db=0, blocks=1, **settings))


def test_the_subcarriers_of_a_file_set_the_band(paths):
    scenario = Scenario(waveform="ofdm", axes="subcarrier,antenna,user", snr_db=0, blocks=4)
    result = predict(scenario, channel=paths[2][:40])
    slots_s = (4 * 14 * (64 + 5) + 4) / (64 * 120e3)  # Prefixes of 5, and one that is 4 longer.
    assert result.channel.subcarriers == 40
    assert result.throughput_bps.fixed == pytest.approx(
        result.sum_rate_bps_hz.fixed * 40 * 56 / slots_s
    )


def test_the_geometric_model_has_the_delay_spread_that_is_asked_for():
    scenario = Scenario(waveform="ofdm", antennas=64, users=32, delay_spread_ns=50, power_control=1)
    response = np.concatenate([first_block(scenario.replace(seed=s)).matrix for s in range(6)], 2)
    correlation = np.abs(np.sum(response[26:] * response[:-26].conj(), axis=(0, 1)))
    expected = 1 / np.hypot(1, 2 * np.pi * 26 * 120e3 * 50e-9)  # Of an exponential profile.
    assert expected < correlation.sum() / np.sum(np.abs(response[26:]) ** 2) < expected + 0.15


@pytest.mark.parametrize("share", [0, 0.75, 1])
def test_power_control_closes_that_share_of_the_gap_in_db(share):
    h = np.outer(np.ones(8), [1e-4j, 1e-6j, 0])
    result = predict(Scenario(power_control=share, blocks=1), channel=h)
    assert result.channel.snr_range_db == pytest.approx([-21 + 20 * share, 19 - 20 * share])
    drawn = first_block(Scenario(power_control=1, snr_db=-9, array="8x8"))
    np.testing.assert_allclose(drawn.mean_snr.mean(axis=0), 10**-0.9)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"waveform": "ofdm", "samples": 1024}, "one slot.*drop --samples"),
        ({"waveform": "ofdm", "bandwidth_hz": 1e8}, "drop bandwidth_hz"),
        ({"resource_blocks": 8}, "add --waveform ofdm"),
        ({"waveform": "ofdm", "subcarrier_spacing_khz": 0}, "greater than or equal"),
        ({"waveform": "ofdm", "null_subcarriers": [0, 500]}, "inside the band"),
        ({"antenna_order": "row,row"}, "such as column,row"),
        ({"array": "8x8", "antennas": 32}, "64 antennas, not 32"),
        ({"array": "8x8x2"}, "--polarisations 2"),
        ({"array": "128x128"}, "more than 8192"),
        (
            {"array": "4x4", "channel": "h.npy", "axes": "subcarrier,antenna,antenna"},
            "2×8 antennas",
        ),
        (
            {"array": "4x4", "channel": "h.npy", "axes": "subcarrier,user,antenna"},
            "8 antennas, but --array",
        ),
        (OFDM | {"channel": "h.npy", "axes": "subcarrier,user,antenna"}, "12 subcarriers"),
        ({"channel": "h.npy", "channel_model": "umi"}, "not drawn"),
        ({"channel_model": "umi", "interfering_cells": 1}, "one cell"),
    ],
)
def test_settings_that_contradict_each_other(settings, message):
    np.save("h.npy", np.ones((12, 2, 8), complex))
    with pytest.raises(InputError, match=message):
        predict(Scenario(**settings))


def test_a_saved_scenario_takes_the_other_waveform():
    for saved, other in (("narrowband", "ofdm"), ("ofdm", "narrowband")):
        Path("s.toml").write_text(Scenario(waveform=saved).to_toml())
        assert load_scenario("s.toml").model_dump() == Scenario(waveform=saved).model_dump()
        assert load_scenario("s.toml", waveform=other).waveform == other
