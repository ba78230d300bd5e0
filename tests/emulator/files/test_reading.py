"""Files as people save them, against values that were computed apart from beambits."""

import json
import os
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy import io

from beambits import Scenario, load_scenario, predict
from beambits_sim import allocate, replay, run, stream
from by_hand import gaussian
from support import cli, cli_json, data

pytestmark = pytest.mark.usefixtures("in_process")

INSITE = "phase_deg,delay_s,power_dbm,-,-,azimuth,elevation"


@pytest.mark.parametrize(
    ("name", "settings", "rate"),
    [
        ("mat-objects/channel_beside_string.mat", {"snr_db": 0}, 6.464),
        ("nist-qd/PointTarget/qdOutput.json", {"antennas": 16, "blocks": 20}, 9.710),
    ],
)
def test_public_channels_give_their_right_rate(name, settings, rate):
    result = predict(Scenario(channel=data(name), **settings))
    assert result.sum_rate_bps_hz.ideal == pytest.approx(rate, abs=6e-4)


def test_a_ray_traced_factory_with_no_header():
    flags = ["--columns", INSITE, "--traced-power-dbm", 30, "--phase-includes-delay"]
    flags += ["--antennas", 32, "--users", 4, "--blocks", 2, "--device", "model"]
    result = cli_json("run", "--channel", data("insite-factory/Info_BM.txt"), *flags)
    assert result["sum_rate_bps_hz"]["ideal"] == pytest.approx(17.37, abs=0.005)
    assert (result["channel"]["users"], result["channel"]["users_in_file"]) == (4, 280)


@pytest.mark.parametrize(
    ("heading", "rows", "settings"),
    [
        ("loss", ["1,95,0.5,-30", "2,112,2,10"], {}),
        ("gain", ["1,-95,0.5,-30", "1,,,", "2,-112,2,10"], {}),
        ("gain_dbm", ["1,-72,0.5,-30", "2,-89,2,10"], {"traced_power_dbm": 23}),
    ],
)
def test_path_loss_padding_and_received_power(heading, rows, settings):
    Path("rays.csv").write_text("\n".join([f"user,{heading},phase,azimuth", *rows]))
    snrs_db = predict(Scenario(channel="rays.csv", antennas=16, **settings)).channel.snr_range_db
    assert snrs_db == pytest.approx([99 - 112, 99 - 95])  # 20 dBm over −79 dBm.


def test_snrs_give_their_right_bits():
    """Eight times the SNR is worth a bit, and 1, 1, 2 and 3 bits spend the budget of four 2s."""
    Path("db.csv").write_text("# SNR [dB]\n21,3,12,3\n")
    assert "--unit db" in cli("allocate", "db.csv", status=2).stderr
    done = cli("allocate", "db.csv", "--unit", "dB", "--device", "model")
    assert done.stdout == "3,1,2,1\n"
    assert "4 chains, 1 block; SNR 3.0 to 21.0 dB" in done.stderr
    Path("timed.csv").write_text("time_s,a,b,c,d\n250.25,128,2,16,2\n250.5,80,6,0.2,0\n")
    timed = allocate("timed.csv", device="model")
    assert timed.bits.tolist() == [[3, 1, 2, 1], [3, 2, 1, 0]]
    assert "time_s" in timed.channel.axes
    io.savemat("column.mat", {"snr": [128.0, 2, 16, 2]}, oned_as="column")
    assert allocate("column.mat", device="model").bits.tolist() == [[3, 1, 2, 1]]


def test_the_advice_for_interleaved_samples_leads_to_the_complex_result(rng):
    wave = np.outer(np.exp(0.9j * np.arange(8)), gaussian(rng, 2048))
    samples = np.round(1000 * wave + 100 * gaussian(rng, 8, 2048))
    np.save("complex.npy", samples.astype("c8"))
    np.save("interleaved.npy", samples.view(float).astype("i2"))
    flags = ["--budget-bits", 3, "--device", "model"]
    warning = cli("stream", "interleaved.npy", *flags).stderr
    advice = shlex.split(re.search(r"alternate, add (--axes [\w,]+)", warning)[1])
    result = cli_json("stream", "interleaved.npy", *flags, *advice)
    expected = stream("complex.npy", Scenario(budget_bits=3), "model")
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
