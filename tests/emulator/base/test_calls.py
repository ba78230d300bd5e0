"""What a caller in Python meets: its own words, clear errors, and its state as it left it."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from beambits import InputError, Recording, Scenario, load_scenario, predict
from beambits.base.messages import as_keyword, setting, spell
from beambits.channels import tr38901
from beambits.scenario.spelling import as_flag
from beambits_sim import Device, FrontEnd, generate, prove, run, stream, study, sweep
from support import cli, need_sionna, warned

pytestmark = pytest.mark.usefixtures("in_process")

SMALL = Scenario(antennas=8, users=2, blocks=2)


@pytest.mark.slow
@pytest.mark.no_processes
def test_messages_have_keywords_in_python_and_flags_on_the_command_line(monkeypatch):
    monkeypatch.setattr("beambits.base.errors.as_keyword", as_keyword)
    run(SMALL, "model", out="r")
    with pytest.raises(InputError, match=r"choose another out, or add force=True$"):
        run(SMALL, "model", out="r")
    with warned() as doubts:
        predict(SMALL.replace(pilots=4))
    assert doubts == ["pilots has no effect: the channel is known; add csi='estimated'"]
    assert "add --force" in cli("run", "--out", "r", status=2).stderr


@pytest.mark.parametrize(
    ("message", "flags", "keywords"),
    [
        (setting("variable", "H{:}"), "--variable 'H{:}'", "variable='H{:}'"),
        (f"give {setting('array', '4x8')}", "give --array 4x8", "give array='4x8'"),
        (f"lower {setting('max_bits')}.", "lower --max-bits.", "lower max_bits."),
        (setting("fair", False), "--no-fair", "fair=False"),
        (setting("open_link", True), "--open", "open_link=True"),
        (setting("base_station", 0), "--set base_station=0", "base_station=0"),
        (setting("grid", {"users": [1, 2]}), "--vary users=1,2", "grid={'users': [1, 2]}"),
        ("a --b.npy is odd; run: pip install --upgrade h5py", None, None),
    ],
)
def test_a_setting_is_spelled_as_a_flag_or_as_a_keyword(message, flags, keywords):
    assert spell(message, as_flag) == (flags or message)
    assert spell(message, as_keyword) == (keywords or message)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: predict(np.ones((4, 2))), "scenario cannot be of type ndarray.*channel="),
        (lambda: run("link.toml"), "load_scenario makes one"),
        (lambda: run(SMALL, 3), "give a Device or text"),
        (lambda: run(SMALL, workers="2"), "give a whole number"),
        (lambda: run(SMALL, progress="yes"), "give a function"),
        (lambda: run(SMALL, channel=[[1, 2], [3], [4]]), "not one array of numbers"),
        (lambda: stream({"a": 1}), "give an array of numbers"),
        (lambda: sweep(SMALL, ["users"], "s"), "give a dict"),
        (lambda: sweep(SMALL, {"users": 2}, "s"), "give each key a list"),
        (lambda: study("payoff", "p", drops=2.5), "give a whole number"),
        (lambda: generate(None), "give text or a path"),
        (lambda: prove("comparators_on"), "give a list"),
        (lambda: Device(timeout_s="9"), "give a number"),
        (lambda: FrontEnd({"antennas": 4}), "give a Scenario"),
        (lambda: Recording.open(4), "give text or a path"),
        (lambda: load_scenario({}), "give text or a path"),
        (lambda: Scenario("link.toml"), "load_scenario makes one"),
    ],
)
def test_a_wrong_type_gets_the_remedy(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_progress_can_be_true_and_numpy_s_integers_count(capsys):
    assert run(SMALL, "model", progress=True, workers=np.int64(1)).passed
    assert "100%" in capsys.readouterr().err
    assert pickle.loads(pickle.dumps(predict)) is predict


def test_numpy_s_state_neither_matters_nor_changes():
    scenario = SMALL.replace(csi="estimated", samples=256, snr_db=20)
    expected, state = predict(scenario), str(np.random.get_state())  # noqa: NPY002
    with np.errstate(all="raise"):
        assert predict(scenario) == expected
        assert set(np.geterr().values()) == {"raise"}
    assert str(np.random.get_state()) == state  # noqa: NPY002


@pytest.mark.slow
def test_sionna_s_and_pytorch_s_state_neither_matters_nor_changes():
    need_sionna()
    import torch
    from sionna.phy import config

    def draws(between):
        config.seed = 5
        first = torch.rand(1).item(), config.np_rng.random()
        between()
        later = torch.rand(1, generator=config.torch_rng()).item(), config.np_rng.random()
        return first, later, torch.rand(1).item(), config.seed, config.precision

    def drawn():
        tr38901._seeded.cache_clear()
        results.append(predict(SMALL.replace(channel_model="umi")))

    results = []
    assert draws(drawn) == draws(lambda: None)
    try:
        config.precision = "double"
        torch.set_default_dtype(torch.float64)
        assert draws(drawn) == draws(lambda: None)
        assert torch.get_default_dtype() == torch.float64
    finally:
        config.precision = "single"
        torch.set_default_dtype(torch.float32)
    assert results[0] == results[1]


@pytest.mark.slow
@pytest.mark.no_processes
def test_a_sweep_and_a_study_need_no_folder_and_then_write_nothing():
    link = Scenario(antennas=8, users=2, blocks=4, snr_db=0, max_bits=3)
    grid = {"budget_bits": [1, 2]}
    points = sweep(link, grid, workers=1)
    stale = study("staleness", drops=2, workers=1)
    assert list(Path().iterdir()) == list(stale) == []
    assert points.rows == sweep(link, grid, "s", workers=1).rows
    assert stale.rows == study("staleness", "t", drops=2, workers=1).rows
    assert "Sum rate" in str(stale)
    assert stale.plot().lines
