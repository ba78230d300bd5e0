"""A session's folder, its replay and its report."""

import json
import re
import shutil
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import sigmf

from beambits import InputError, InputWarning, Recording, Scenario, load_scenario, predict
from beambits_sim import replay, run
from support import ROOT, cli, need_device

pytestmark = pytest.mark.usefixtures("in_process")

SCENARIO = Scenario(antennas=20, users=2, blocks=4, samples=24, period=2, modulation="qpsk")
KEPT = ROOT / "tests" / "data" / "run-v1"


@pytest.fixture
def kept():
    return Path(shutil.copytree(KEPT, "copy"))


@pytest.mark.slow
@pytest.mark.no_processes
def test_a_verilator_session_replays_exactly_on_icarus():
    first = run(SCENARIO, need_device("verilator"), out="r", record=True)
    again = replay("r", need_device("cocotb-icarus"))
    assert again.passed
    assert again.device == "cocotb-icarus"
    for name in ("blocks", "samples", "bit_histogram", "sum_rate_bps_hz", "power_w", "counters"):
        assert getattr(again, name) == getattr(first, name)
    assert load_scenario("r/scenario.toml").model_dump() == SCENARIO.model_dump()


@pytest.mark.parametrize("flaws", [{}, {"comparator_offset_lsb": 2, "allocator": "mixed"}])
def test_the_reference_library_validates_the_signals(flaws):
    run(SCENARIO.replace(**flaws), "model", out="r", record=True)
    assert replay("r", "model").passed
    shapes = {}
    for path in Path("r").glob("*.sigmf-meta"):
        recording = sigmf.fromfile(str(path))
        recording.validate()
        shapes[path.stem] = recording.read_samples().shape
    assert shapes == {
        "samples": (96, 320 if flaws else 10),
        "codes": (96, 10),
        "symbols": (96, 2),
        "linear": (96, 2),
        "channels": (40, 2),
    }


def test_a_version_1_recording_opens_and_replays():
    stored = json.loads((KEPT / "run.json").read_text())["result"]
    result = replay(KEPT, need_device("verilator")).to_dict()
    assert result["first_mismatch"] is None
    stored["power_w"]["beam_switches"] = 0  # A part that its receiver does not have.
    for name in ("blocks", "samples", "bit_histogram", "sum_rate_bps_hz", "power_w"):
        assert result[name] == pytest.approx(stored[name], rel=1e-4)
    # Its scenario still means the same channels.
    assert predict(Recording.open(KEPT).scenario).bit_histogram == stored["bit_histogram"]


def test_replay_names_the_first_difference(kept):
    codes = np.memmap(kept / "codes.sigmf-data", np.uint8, "r+").reshape(4, 24, 10, 2)
    codes[2, 5, 7, 1] = codes[3, 0, 0, 0] = 99
    failure = cli("replay", kept, "--device", "model", status=1).stderr
    assert re.search(r"block 2, chain 7, sample 5: the Q code is \d on the device, and 99", failure)


@pytest.mark.parametrize("name", ["blocks.jsonl", "samples.sigmf-data", "channels.sigmf-data"])
def test_a_recording_that_was_cut_off_opens_to_its_last_whole_block(kept, name):
    (kept / name).write_bytes((kept / name).read_bytes()[:-7])
    with pytest.warns(InputWarning, match="cut off"):
        result = replay(kept, "model")
    assert result.passed
    assert result.blocks == 3


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("run.json", '"version": 1', '"version": 2', "format version 2"),
        ("run.json", '"recorded": true', '"recorded": false', "--record"),
        ("blocks.jsonl", '"bits"', '"bats"', "garbled"),
    ],
)
def test_other_folders_are_refused(kept, name, old, new, message):
    (kept / name).write_text((kept / name).read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        replay(kept, "model")


def test_results_are_replaced_only_when_asked(kept):
    (kept / "notes.txt").write_text("mine")
    before = {path: path.read_bytes() for path in kept.iterdir()}
    assert "--force" in cli("run", "--out", kept, status=2).stderr
    cli("run", "--out", kept, "--force", "--channel", "absent.npy", status=2)
    assert {path: path.read_bytes() for path in kept.iterdir()} == before
    run(SCENARIO, "model", out=kept, force=True)
    names = {path.name for path in kept.iterdir()}
    assert names == {"notes.txt", "run.json", "scenario.toml", "blocks.jsonl", "report.html"}


def test_a_channel_array_is_kept_with_the_results(rng):
    first = run(Scenario(snr_db=0, blocks=2), "model", channel=rng.normal(size=(8, 2)), out="r")
    assert run(load_scenario("r/scenario.toml"), "model").sum_rate_bps_hz == first.sum_rate_bps_hz


def test_the_report_is_self_contained_and_keeps_text_as_text(rng):
    name = '<script>$x_{$"&.npy'
    np.save(name, rng.normal(size=(8, 2)))
    run(Scenario(channel=name, snr_db=10, blocks=3, modulation="16qam"), "model", out="r")
    tags, text = [], []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = text.append
    parser.feed(Path("r/report.html").read_text())
    links = [attributes.get(key, "data:") for _, attributes in tags for key in ("src", "href")]
    assert all(link.startswith("data:") for link in links)
    assert "script" not in dict(tags)
    pictures = [attributes["alt"] for tag, attributes in tags if tag == "img"]
    assert pictures == [
        "Resolutions",
        "Beam gains",
        "Rate of each user",
        "Power",
        "Users",
        "Constellations",
    ]
    assert name in "".join(text)
    assert "no RTL was simulated" in "".join(text)
