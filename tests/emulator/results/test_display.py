"""Results at a prompt, in a notebook and in pictures."""

import dataclasses
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from beambits import InputError, Scenario, example_channel, predict
from beambits.baseband.modulation import (
    complex_normal,
)
from beambits.scenario.declared import SETTINGS
from beambits_sim import run, stream, study, sweep
from support import ROOT, cli

pytestmark = pytest.mark.usefixtures("in_process")

SMALL = Scenario(antennas=16, users=2, blocks=4, samples=256)


def axes():
    return Figure().subplots()


def without_speed(text):
    return re.sub(r"[\d.,]+( million)? a second", "", text).strip()


def test_a_result_prints_as_its_command_does_and_keeps_that_when_copied():
    result = run(SMALL, "model")
    flags = ["--antennas", 16, "--users", 2, "--blocks", 4, "--samples", 256, "--device", "model"]
    assert without_speed(repr(result)) == without_speed(cli("run", *flags).stdout)
    for copy in (pickle.loads(pickle.dumps(result)), dataclasses.replace(result)):
        assert str(copy) == repr(result)
        assert "one drop of" in str(copy)
    assert "conditions" not in result.to_dict()
    assert not {"measured", "Mismatches", "Samples"} & set(str(predict(SMALL)).split())


def test_html_is_tables_in_which_a_user_s_text_stays_text():
    np.save("<b>.npy", np.ones((16, 1), complex))
    html = predict(Scenario(channel="<b>.npy", axes="antenna,user", snr_db=0))._repr_html_()
    assert html.count("<table>") == 2
    assert "&lt;b&gt;.npy" in html
    assert "<b>" not in html


@pytest.mark.slow
def test_every_picture_goes_on_the_given_axes_and_names_both(rng):
    np.save("x.npy", complex_normal(rng, (2048, 16)))
    link = Scenario(antennas=8, users=2, channel_model="geometric", snr_db=0, combiner="lmmse")
    grid = {"tx_power_dbm": [20, 40], "allocator": ["fixed", "energy"]}
    swept = sweep(SMALL.replace(modulation="qpsk"), grid, "s", "model", workers=1)
    payoff = study("payoff", "p", "model", scenario=link, drops=2, workers=1)
    pictures = [
        (predict(SMALL), ["rates", "power", "bits"]),
        (stream("x.npy", Scenario(axes="sample,antenna"), "model"), ["bits", "power"]),
        (swept, ["bit_error_rate", "rate", "efficiency"]),
        (payoff, ["fronts", "ladder", "users"]),
    ]
    for result, names in pictures:
        assert "<table>" in result._repr_html_()
        assert max(map(len, repr(result).split("\n"))) < 130
        for what in (None, *names):
            assert result.plot(own := axes(), what) is own
            assert own.has_data()
            assert all(
                re.fullmatch("[A-Z][^_]+", it) for it in (own.get_xlabel(), own.get_ylabel())
            )
    with pytest.raises(InputError, match="did you mean 'rate'"):
        swept.plot(axes(), "rates")
    with pytest.raises(InputError, match="give one Matplotlib Axes"):
        swept.plot("rate")

    pd.testing.assert_frame_equal(
        pd.DataFrame(swept).dropna(axis=1), pd.read_csv("s/sweep.csv").dropna(axis=1)
    )
    both = pd.concat(map(pd.read_csv, ["p/payoff.csv", "p/rivals.csv"]))
    np.testing.assert_allclose(pd.DataFrame(payoff.rows).power_w, both.power_w)
    assert payoff == [Path("p", f"payoff.{kind}") for kind in ("png", "csv", "json")]
    assert pickle.loads(pickle.dumps(payoff)).answer == payoff.answer
    alone = run(SMALL.replace(modulation="qpsk", tx_power_dbm=20, allocator="fixed"), "model")
    assert alone.rows[0].items() <= swept[0].items()


def test_every_setting_has_a_label_in_words():
    assert not [key for key in Scenario.model_fields if "_" in SETTINGS[key].axis_label]
    assert SETTINGS["baseband_pj_per_bit"].axis_label.endswith("(pJ a bit)")


def test_a_prediction_reports_its_progress():
    seen = []
    predict(Scenario(antennas=16, waveform="ofdm", blocks=50), progress=lambda *at: seen.append(at))
    assert len(seen) > 1
    assert seen == sorted(seen)
    assert seen[-1] == (50, 50)


def test_the_example_channel_is_what_its_script_traces():
    script = [sys.executable, ROOT / "examples" / "square.py"]
    made = subprocess.run(script, capture_output=True, text=True, check=True, timeout=60).stdout
    traced, shipped = (
        np.loadtxt(each.splitlines()[1:], delimiter=",")
        for each in (made, example_channel().read_text())
    )
    np.testing.assert_allclose(traced, shipped, atol=0.011)
    friis_db = -20 * np.log10(4 * np.pi * np.linalg.norm([90, 12, 8.5]) * 28e9 / 299_792_458)
    assert shipped[shipped[:, 0] == 2, 1].max() == pytest.approx(friis_db, abs=0.01)
