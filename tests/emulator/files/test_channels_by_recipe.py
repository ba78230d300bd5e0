"""Each recipe of the manual, on a file of that layout that holds the same few paths."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from beambits import InputError, InputWarning, Scenario, predict
from beambits_sim import stream
from support import ROOT, advised, cells, cli_json, warned
from wideband import Link

pytestmark = pytest.mark.usefixtures("in_process")

ROWS = r"^\| ([^|]+) \| [^|]+ \| `((?:run|stream) [^`]+)` \|$"
RECIPES = dict(re.findall(ROWS, (ROOT / "docs/channels.md").read_text(), flags=re.M))
BINS = np.arange(-24, 24)


def rays_of(link):
    """NYUSIM's columns, for 28 GHz."""
    user = np.indices(link.tau.shape)[0] + 1
    phase = np.angle(link.gain * np.exp(2j * np.pi * 28e9 * link.tau))
    angles = np.degrees([link.azimuth % (2 * np.pi), np.pi / 2 - link.zenith])
    columns = user, user, 1e9 * link.tau, 20 * np.log10(abs(link.gain)), phase, *angles
    return np.stack([*columns, *[user] * 4], axis=-1).reshape(-1, 11)


def save_deepmimo(link, kind="mat"):
    """The last user has no path, every user's last is padding, and set 1 hears itself."""
    Path("city").mkdir()
    sets = {"users": {"id": 0, "is_tx": False}, "mast": {"id": 1, "is_tx": True}}
    tracing = {"frequency": 28e9, "raytracer_name": "Remcom Wireless Insite"}
    params = {"rt_params": tracing, "txrx_sets": sets}
    Path("city/params.json").write_text(json.dumps(params))
    angles = {"phase": np.angle(link.gain), "aod_az": link.azimuth, "aod_el": link.zenith}
    angles |= {"aoa_az": link.azimuth[::-1], "aoa_el": link.zenith[::-1]}  # At the users' end.
    quantities = {name: np.degrees(values) for name, values in angles.items()}
    quantities |= {"power": 20 * np.log10(abs(link.gain)), "delay": link.tau + 3e-7}
    for name, values in quantities.items():
        values = np.pad(np.float32(values), (0, 1), constant_values=np.nan)
        for to, held in (("000", values), ("001", values[:1])):
            file = f"city/{name}_t001_tx000_r{to}.{kind}"
            scipy.io.savemat(file, {name: held}) if kind == "mat" else np.savez(
                file, **{name: held}
            )


def save_all(link):
    a, by_column, savemat = link.a, link.by_column(link.a), scipy.io.savemat
    save_deepmimo(link)
    users = [{"channel": each[None]} for each in link.band(BINS).transpose(2, 1, 0)]
    savemat("deepmimo.mat", {"DeepMIMO_dataset": cells([{"user": cells(users)}])})
    np.savez("cir.npz", a=by_column[None, :, :, None, :, None], tau=link.tau[None])
    cir = {"H": cells(a.T), "H_ensemble": a.sum(axis=-1).T, "pathDelays": 1e9 * link.tau[:1].T}
    savemat("CIR_MIMO.mat", {"CIR_MIMO": cir | {"HDelays": cells(1e9 * link.tau[0])}})
    lost = [1, 1] + [np.nan] * 9  # It keeps its user and distance.
    savemat("DirPDPInfo.mat", {"DirPDPInfo": np.insert(rays_of(link), 2, lost, axis=0)})
    coeff = cells(by_column.swapaxes(0, 1)[:, :, None])
    savemat("quadriga.mat", {"coeff": coeff, "delay": cells(link.tau)})
    savemat("cdl.mat", {"pathGains": by_column.T[None], "pathDelays": link.tau[0]})


@pytest.mark.parametrize("source", [name for name in RECIPES if name != "UHD"])
def test_a_channel_s_recipe(source, rng):
    link = Link(rng)
    link.tau[:] = link.tau[0]  # NYUSIM's matrices and the Toolbox have one list of delays.
    save_all(link)
    flags = ["--array", "3x6", "--waveform", "ofdm", "--resource-blocks", 4, "--users", 3]
    flags += ["--snr-db", 0, "--blocks", 1, "--device", "model"]
    result = cli_json(*shlex.split(RECIPES[source]), *flags)
    assert result["sum_rate_bps_hz"]["ideal"] == pytest.approx(link.rate(link.band(BINS)), rel=1e-3)


def test_nyusim_s_files_leave_no_doubt_once_they_are_told_of(rng):
    link = Link(rng, users=1)
    save_all(link)
    scenario = Scenario(waveform="ofdm", resource_blocks=4, **link.settings)
    matrices = scenario.replace(
        channel="CIR_MIMO.mat", variable="CIR_MIMO.H{:}", axes="path,user,antenna"
    )
    with pytest.raises(InputError, match="--delay-unit") as refusal:
        predict(matrices)
    columns = "user,-,delay_ns,power_dbm,phase,azimuth,elevation,-,-,-,-"
    rays = scenario.replace(
        channel="DirPDPInfo.mat", columns=columns, carrier_ghz=28, phase_includes_delay=False
    )
    for told in (matrices.replace(**advised(refusal.value)), rays):
        with warned() as doubts:
            rate = predict(told).sum_rate_bps_hz.ideal
        assert doubts == []
        assert rate == pytest.approx(link.rate(link.band(BINS)), rel=1e-3)


def test_uhd_s_recipe(rng):
    parts = rng.integers(-900, 900, (12, 500, 2)).astype("<i2") + np.int16(2000)
    Path("capture").mkdir()
    for antenna, samples in enumerate(parts):
        samples.tofile(f"capture/rx{antenna}.dat")
    result = cli_json(*shlex.split(RECIPES["UHD"]), "--device", "model")
    expected = stream(parts, Scenario(axes="antenna,sample,iq"), "model")
    assert result["distortion_db"]["measured"] == pytest.approx(expected.distortion_db.measured)
    assert result["captured_power"] == pytest.approx(expected.captured_power)


def test_a_deepmimo_folder_gives_its_powers_and_says_who_has_no_path(rng):
    save_deepmimo(link := Link(rng), "npz")
    with pytest.warns(InputWarning, match="1 of the 4 users"):
        result = predict(Scenario(channel="city/params.json", array="3x6"))
    snr_db = 99 + 10 * np.log10(np.mean(np.abs(link.a.sum(axis=-1)) ** 2, axis=0))
    assert (result.channel.users, result.channel.users_without_path) == (4, [3])
    assert result.channel.snr_range_db == pytest.approx([snr_db.min(), snr_db.max()])
    Path("city/delay_t001_tx000_r000.npz").unlink()
    with pytest.raises(InputError, match=r"delay_t001_tx000_r000.npz does not exist"):
        predict(Scenario(channel="city"))


def test_a_row_of_zeros_is_padding_in_a_table_without_delays(rng):
    link = Link(rng, rows=1, columns=16)
    link.tau[:] = 0
    rays = np.insert(rays_of(link)[:, [0, 3, 4, 5, 6]], 1, [1, 0, 0, 0, 0], axis=0)
    header = "user,power_db,phase,azimuth,elevation"
    np.savetxt("rays.csv", rays, delimiter=",", header=header, comments="")
    with pytest.warns(InputWarning, match="line 3 is all zeros"):
        result = predict(Scenario(channel="rays.csv", antennas=16, snr_db=0, blocks=1))
    assert result.sum_rate_bps_hz.ideal == pytest.approx(link.rate(link.band([0])), rel=1e-3)


def test_rays_under_other_headings_and_with_padding(rng):
    link = Link(rng)
    rays, expected = rays_of(link)[:, [0, 2, 3, 4, 5, 6]], link.rate(link.band(BINS))
    settings = {"waveform": "ofdm", "resource_blocks": 4, "phase_includes_delay": False}
    scenario = Scenario(channel="rays.csv", carrier_ghz=28, **link.settings, **settings)

    def read(heading, rows=rays, others="gain_db,phase_rad,azimuth_deg,elevation_deg"):
        header = f"User,{heading},{others}"
        np.savetxt("rays.csv", rows, delimiter=",", header=header, comments="")
        with warned() as doubts:
            rate = predict(scenario).sum_rate_bps_hz.ideal
        return rate == pytest.approx(expected, rel=1e-3), doubts

    nyusim = "Received Power (dBm),Phase (rad),Azimuth (deg),Elevation (deg)"
    assert read("Time Delay (ns)", others=nyusim) == read("ToA [ns]") == (True, [])
    advice = re.search(r"head it (\w+)", read("time_ns")[1][0])[1]
    assert read(advice) == (True, [])
    is_right, (doubt,) = read("delay_ns", np.vstack([rays, [2, 0, 0, 0, 0, 0], np.zeros(6)]))
    assert is_right
    assert "line 14 is all zeros" in doubt
    normalised = np.vstack([rays + np.array([0, 0, 100, 0, 0, 0]), [3, 0, 0, 0, 0, 0]])
    assert "line 14 is all zeros and is read as a ray" in read("delay_ns", normalised)[1][0]
    np.save("turned.npy", rays.T)
    columns = "user,delay_ns,gain,phase,azimuth,elevation"
    turned = predict(scenario.replace(channel="turned.npy", columns=columns))
    assert predict(scenario.replace(channel=None, columns=columns), channel=rays) == turned
    assert turned.sum_rate_bps_hz.ideal == pytest.approx(expected, rel=1e-3)
