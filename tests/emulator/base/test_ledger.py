"""No command writes over what it reads, and a sweep reads one version of each file."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from beambits import InputError, Scenario
from beambits_sim import sweep
from support import cli

pytestmark = pytest.mark.usefixtures("in_process")

LINK = "--antennas 8 --users 2 --blocks 2 --device model"


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize(
    ("command", "output"),
    [
        (f"run {{}} {LINK}", "report.html"),
        (f"sweep {{}} --vary seed=1,2 --workers 1 {LINK}", "sweep.csv"),
        ("study payoff {} --antennas 4 --users 1 --device model --workers 1", "payoff.csv"),
    ],
)
def test_an_output_that_is_a_link_to_the_scenario_is_refused(command, output, link):
    Path("link.toml").write_text(text := "snr_db = 3\n")
    Path("out").mkdir()
    link(Path("link.toml").absolute(), f"out/{output}")
    said = cli(*command.format("link.toml").split(), "--out", "out", "--force", status=2).stderr
    assert "would be written over" in said
    assert Path("link.toml").read_text() == text


def test_a_sweep_stops_if_its_channel_is_saved_again_and_resumes_once_that_is_undone(rng):
    for name in ("first.npy", "second.npy"):
        np.save(name, rng.normal(size=(8, 4)).view(complex))
    shutil.copy("first.npy", "h.npy")
    link = Scenario(channel="h.npy", axes="antenna,user", snr_db=10, combiner="lmmse", blocks=1)
    grid = {"budget_bits": [1, 2, 3, 4, 5, 6]}
    with pytest.raises(InputError, match=r"h\.npy has changed"):
        sweep(link, grid, "s", workers=1, progress=lambda *_: shutil.copy("second.npy", "h.npy"))
    shutil.copy("first.npy", "h.npy")
    assert list(sweep(link, grid, "s", workers=1)) == list(sweep(link, grid, workers=1))
