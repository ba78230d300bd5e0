"""What was written against a release, or stored by one, still works.

The files in ``tests/data`` come from the release itself, and never change.
"""

import csv
import gzip
import hashlib
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import sigmf

from beambits import Recording, Scenario, load_scenario, predict
from beambits.frontend.flash import Comparators, decode
from beambits.studies.payoff_summary import payoff_summary
from beambits_sim import Device, board_load, replay, run, stream, study, sweep
from beambits_sim.board.gateware import find_board
from release.surface import surface
from support import ROOT, cli_json, need_device

DATA = ROOT / "tests" / "data"
SECOND = DATA / "a6fc1bb"
NAMED = {"reference", "cheapest", "cheapest_fixed"}
SURFACES = sorted(DATA.glob("surface-*.json"))
SEEDED = [json.loads(line) for line in (SECOND / "seeded.jsonl").read_text().splitlines()]


def corrected(settings):
    """A pattern for the figures that a release got wrong on such a link."""
    if (settings.get("waveform"), settings.get("csi")) == ("ofdm", "estimated"):
        return "^(?!.*(mismatches|ideal))"  # Its estimator was told each user's timing.
    if settings.get("modulation", "gaussian") != "gaussian":
        return "throughput|efficiency"  # They were those of Gaussian symbols.
    return "^$"


def assert_holds(stored, today, where="result", but="^$"):
    """Every stored key is still there, with the same value unless it matches ``but``."""
    if isinstance(stored, dict):
        for key in stored.keys() - {"samples_per_s"}:
            assert_holds(stored[key], today[key], f"{where}.{key}", but)
    elif isinstance(stored, list):
        for at, (old, new) in enumerate(zip(stored, today, strict=True)):
            assert_holds(old, new, f"{where}[{at}]", but)
    elif isinstance(stored, int | float) and re.search(but, where):
        assert isinstance(today, int | float), where
    elif isinstance(stored, float):
        assert today == pytest.approx(stored, rel=1e-4, abs=1e-9), where
    else:
        assert today == stored, where


def rows_of(path):
    with Path(path).open() as table:
        return list(csv.DictReader(table))


@pytest.mark.parametrize("pinned", SURFACES, ids=lambda path: path.stem)
def test_names_arguments_flags_defaults_keys_ports_and_registers(pinned):
    released, today = json.loads(pinned.read_text()), surface()
    for name, value in released.items():
        if value == "required" and name in today:  # A flag may gain a default.
            today[name] = value
    assert {name: today.get(name, "gone") for name in released} == released


@pytest.mark.parametrize("pinned", SURFACES, ids=lambda path: path.stem)
def test_nothing_new_is_required(pinned):
    released = json.loads(pinned.read_text())
    builds = {name.split()[0] for name in released if " port " in name}
    for name, value in surface().items():
        owner = name.partition("(")[0] if "(" in name else name.rpartition(" ")[0]
        if name not in released and owner in released:
            assert "required" not in str(value), name
        if name not in released and " port " in name and name.split()[0] in builds:
            assert value[0] == "Out", name


def test_a_stored_scenario_gives_the_stored_result():
    stored = json.loads((DATA / "scenario-v1.json").read_text())
    scenario = load_scenario(DATA / "scenario-v1.toml")
    assert_holds(
        stored,
        cli_json("run", DATA / "scenario-v1.toml", "--device", "model"),
        but=corrected(vars(scenario)),
    )
    assert scenario.antennas == 32


@pytest.mark.parametrize("stored", SEEDED, ids=range(len(SEEDED)))
def test_a_seed_gives_the_stored_results(stored):
    scenario = Scenario(**stored["scenario"])
    for old, new in (
        (stored["run"], run(scenario, "model")),
        (stored["predict"], predict(scenario)),
    ):
        assert_holds(old, new.to_dict(), but=corrected(stored["scenario"]))
        rate = old["sum_rate_bps_hz"]["predicted"]
        assert new.sum_rate_bps_hz.predicted == pytest.approx(rate, rel=0.05)


def test_a_stored_wideband_run_replays_and_is_written_alike():
    recording, device = Recording.open(SECOND / "run"), need_device("verilator")
    assert_holds(recording.manifest["result"], replay(recording.folder, device).to_dict())
    run(recording.scenario, device, out="r", record=True)
    assert_holds(
        list(recording.blocks()),
        list(Recording.open("r").blocks()),
        but=corrected(vars(recording.scenario)),
    )


@pytest.mark.parametrize("kept", [DATA / "sweep-v1", SECOND / "sweep"], ids=["948a5d6", "a6fc1bb"])
def test_a_stored_sweep_resumes(kept):
    shutil.copytree(kept, "s")
    lines = Path("s/points.jsonl").read_text().splitlines(keepends=True)
    Path("s/points.jsonl").write_text("".join(lines[:2]))
    plan = json.loads((kept / "sweep.json").read_text())
    sweep(Scenario(**plan["scenario"]), dict(plan["grid"]), "s", workers=1)
    assert Path("s/points.jsonl").read_text().startswith("".join(lines[:2]))

    def numbers(rows):
        return [{k: float(v) if v[:1].isdigit() else v for k, v in row.items()} for row in rows]

    today = rows_of("s/sweep.csv")
    for old, new in zip(numbers(rows_of(kept / "sweep.csv")), numbers(today), strict=True):
        assert_holds(old, new, but=corrected(plan["scenario"] | old))
    sweep(Scenario(**plan["scenario"]), dict(plan["grid"]), "anew", workers=1)
    assert_holds(numbers(rows_of("anew/sweep.csv")), numbers(today))


@pytest.mark.parametrize(
    "kept", [DATA / "stream-v1", SECOND / "stream"], ids=["948a5d6", "a6fc1bb"]
)
def test_a_stored_stream_opens_and_is_written_alike(kept):
    stored = json.loads((kept / "stream.json").read_text())
    device = need_device(stored["result"]["device"])
    shutil.copytree(kept, "stream")
    stream("stream/source.npy", Scenario(**stored["scenario"]), device, out="s")
    assert_holds(stored, json.loads(Path("s/stream.json").read_text()))
    old, new = (sigmf.fromfile(f"{at}/quantized.sigmf-meta").read_samples() for at in (kept, "s"))
    np.testing.assert_allclose(new, old, atol=1e-4)
    old, new = (
        np.loadtxt(f"{at}/allocations.csv", delimiter=",", skiprows=1) for at in (kept, "s")
    )
    np.testing.assert_allclose(new, old, rtol=1e-4)
    assert stream(kept / "quantized", device="model").passed


def test_a_stored_payoff_answer_opens_and_today_s_has_its_keys():
    def keys(answer):
        return {(key, inner) for key in NAMED for inner in [*answer[key], *answer[key]["design"]]}

    stored = json.loads((SECOND / "payoff" / "payoff.json").read_text())
    assert "--chains" in str(payoff_summary(stored)[0])
    link = Scenario(antennas=8, users=2, channel_model="geometric", snr_db=0, combiner="lmmse")
    study("payoff", "p", "model", scenario=link, drops=2, workers=1)
    today = json.loads(Path("p/payoff.json").read_text())
    assert_holds({key: stored[key] for key in stored.keys() - NAMED}, today)
    assert keys(stored) <= keys(today)
    old, new = (list(rows_of(f"{at}/payoff.csv")[0]) for at in (SECOND / "payoff", "p"))
    assert new[: len(old)] == old


def test_a_stored_pin_file_opens_and_a_stored_build_loads(monkeypatch, tmp_path):
    assert find_board(SECOND / "pins.toml").pins == find_board("ecpix5").pins
    shutil.copytree(SECOND / "board", "built")
    Path("built/beambits_board.bit").write_text("Too large to keep.")
    Path("openFPGALoader").write_text(f'#!/bin/sh\necho "$@" >{tmp_path}/args\n')
    Path("openFPGALoader").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))  # So that a real one, and a real board, are safe.
    assert board_load("built") == "udp://10.0.0.7:5560"
    assert Path("args").read_text() == "--board ecpix5 beambits_board.bit\n"


@pytest.mark.parametrize(("release", "antennas"), [("948a5d6", 14), ("a6fc1bb", 16)])
def test_a_released_core_still_runs_and_replays(release, antennas):
    Path("core.v").write_bytes(gzip.decompress((DATA / f"core-{release}.v.gz").read_bytes()))
    device = Device(need_device("cocotb-icarus"), verilog="core.v")
    scenario = Scenario(antennas=antennas, max_bits=4, blocks=3, samples=8, tx_power_dbm=45)
    assert run(scenario, device, out="r", record=True).passed
    assert replay("r", device).passed


def test_a_seed_gives_the_flawed_comparators_of_a6fc1bb():
    rng = np.random.default_rng(5)
    bits, before = rng.integers(0, 8, (2, 40))
    voltages = rng.integers(-(2**15), 2**15, (700, 40, 2), dtype=np.int16)
    comparators = Comparators(0.5 * rng.standard_normal((40, 2, 128), np.float32), 0.25, 9)
    outputs = comparators.read(voltages, bits, rng, before=before, age=4)
    parts = outputs, *decode(outputs, bits, 7, correct=True)
    digest = hashlib.sha256(b"".join(part.tobytes() for part in parts))
    assert digest.hexdigest().startswith("7d022039fb08eda8")
