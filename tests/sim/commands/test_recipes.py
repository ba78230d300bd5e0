"""Each recipe of the manual, on a file of that layout that holds the same few paths."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from beambits import InputError, Scenario, predict
from beambits_sim import stream
from support import ROOT, cli_json, warned
from wideband import Link

pytestmark = pytest.mark.usefixtures("in_process")

ROWS = r"^\| ([^|]+) \| [^|]+ \| `((?:run|stream) [^`]+)` \|$"
RECIPES = dict(re.findall(ROWS, (ROOT / "docs/channels.md").read_text(), flags=re.M))
BINS = np.arange(-24, 24)


def cells(members):
    held = np.empty(len(members), object)
    held[:] = list(members)
    return held


def rays_of(link):
    """NYUSIM's columns, for 28 GHz."""
    user = np.indices(link.tau.shape)[0] + 1
    phase = np.angle(link.gain * np.exp(2j * np.pi * 28e9 * link.tau))
    angles = np.degrees([link.azimuth, np.pi / 2 - link.zenith])
    columns = user, user, 1e9 * link.tau, 20 * np.log10(abs(link.gain)), phase, *angles
    return np.stack([*columns, *[user] * 4], axis=-1).reshape(-1, 11)


def save_deepmimo(link, kind="mat"):
    """The last user has no path, every user's last is padding, and set 1 hears itself."""
    Path("city").mkdir()
    sets = {"users": {"id": 0, "is_tx": False}, "mast": {"id": 1, "is_tx": True}}
    params = {"rt_params": {"frequency": 28e9}, "txrx_sets": sets}
    Path("city/params.json").write_text(json.dumps(params))
    angles = {"phase": np.angle(link.gain), "aod_az": link.azimuth, "aod_el": link.zenith}
    quantities = {name: np.degrees(values) for name, values in angles.items()}
    quantities |= {"power": 20 * np.log10(abs(link.gain)), "delay": link.tau + 3e-7}
    for name, values in quantities.items():
        values = np.pad(values, (0, 1), constant_values=np.nan)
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
    savemat(
        "CIR_MIMO.mat", {"CIR_MIMO": {"H": cells(a.T), "pathDelays": 1e9 * link.tau[0, :, None]}}
    )
    savemat("DirPDPInfo.mat", {"DirPDPInfo": np.insert(rays_of(link), 2, np.nan, axis=0)})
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
    result = predict(Scenario(channel="city/params.json", array="3x6"))
    snr_db = 99 + 10 * np.log10(np.mean(np.abs(link.a.sum(axis=-1)) ** 2, axis=0))
    assert (result.channel.users, result.channel.users_without_path) == (4, [3])
    assert result.channel.snr_range_db == pytest.approx([snr_db.min(), snr_db.max()])
    Path("city/delay_t001_tx000_r000.npz").unlink()
    with pytest.raises(InputError, match=r"delay_t001_tx000_r000.npz does not exist"):
        predict(Scenario(channel="city"))


def test_rays_under_other_headings_and_with_padding(rng):
    link = Link(rng)
    rays, expected = rays_of(link)[:, [0, 2, 3, 4, 5, 6]], link.rate(link.band(BINS))
    settings = {"waveform": "ofdm", "resource_blocks": 4, "phase_includes_delay": False}
    scenario = Scenario(channel="rays.csv", carrier_ghz=28, **link.settings, **settings)

    def read(heading, rows=rays):
        header = f"user,{heading},gain_db,phase_rad,azimuth_deg,elevation_deg"
        np.savetxt("rays.csv", rows, delimiter=",", header=header, comments="")
        with warned() as doubts:
            rate = predict(scenario).sum_rate_bps_hz.ideal
        return rate == pytest.approx(expected, rel=1e-3), doubts

    assert read("Time Delay (ns)") == read("ToA [ns]") == (True, [])
    advice = re.search(r"head it (\w+)", read("time_ns")[1][0])[1]
    assert read(advice) == (True, [])
    is_right, (doubt,) = read("delay_ns", np.vstack([rays, [2, 0, 0, 0, 0, 0], np.zeros(6)]))
    assert is_right and "line 14 is all zeros" in doubt
    normalised = np.vstack([rays + np.array([0, 0, 100, 0, 0, 0]), [3, 0, 0, 0, 0, 0]])
    assert "line 14 is all zeros and is read as a ray" in read("delay_ns", normalised)[1][0]
    np.save("turned.npy", rays.T)
    columns = "user,delay_ns,gain,phase,azimuth,elevation"
    turned = predict(scenario.replace(channel="turned.npy", columns=columns))
    assert predict(scenario.replace(channel=None, columns=columns), channel=rays) == turned
    assert turned.sum_rate_bps_hz.ideal == pytest.approx(expected, rel=1e-3)
