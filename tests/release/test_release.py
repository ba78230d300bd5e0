"""What was written against a release, or stored by one, still works.

The files in ``tests/data`` come from the release itself, and never change.
"""

import csv
import gzip
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import sigmf

from beambits import Scenario, load_scenario
from beambits_sim import Device, replay, run, stream, sweep
from release.surface import surface
from support import ROOT, cli_json, need_device

DATA = ROOT / "tests" / "data"


def assert_holds(stored, today, where="result"):
    """Every stored key is still there, with the same value."""
    if isinstance(stored, dict):
        for key in stored.keys() - {"samples_per_s"}:
            assert_holds(stored[key], today[key], f"{where}.{key}")
    elif isinstance(stored, list):
        for at, (old, new) in enumerate(zip(stored, today, strict=True)):
            assert_holds(old, new, f"{where}[{at}]")
    elif isinstance(stored, float):
        assert today == pytest.approx(stored, rel=1e-4, abs=1e-9), where
    else:
        assert today == stored, where


def rows_of(path):
    with Path(path).open() as table:
        return list(csv.DictReader(table))


@pytest.mark.parametrize("pinned", sorted(DATA.glob("surface-*.json")), ids=lambda path: path.stem)
def test_names_arguments_flags_defaults_keys_ports_and_registers(pinned):
    released, today = json.loads(pinned.read_text()), surface()
    for name, value in released.items():
        if value == "required" and name in today:  # A flag may gain a default.
            today[name] = value
    assert {name: today.get(name, "gone") for name in released} == released


def test_nothing_new_is_required():
    released = json.loads((DATA / "surface-948a5d6.json").read_text())
    for name, value in surface().items():
        owner = name.partition("(")[0] if "(" in name else name.rpartition(" ")[0]
        if name not in released and owner in released:
            assert "required" not in str(value), name
        if name not in released and " port " in name:
            assert value[0] == "Out", name


def test_a_stored_scenario_gives_the_stored_result():
    stored = json.loads((DATA / "scenario-v1.json").read_text())
    assert_holds(stored, cli_json("run", DATA / "scenario-v1.toml", "--device", "model"))
    assert load_scenario(DATA / "scenario-v1.toml").antennas == 32


def test_a_stored_sweep_resumes():
    shutil.copytree(DATA / "sweep-v1", "s")
    lines = Path("s/points.jsonl").read_text().splitlines(keepends=True)
    Path("s/points.jsonl").write_text("".join(lines[:2]))
    grid = {"budget_bits": [1, 2], "allocator": ["fixed", "energy"]}
    sweep(Scenario(antennas=16, users=2, blocks=3), grid, "s", workers=1)
    assert Path("s/points.jsonl").read_text().startswith("".join(lines[:2]))

    def numbers(rows):
        return [{k: float(v) if v[:1].isdigit() else v for k, v in row.items()} for row in rows]

    today = rows_of("s/sweep.csv")
    assert_holds(numbers(rows_of(DATA / "sweep-v1" / "sweep.csv")), numbers(today))
    assert len({tuple(key for key, value in row.items() if value) for row in today}) == 1


def test_a_stored_stream_opens_and_is_written_alike():
    kept = DATA / "stream-v1"
    stored = json.loads((kept / "stream.json").read_text())
    stream(kept / "source.npy", Scenario(**stored["scenario"]), "model", out="s")
    assert_holds(stored, json.loads(Path("s/stream.json").read_text()))
    old, new = (sigmf.fromfile(f"{at}/quantized.sigmf-meta").read_samples() for at in (kept, "s"))
    np.testing.assert_allclose(new, old, atol=1e-4)
    old, new = (
        np.loadtxt(f"{at}/allocations.csv", delimiter=",", skiprows=1) for at in (kept, "s")
    )
    np.testing.assert_allclose(new, old, rtol=1e-4)
    assert stream(kept / "quantized", device="model").passed


def test_a_released_core_still_runs_and_replays():
    Path("core.v").write_bytes(gzip.decompress((DATA / "core-948a5d6.v.gz").read_bytes()))
    device = Device(need_device("cocotb-icarus"), verilog="core.v")
    scenario = Scenario(antennas=14, max_bits=4, blocks=3, samples=8, tx_power_dbm=45)
    assert run(scenario, device, out="r", record=True).passed
    assert replay("r", device).passed
