"""What was written against a release, or stored by one, still works.

The files in ``tests/data`` come from the release itself, and never change. Where a release got
a figure wrong, ``ece87e4/corrected.json`` has the figure that ece87e4 gives in its place:

- With an estimated OFDM channel, the estimator was told each user's timing.
- With a constellation, throughput and efficiency were those of Gaussian symbols.

Where ece87e4 did too, ``corrected.json`` beside those folders has today's figure:

- With few pilots for each user, the sparse estimator shrank the subcarriers between them.
- A study's seed of 0 was taken for none, so its default is now None, which means the scenario's.
- The EVM of a user whom the receiver had lost was scaled up without limit.
- A closed loop's noise left out the rounding of its input.

A figure that a user lacks was NaN, and is None.
"""

import csv
import gzip
import hashlib
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import sigmf

from beambits import InputError, Recording, Scenario, __version__, load_scenario
from beambits.frontend.flash import Comparators, decode
from beambits.studies.designs import ReceiverDesign
from beambits.studies.payoff_link import study_channels
from beambits.studies.payoff_summary import payoff_summary
from beambits.studies.search.evaluation import Analyser
from beambits.studies.search.evaluator import Evaluator, StudyContext
from beambits.studies.search.journal import Journal
from beambits_rtl import Design
from beambits_sim import Device, board_load, generate, replay, run, stream, sweep
from beambits_sim.board.gateware import find_board
from beambits_sim.toolchain import tools
from release import write
from release.surface import surface
from support import ROOT, cli_json, need, need_device

pytestmark = pytest.mark.usefixtures("in_process")

DATA = ROOT / "tests" / "data"
SECOND, THIRD, FOURTH = DATA / "a6fc1bb", DATA / "ece87e4", DATA / "7d7a855"
TIGHTLY_HELD = THIRD, FOURTH
NAMED = {"reference", "cheapest", "cheapest_fixed"}
SEARCHED = {"cheapest", "cheapest_fixed", "rivals", "winner", "sensitivity", "missed", "undecided"}
SEARCHED |= {"space", "evaluated", "warnings"}
# 7d7a855 listed tiles that it never tried, and tried fewer designs in the core.
TRIED = {"space", "evaluated", "missed"}
WINNER_W = 0.7117  # Of the study that ece87e4 stored, now that greedy is among the designs.
SURFACES = sorted(DATA.glob("surface-*.json"))
CORRECTED = json.loads((THIRD / "corrected.json").read_text())
CORRECTED |= json.loads((DATA / "corrected.json").read_text())

TIGHT = 2e-6
"""Some sums are in single precision, so ``conftest.py`` chooses the BLAS kernels that make them."""


def lines_of(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def cases(file):
    """Each line of that file in each release that is held tightly, with the release's name."""
    return [
        pytest.param(release.name, line, id=f"{release.name}-{line['name']}")
        for release in TIGHTLY_HELD
        for line in lines_of(release / file)
    ]


each_release = pytest.mark.parametrize("release", TIGHTLY_HELD, ids=lambda path: path.name)


def assert_holds(stored, today, where="result", rel=1e-4):
    """Every stored key is still there, with the same value or else the corrected one."""
    if where in CORRECTED:
        stored, rel = CORRECTED[where], TIGHT
    if where.endswith(".flags"):  # A command line means the same in any order.
        assert sorted(f" {today}".split(" --")) == sorted(f" {stored}".split(" --")), where
    elif isinstance(stored, dict):
        for key in stored.keys() - {"samples_per_s"}:
            assert_holds(stored[key], today[key], f"{where}.{key}", rel)
    elif isinstance(stored, list):
        for at, (old, new) in enumerate(zip(stored, today, strict=True)):
            assert_holds(old, new, f"{where}[{at}]", rel)
    elif today is None and isinstance(stored, float):
        assert np.isnan(stored), where
    elif isinstance(stored, float):
        assert today == pytest.approx(stored, rel=rel, abs=1e-9, nan_ok=True), where
    else:
        assert today == stored, where


def rows_of(path):
    """Those of a CSV file, which may be compressed, with numbers as floats."""

    def value(text):
        return float(text) if re.fullmatch(r"-?[\d.]+(e[-+]?\d+)?", text) else text

    with (gzip.open if str(path).endswith(".gz") else open)(path, "rt") as table:
        return [{key: value(text) for key, text in row.items()} for row in csv.DictReader(table)]


def assert_same_signal(old, new):
    """Two SigMF recordings. Codes are equal, and other samples agree to single precision."""
    metadata = [json.loads(Path(f"{at}.sigmf-meta").read_text()) for at in (old, new)]
    del metadata[0]["global"]["core:recorder"]
    assert_holds(*metadata)
    floats = {"cf32_le": np.complex64, "cf64_le": np.complex128}
    if kind := floats.get(metadata[0]["global"]["core:datatype"]):
        stored, today = (np.fromfile(f"{at}.sigmf-data", kind) for at in (old, new))
        np.testing.assert_allclose(today, stored, rtol=0, atol=TIGHT * np.abs(stored).max())
    else:
        assert Path(f"{new}.sigmf-data").read_bytes() == Path(f"{old}.sigmf-data").read_bytes()


@pytest.fixture(scope="module")
def today_s_surface():
    return surface()


@pytest.mark.parametrize("pinned", SURFACES, ids=lambda path: path.stem)
def test_names_arguments_flags_defaults_keys_ports_and_registers(pinned, today_s_surface):
    released, today = json.loads(pinned.read_text()), dict(today_s_surface)
    released |= {name: CORRECTED[name] for name in released.keys() & CORRECTED.keys()}
    for name, value in released.items():
        if value == "required" and name in today:  # A flag may gain a default.
            today[name] = value
        elif isinstance(value, list) and value[1:] == ["required"] and name in today:
            today[name] = [today[name][0], "required"]  # So may an argument, in its place.
    assert {name: today.get(name, "gone") for name in released} == released


@pytest.mark.parametrize("pinned", SURFACES, ids=lambda path: path.stem)
def test_nothing_new_is_required(pinned, today_s_surface):
    released = json.loads(pinned.read_text())
    builds = {name.split()[0] for name in released if " port " in name}
    for name, value in today_s_surface.items():
        owner = name.partition("(")[0] if "(" in name else name.rpartition(" ")[0]
        if name not in released and owner in released:
            assert "required" not in str(value), name
        if name not in released and " port " in name and name.split()[0] in builds:
            assert value[0] == "Out", name


def test_a_stored_result_tells_today_s_version_from_every_release_s():
    manifests = [json.loads(path.read_text()) for path in DATA.rglob("run.json")]
    released = [manifest["versions"]["beambits"] for manifest in manifests]
    assert len(released) == len(SURFACES)
    assert __version__ not in released
    run(Scenario(antennas=4, blocks=1, samples=4), "model", out="r")
    assert Recording.open("r").manifest["versions"]["beambits"] == __version__


def test_a_stored_scenario_gives_the_stored_result():
    stored = json.loads((DATA / "scenario-v1.json").read_text())
    today = cli_json("run", DATA / "scenario-v1.toml", "--device", "model")
    assert_holds(stored, today, "scenario-v1")
    assert load_scenario(DATA / "scenario-v1.toml").antennas == 32


@pytest.mark.parametrize("number", range(len(lines_of(SECOND / "seeded.jsonl"))))
def test_a_seed_gives_the_results_of_a6fc1bb(number):
    stored = lines_of(SECOND / "seeded.jsonl")[number]
    for kind, today in write.seeded(stored["scenario"]).items():
        assert_holds(stored[kind], today, f"a6fc1bb/seeded[{number}].{kind}")
        rate = stored[kind]["sum_rate_bps_hz"]["predicted"]
        assert today["sum_rate_bps_hz"]["predicted"] == pytest.approx(rate, rel=0.05)


@pytest.mark.parametrize(("release", "stored"), cases("seeded.jsonl"))
def test_a_seed_gives_the_released_results(release, stored):
    for kind, today in write.seeded(stored["scenario"]).items():
        if rule := (stored[kind].get("allocation") or {}).get("sha256"):
            # A released function's hash was of its bytecode, and today's is of its source.
            assert len(today["allocation"]["sha256"]) == len(rule)
            today["allocation"]["sha256"] = rule
        assert_holds(stored[kind], today, f"{release}/seeded[{stored['name']}].{kind}", TIGHT)


@pytest.mark.parametrize(("release", "stored"), cases("front-end.jsonl"))
def test_a_front_end_gives_the_released_results(release, stored):
    today = write.front_end_results(**stored["arguments"])
    assert_holds(stored["blocks"], today["blocks"], f"{release}/{stored['name']}", TIGHT)
    if rule := (stored["result"]["allocation"] or {}).get("sha256"):
        assert len(today["result"]["allocation"]["sha256"]) == len(rule)
        today["result"]["allocation"]["sha256"] = rule
    assert_holds(stored["result"], today["result"], "result", TIGHT)


def test_a_stored_wideband_run_replays_and_is_written_alike():
    recording, device = Recording.open(SECOND / "run"), need_device("verilator")
    assert_holds(recording.manifest["result"], replay(recording.folder, device).to_dict())
    run(recording.scenario, device, out="r", record=True)
    assert_holds(list(recording.blocks()), list(Recording.open("r").blocks()), "a6fc1bb/run")


@each_release
def test_a_stored_run_with_pilots_and_flaws_replays_and_is_written_alike(release):
    recording = Recording.open(release / "run")
    stored, name = recording.manifest["result"], f"{release.name}/run"
    assert_holds(stored, replay(recording.folder, "model").to_dict(), name, TIGHT)
    result = run(recording.scenario, "model", out="r", record=True)
    today = Recording.open("r")
    assert_holds(stored, today.manifest["result"], name, TIGHT)
    assert_holds(list(recording.blocks()), list(today.blocks()), name, TIGHT)
    assert_holds(lines_of(release / "rows.json")[0]["run"], result.rows, f"{name}/rows", TIGHT)
    assert load_scenario(recording.folder / "scenario.toml") == load_scenario("r/scenario.toml")
    for signal in recording.folder.glob("*.sigmf-meta"):
        assert_same_signal(signal.with_suffix(""), f"r/{signal.stem}")


@pytest.mark.parametrize(
    ("folder", "device", "rel"),
    [
        ("sweep-v1", None, 1e-4),
        ("a6fc1bb/sweep", None, 1e-4),
        ("ece87e4/sweep", "model", TIGHT),
        ("7d7a855/sweep", "model", TIGHT),
    ],
    ids=["948a5d6", "a6fc1bb", "ece87e4", "7d7a855"],
)
def test_a_stored_sweep_resumes(folder, device, rel):
    kept = DATA / folder
    shutil.copytree(kept, "s")
    lines = Path("s/points.jsonl").read_text().splitlines(keepends=True)
    Path("s/points.jsonl").write_text("".join(lines[:2]))
    plan = json.loads((kept / "sweep.json").read_text())
    sweep(Scenario(**plan["scenario"]), dict(plan["grid"]), "s", device, workers=1)
    assert Path("s/points.jsonl").read_text().startswith("".join(lines[:2]))
    assert_holds(rows_of(kept / "sweep.csv"), rows_of("s/sweep.csv"), folder, rel)

    points = sweep(Scenario(**plan["scenario"]), dict(plan["grid"]), "anew", device, workers=1)
    anew, resumed = rows_of("anew/sweep.csv"), rows_of("s/sweep.csv")
    released = {*rows_of(kept / "sweep.csv")[0], *rows_of(THIRD / "sweep" / "sweep.csv")[0]}
    for today, row in zip(anew[:2], resumed, strict=False):  # They lack the metrics added since.
        today |= {key: "" for key in row if key not in released and row[key] == ""}
    assert_holds(resumed, anew, f"{folder}/anew", rel)
    if kept.parent in TIGHTLY_HELD:
        stored = lines_of(kept.parent / "rows.json")[0]["sweep"]
        assert_holds(stored, points.rows, f"{folder}/anew", rel)


def test_a_stored_sweep_of_a_rule_resumes_until_the_rule_s_file_changes():
    shutil.copytree(FOURTH / "rule-sweep", ".", dirs_exist_ok=True)
    journal = Path("points.jsonl")
    lines = journal.read_text().replace(write.RULE_FOLDER, str(Path.cwd())).splitlines(True)
    journal.write_text("".join(lines[:2]))
    assert write.sweep_of_a_rule(".").reused == 2
    assert_holds(rows_of(FOURTH / "rule-sweep/sweep.csv"), rows_of("sweep.csv"), rel=TIGHT)
    Path("bits.txt").write_text("4\n")
    with pytest.raises(InputError, match="has changed"):
        write.sweep_of_a_rule(".")


def test_a_saved_scenario_of_7d7a855_gives_its_run():
    stored = Recording.open(FOURTH / "run").manifest["result"]
    today = run(load_scenario(FOURTH / "scenario.toml", max_bits=4), "model")
    assert_holds(stored, today.to_dict(), "7d7a855/run", TIGHT)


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


@each_release
@pytest.mark.parametrize("name", ["stream", "closed-loop"])
def test_a_released_stream_is_written_alike(release, name):
    kept, closed_loop = release / name, name == "closed-loop"
    stored = json.loads((kept / "stream.json").read_text())
    shutil.copy(kept / "source.npy", ".")
    device = Device("model", closed_loop=closed_loop)
    stream("source.npy", Scenario(**stored["scenario"]), device, out="s")
    assert_holds(stored, json.loads(Path("s/stream.json").read_text()), rel=TIGHT)
    assert_holds(rows_of(kept / "allocations.csv"), rows_of("s/allocations.csv"), rel=TIGHT)
    assert_same_signal(kept / "quantized", "s/quantized")
    if closed_loop:
        assert Path("s/packed.bin").read_bytes() == (kept / "packed.bin").read_bytes()


def test_a_stored_packed_stream_decodes_in_c_to_the_stored_samples():
    kept = THIRD / "closed-loop"
    need(tools.compiler().path, "a compiler")
    generate("core", Design(max_chains=6, converter="binary", closed_loop=True))
    flags = ["-x", "c", "-std=c99", "-DBEAMBITS_UNPACK_MAIN", "core/beambits_unpack.c", "-lm"]
    subprocess.run([tools.compiler().path, *flags], check=True, timeout=120)
    packed = (kept / "packed.bin").read_bytes()
    done = subprocess.run(["./a.out"], input=packed, capture_output=True, check=True, timeout=60)
    full_scale = json.loads((kept / "stream.json").read_text())["result"]["full_scale"]
    chains = np.frombuffer(done.stdout, np.complex64).reshape(-1, 6) * full_scale / 2**15

    # The stored samples are those of the antennas, and each chain is one of their beams.
    antennas = np.fromfile(kept / "quantized.sigmf-data", np.complex64).reshape(-1, 8)
    beams = np.fft.ifft(antennas, norm="ortho")
    assert np.abs(chains).max() > 1
    for part in (np.real, np.imag):
        padded = np.pad(part(chains), ((0, 0), (0, 2)))
        np.testing.assert_allclose(np.sort(padded), np.sort(part(beams)), atol=1e-4)


def test_stored_payoff_answers_open_and_today_s_holds_them():
    """Their rivals were not equally free, so today's designs differ. None may be dearer."""

    def keys(answer):
        if isinstance(answer, dict):
            return {(key, *rest) for key, value in answer.items() for rest in {(), *keys(value)}}
        return set()

    second, third = (json.loads((at / "payoff/payoff.json").read_text()) for at in (SECOND, THIRD))
    assert all("--chains" in str(payoff_summary(stored)[0]) for stored in (second, third))
    found = write.payoff("p")
    today = json.loads(Path("p/payoff.json").read_text())
    assert found.answer == today
    assert len(found.rows) == today["evaluated"]
    assert_holds({key: second[key] for key in second.keys() - NAMED}, today)
    assert_holds({key: third[key] for key in third.keys() - SEARCHED}, today, rel=TIGHT)
    assert keys(second) <= keys(today)
    assert {key for key in keys(third) if "then" not in key[:-1]} <= keys(today)
    for name, both in third["rivals"].items():
        for kind, old in both.items():
            new = today["rivals"][name][kind]
            assert not old or new["measured_power_w"] <= old["measured_power_w"] * (1 + TIGHT)
    assert today["winner"]["measured_power_w"] == pytest.approx(WINNER_W, rel=0.005)
    fourth = json.loads((FOURTH / "payoff/payoff.json").read_text())
    assert_holds({key: fourth[key] for key in fourth.keys() - TRIED}, today, rel=TIGHT)
    assert keys(fourth) <= keys(today)
    missed = {each["flags"]: each for each in today["missed"]}
    assert_holds({each["flags"]: each for each in fourth["missed"]}, missed, rel=TIGHT)

    old, new = (list(rows_of(f"{at}/payoff.csv")[0]) for at in (SECOND / "payoff", "p"))
    assert new[: len(old)] == old
    evaluator = Evaluator(study_channels(Scenario(**write.PAYOFF), 2), StudyContext(map, Journal()))
    for table in ("payoff.csv", "rivals.csv"):
        stored = rows_of(THIRD / f"payoff/{table}.gz")
        assert list(rows_of(f"p/{table}")[0])[: len(stored[0])] == list(stored[0])
        for row in stored[::5]:  # Each stored design has the figures that it had.
            fields = {key: row[key] or None for key in third["winner"]["design"]}
            whole = {key: int(row[key]) for key in ("chains", "budget_bits", "period")}
            (each,) = evaluator.evaluate([ReceiverDesign(**fields | whole)])
            figures = {"throughput_bps": each.throughput_bps, "power_w": each.power_w}
            assert_holds({key: row[key] for key in figures}, figures, table, TIGHT)


def test_a_stored_unfinished_study_resumes_and_evaluates_none_of_its_designs_again(monkeypatch):
    """But for those that ran on samples, since the journal lacks their users' rates."""
    journal, evaluated, evaluate = Path("p/unfinished.jsonl"), set(), Analyser.evaluate
    journal.parent.mkdir()
    journal.write_bytes(gzip.decompress((THIRD / "unfinished/unfinished.jsonl.gz").read_bytes()))
    stored = {ReceiverDesign(*key[1]) for key, _ in lines_of(journal)[1:]}
    monkeypatch.setattr(Analyser, "evaluate", lambda own, d: evaluated.add(d) or evaluate(own, d))
    found = write.payoff("p")
    needed = {ReceiverDesign(*map(row.get, ReceiverDesign._fields)) for row in found.rows}
    assert needed - stored <= evaluated
    assert len(needed - evaluated) > 30
    assert len(stored & evaluated) < 12
    assert not journal.exists()
    assert found.answer["winner"]["measured_power_w"] == pytest.approx(WINNER_W, rel=0.005)


def test_an_unfinished_study_of_7d7a855_resumes_to_its_answer():
    journal = Path("p/unfinished.jsonl")
    journal.parent.mkdir()
    journal.write_bytes(gzip.decompress((FOURTH / "unfinished/unfinished.jsonl.gz").read_bytes()))
    entries = len(lines_of(journal)) - 1
    found = write.payoff("p")
    assert found.reused == entries
    stored = json.loads((FOURTH / "payoff/payoff.json").read_text())
    assert_holds(stored["ladder"], found.answer["ladder"], rel=TIGHT)


def test_a_stored_pin_file_opens_and_a_stored_build_loads(monkeypatch, tmp_path):
    assert find_board(SECOND / "pins.toml").pins == find_board("ecpix5").pins
    shutil.copytree(SECOND / "board", "built")
    Path("built/beambits_board.bit").write_text("Too large to keep.")
    Path("openFPGALoader").write_text(f'#!/bin/sh\necho "$@" >{tmp_path}/args\n')
    Path("openFPGALoader").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))  # So that a real one, and a real board, are safe.
    assert board_load("built") == "udp://10.0.0.7:5560"
    assert Path("args").read_text() == "--board ecpix5 beambits_board.bit\n"


@pytest.mark.parametrize(
    ("release", "antennas"), [("948a5d6", 14), ("a6fc1bb", 16), ("ece87e4", 16), ("7d7a855", 16)]
)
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
