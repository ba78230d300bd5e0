"""Files as people save them, against values that were computed apart from beambits."""

import json
import os
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from beambits import InputError, InputWarning, Scenario, load_scenario, predict
from beambits_sim import allocate, replay, run, stream
from support import case, cli, cli_json, data

pytestmark = pytest.mark.usefixtures("in_process")

NORMALISED, RAYS = {"snr_db": 0}, {"antennas": 16}
INSITE = "phase_deg,delay_s,power_dbm,-,-,azimuth,elevation"


def source(name):
    return data(name) if "/" in name else case(name)


@pytest.mark.parametrize(
    ("name", "settings", "rate"),
    [
        ("clean.mat", NORMALISED, 6.464),
        ("mat-objects/channel_beside_string.mat", NORMALISED, 6.464),
        ("sparse_v73.mat", NORMALISED, 6.464),
        ("compound.h5", NORMALISED, 6.464),
        ("split.mat", NORMALISED, 6.464),
        ("sionna_pair.npy", {"axes": "iq,antenna,user,path"}, 9.574),
        ("complex_numpy.csv", NORMALISED, 6.464),
        ("complex_matlab.csv", NORMALISED, 6.464),
        ("octave.h5", NORMALISED | {"axes": "antenna,user,block"}, 7.525),
        ("dead_users.npy", {"snr_db": -10}, 2.316),
        ("nan_paths.npy", NORMALISED | {"axes": "path,user,antenna"}, 6.011),
        ("quadriga_cells.mat", {"variable": "coeff{:}", "axes": "user,antenna,path"}, 11.669),
        (
            "deepmimo_cells.mat",
            NORMALISED
            | {"variable": "DeepMIMO_dataset{1}.user{:}.channel", "axes": "user,antenna,block"},
            4.652,
        ),
        ("nist-qd/PointTarget/qdOutput.json", RAYS | {"blocks": 20}, 9.710),
        ("rays_phase_has_delay.csv", RAYS | {"phase_includes_delay": True}, 0.621),
        ("rays_phase_has_delay.csv", RAYS, 5.390),
    ],
)
def test_channels_give_their_right_rate(name, settings, rate):
    result = predict(Scenario(channel=source(name), **settings))
    assert result.sum_rate_bps_hz.ideal == pytest.approx(rate, abs=6e-4)


def test_a_ray_traced_factory_with_no_header():
    flags = ["--columns", INSITE, "--traced-power-dbm", 30, "--phase-includes-delay"]
    flags += ["--antennas", 32, "--users", 4, "--blocks", 2, "--device", "model"]
    result = cli_json("run", "--channel", data("insite-factory/Info_BM.txt"), *flags)
    assert result["sum_rate_bps_hz"]["ideal"] == pytest.approx(17.37, abs=0.005)
    assert (result["channel"]["users"], result["channel"]["users_in_file"]) == (4, 280)


@pytest.mark.parametrize(
    ("name", "settings", "advice", "heading", "rate"),
    [
        ("rays_linear.csv", NORMALISED, "head it gain_linear", ("gain", "gain_linear"), 5.283),
        ("rays_elevation.csv", {}, "head it elevation", ("zenith", "elevation"), 7.114),
    ],
)
def test_the_advice_in_a_refusal_leads_to_the_right_rate(name, settings, advice, heading, rate):
    with pytest.raises(InputError, match=advice):
        predict(Scenario(channel=case(name), **RAYS | settings))
    Path(name).write_text(case(name).read_text().replace(*heading))
    result = predict(Scenario(channel=name, **RAYS | settings))
    assert result.sum_rate_bps_hz.ideal == pytest.approx(rate, abs=6e-4)


def test_path_loss_padding_and_received_power():
    def snrs_db(path, **settings):
        return predict(Scenario(channel=path, **RAYS | settings)).channel.snr_range_db

    with pytest.raises(InputError, match="head it loss"):
        snrs_db(case("rays_path_loss.csv"), snr_db=0)
    Path("loss.csv").write_text(case("rays_path_loss.csv").read_text().replace("gain", "loss"))
    assert snrs_db("loss.csv") == pytest.approx([99 - 120, 99 - 100])  # 20 dBm over −79 dBm.
    assert snrs_db(case("rays_padded.csv")) == pytest.approx([-1, -1])
    assert snrs_db(case("rays_dbm.csv"), traced_power_dbm=30) == pytest.approx([-1, -1])
    with pytest.warns(InputWarning, match="not flat"):
        snrs_db(case("rays_far_apart.csv"))
    with pytest.raises(InputError, match="--axes names 3"):
        predict(Scenario(channel=case("two_axes.npy"), axes="block,antenna,user", snr_db=0))


def test_snrs_give_their_right_bits():
    assert "--unit db" in cli("allocate", case("snr_db.csv"), status=2).stderr
    done = cli("allocate", case("snr_db.csv"), "--unit", "dB", "--device", "model")
    assert done.stdout == "1,1,2,3\n" and "4 chains, 1 block; SNR 0.0 to 18.0 dB" in done.stderr
    timed = allocate(case("snr_with_time.csv"), device="model")
    assert timed.bits.tolist() == [[1, 1, 2, 3], [0, 1, 2, 3]] and "time_s" in timed.channel.axes
    assert allocate(case("snr_column.mat"), device="model").bits.tolist() == [[1, 1, 2, 3]]


def test_the_advice_for_interleaved_samples_leads_to_the_complex_result():
    flags = ["--budget-bits", 3, "--device", "model"]
    warning = cli("stream", case("iq_interleaved.npy"), *flags).stderr
    advice = shlex.split(re.search(r"alternate, add (--axes [\w,]+)", warning)[1])
    result = cli_json("stream", case("iq_interleaved.npy"), *flags, *advice)
    expected = stream(case("iq_complex.npy"), Scenario(budget_bits=3), "model")
    assert result["distortion_db"]["measured"] == pytest.approx(
        expected.distortion_db.measured, abs=0.01
    )
    assert [result["channel"][key] for key in ("axes", "antennas", "samples", "blocks")] == [
        "antenna,sample,iq",
        8,
        2048,
        2,
    ]


def test_what_was_read_is_in_the_summary_the_report_and_the_json():
    np.savez("h.npz", H=np.outer(np.ones(16), [10j, 0, 1j]), carrier=28e9)
    flags = ["--channel", "h.npz", "--snr-db", 0, "--blocks", 2, "--device", "model"]
    summary = cli("run", *flags, "--out", "r", "--record").stdout
    for text in (summary, Path("r/report.html").read_text()):
        assert "h.npz, H (16×3) as antenna,user" in text
        assert "16 antennas, 3 users, 1 block; 1 user with no path: 1; SNR -17.0 to 3.0 dB" in text
    channel = json.loads(Path("r/run.json").read_text())["result"]["channel"]
    assert (channel["file"], channel["variable"], channel["users_without_path"]) == (
        "h.npz",
        "H",
        [1],
    )
    assert replay("r", "model").to_dict()["channel"] == channel


@pytest.mark.slow
def test_a_file_name_that_is_not_utf8(rng):
    name, folder = os.fsdecode(b"caf\xe9 100%.npy"), os.fsdecode(b"r\xe9sultat")
    np.save(name, rng.normal(size=(8, 200)).view(complex))
    flags = ["--channel", name, "--snr-db", 0, "--blocks", 2, "--users", 2]
    first = cli_json("run", *flags, "--device", "model", "--out", folder)
    assert first["channel"]["file"] == "caf\\xe9 100%.npy"
    again = run(load_scenario(Path(folder, "scenario.toml")), "model")
    assert again.sum_rate_bps_hz.measured == first["sum_rate_bps_hz"]["measured"]
    cli("stream", name, "--device", "model", "--out", folder)
    cli("sweep", *flags, "--vary", "seed=1,2", "--workers", 1, "--out", folder)
    cli("sweep", *flags, "--vary", f"channel={name}", "--workers", 1, "--out", "by name")
