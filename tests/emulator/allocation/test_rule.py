"""A user's own allocator, wherever a built-in one works."""

import csv
import json
import subprocess
import sys
import threading
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from beambits import InputError, InputWarning, Recording, Scenario, load_scenario, predict
from beambits_sim import FrontEnd, allocate, replay, run, stream, sweep
from support import cli, cli_json, cluster, need_device, slow

pytestmark = pytest.mark.usefixtures("in_process")

SMALL = Scenario(antennas=32, users=3, blocks=9, blocks_per_drop=3, samples=128)
FLAGS = ["--antennas", 32, "--users", 3, "--blocks", 3, "--device", "model"]
HALF = """\
import numpy as np
from helper import EXTRA
open("loaded", "w").close()

def half(snr, budget_bits, max_bits):
    print("a rule may talk")
    total = snr.sum(axis=1)
    return np.where(total > np.median(total), budget_bits + EXTRA, 0)
"""


@pytest.fixture
def rule():
    Path("rule.py").write_text(HALF)
    Path("helper.py").write_text("EXTRA = 1\n")
    return "rule.py:half"


def algorithm_1(snr, budget_bits, max_bits):
    """Step by step from the paper, with none of the product's code."""
    power = snr.sum(axis=1).astype(np.float32).astype(float)
    with np.errstate(divide="ignore"):
        real = budget_bits + np.log2(len(power) * np.cbrt(power) / np.cbrt(power).sum())
    bits = np.clip(np.ceil(real), 0, max_bits)

    def tradeoff(i):
        low = np.floor(real[i])
        return power[i] * (4.0**-low - 4.0 ** -real[i]) / (2.0 ** real[i] - 2.0**low)

    for i in sorted(np.flatnonzero((real > 0) & (real < bits)), key=tradeoff):
        if np.sum(2.0 ** bits[bits > 0]) > len(power) * 2**budget_bits:
            bits[i] -= 1
    return bits


def finest(snr, budget_bits, max_bits):
    return [max_bits] * len(snr)


def figures(result):
    return replace(result, samples_per_s=None, allocation=None, counters={})


@pytest.mark.parametrize(
    "settings",
    [
        {"samples": 128},
        {"samples": 128, "switching": "slow", "interfering_cells": 1},
        {"waveform": "ofdm", "resource_blocks": 2, "csi": "estimated", "period": 3, "snr_db": 0},
    ],
)
def test_algorithm_1_as_a_rule_is_rev_mmsqe_on_the_rtl(settings):
    scenario = Scenario(antennas=32, users=3, blocks=6, blocks_per_drop=3, **settings)
    built_in = run(scenario, need_device("verilator"), out="core", record=True)
    own = run(scenario.replace(allocator=algorithm_1), "verilator", out="host", record=True)
    assert own.passed
    assert figures(own) == figures(built_in)
    assert own.power_w.switching > 0
    codes = [Path(f"{folder}/codes.sigmf-data").read_bytes() for folder in ("core", "host")]
    assert codes[0] == codes[1]
    assert (built_in.allocation.chosen_by, own.allocation.chosen_by) == ("core", "host")
    rival = own.allocation.rev_mmsqe
    assert rival.throughput_bps == pytest.approx(own.throughput_bps.predicted)
    assert rival.power_w == pytest.approx(own.power_w.total)


def test_a_rule_is_set_beside_the_budget_and_rev_mmsqe():
    papers, scenario = predict(SMALL), SMALL.replace(allocator=finest)
    for result in predict(scenario), run(scenario, need_device("verilator"), out="r"):
        spent = result.allocation
        assert spent.adc_budget_w == pytest.approx(2 * 16 * 4 * 494e-6)
        assert spent.adc_power_w == pytest.approx(32 * spent.adc_budget_w)
        assert spent.overspent_blocks == 9
        assert result.passed
        assert spent.rev_mmsqe.sum_rate_bps_hz == pytest.approx(papers.sum_rate_bps_hz.predicted)
        assert spent.rev_mmsqe.adc_power_w == pytest.approx(papers.power_w.adc)
        assert result.sum_rate_bps_hz.fixed == pytest.approx(papers.sum_rate_bps_hz.fixed)
    report = Path("r/report.html").read_text()
    assert "overspends in 9 of 9" in report
    assert "revMMSQE" in report


@pytest.mark.slow
@pytest.mark.processes
def test_the_command_line_says_who_chose_and_keeps_its_json_clean(rule):
    done = cli("run", *FLAGS, "--allocator", rule)
    assert "the host, with rule.py:half" in done.stdout
    assert "revMMSQE" in done.stdout
    assert "overspends" not in done.stdout
    assert "a rule may talk" in done.stderr
    assert (
        cli_json("run", *FLAGS, "--allocator", "rule:half")["allocation"]["allocator"]
        == "rule:half"
    )


@pytest.mark.slow
def test_a_rule_from_a_file_gives_the_same_with_workers(rule):
    scenario = SMALL.replace(allocator=rule)
    alone = run(scenario, need_device("verilator"), out="alone")
    Path("rule.py").unlink(), Path("helper.py").unlink()
    shared = run(scenario, "verilator", out="shared", workers=2)
    assert replace(shared, samples_per_s=None) == replace(alone, samples_per_s=None)
    assert Path("shared/blocks.jsonl").read_bytes() == Path("alone/blocks.jsonl").read_bytes()


@pytest.mark.slow
def test_a_dask_worker_needs_neither_the_file_nor_the_module(rule):
    scenarios = [SMALL.replace(allocator=each) for each in (rule, algorithm_1)]
    alone = [figures(run(each, "model")) for each in scenarios]
    Path("rule.py").unlink(), Path("helper.py").unlink()
    with cluster() as scheduler:
        far = [figures(run(each, "model", scheduler=scheduler.address)) for each in scenarios]
    assert far == alone


@pytest.mark.slow
def test_a_function_of_a_notebook_works_with_workers_and_hashes_alike_each_time():
    cell = f"""if 1:
        import numpy as np, beambits, beambits_sim
        weights, names = np.arange(3), {{"a", "b", "c"}}
        def score(snr): return snr @ weights * len(names)
        rule = lambda snr, budget, most: 2 * (score(snr) > 0)
        scenario = beambits.Scenario(allocator=rule, **{SMALL.model_dump(exclude_unset=True)})
        one, two = (beambits_sim.run(scenario, "model", workers=n) for n in (1, SHARED))
        assert one.user_rates_bps_hz == two.user_rates_bps_hz
        print(one.allocation.sha256)
    """
    hashes = []
    for code, n in ((cell, "2"), (f"\n\n{cell}", "1"), (cell.replace("2 * (", "3 * ("), "1")):
        Path("cell.py").write_text(code.replace("SHARED", n))
        hashes.append(subprocess.check_output([sys.executable, "cell.py"], timeout=200))
    assert hashes[0] == hashes[1] != hashes[2]


@pytest.mark.slow
def test_a_function_that_cannot_travel_says_so():
    lock = threading.Lock()
    scenario = SMALL.replace(allocator=lambda snr, budget, most: [1 + lock.locked()] * len(snr))
    with pytest.raises(InputError, match=r"cannot be sent to workers.*FILE\.py:NAME"):
        run(scenario, "model", workers=2)


@pytest.mark.slow
@pytest.mark.processes
def test_stored_data_never_loads_the_rule(rule):
    first = run(SMALL.replace(allocator=rule), need_device("verilator"), out="r", record=True)
    Path("loaded").unlink()
    Path("typed.toml").write_text(f'ALLOCATOR = "{rule}"')
    recording = Recording.open("r")
    assert recording.scenario.allocator.sha256 == first.allocation.sha256
    assert first.allocation.sha256 in Path("r/scenario.toml").read_text()
    for use in (
        partial(load_scenario, "typed.toml"),
        partial(load_scenario, "r/scenario.toml"),
        partial(run, recording.scenario, "model", out="again"),
        partial(predict, Scenario(**recording.scenario.in_effect())),
    ):
        with pytest.raises(InputError, match=f"never runs code.*--allocator {rule}"):
            use()
    assert "never runs" in cli("run", "typed.toml", status=2).stderr
    assert replay("r", "model").passed
    assert not Path("loaded").exists()
    assert not Path("again").exists()

    named = cli_json("run", "r/scenario.toml", "--allocator", rule, "--device", "model")
    assert named["bit_histogram"] == first.bit_histogram
    Path("helper.py").write_text("EXTRA = 0\n")
    with pytest.warns(InputWarning, match="has changed"):
        load_scenario("r/scenario.toml", allocator=rule)
    Path("rule.py").unlink()
    again = replay("r", "verilator")
    assert figures(again) == figures(first)
    assert again.allocation == first.allocation


def test_a_sweep_sets_rules_beside_built_in_ones_and_refuses_one_that_changed(rule):
    command = ["sweep", *FLAGS[:-2], "--vary", f"allocator=fixed,{rule},rev-mmsqe", "--out", "s"]
    fixed, own, papers = cli_json(*command)["points"]
    assert own["allocator"] == rule
    assert fixed["allocation_sha256"] is None
    assert own["allocation_rev_mmsqe_power_w"] == pytest.approx(papers["power_w_total"])
    with Path("s/sweep.csv").open() as table:
        assert [row["allocation_chosen_by"] for row in csv.DictReader(table)] == ["", "host", ""]
    assert own["allocation_sha256"] in Path("s/sweep.json").read_text()
    again = partial(sweep, Scenario(antennas=32, users=3, blocks=3), out="s")
    assert again({"allocator": ["fixed", rule, "rev-mmsqe"]})[1] == own
    Path("rule.py").write_text(HALF.replace("median", "mean"))
    with pytest.raises(InputError, match="has changed since the sweep"):
        again({"allocator": ["fixed", rule, "rev-mmsqe"]})


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("return snr", r"shape \(16×3\); give a whole number of bits for each chain, 16 in all"),
        ("return 2", "a single number"),
        ("return None", "None; give"),
        ("return ['2'] * 16", "a list; give"),
        ("return snr[:, 0] > 0", "bool values"),
        ("return np.full(16, 1.5)", "1.5 for chain 0; round"),
        ("return np.full(16, np.nan)", "NaN for chain 0"),
        ("return np.arange(16)", "8 for chain 8; keep the bits from 0 to max_bits, 7"),
        ("return np.full(16, -np.inf)", "-inf for chain 0"),
        ("return np.zeros(3).reshape(2)", "ValueError: cannot reshape"),
        ("raise SystemExit(3)", "SystemExit: 3"),
    ],
)
def test_a_wrong_answer_names_the_rule_the_block_and_the_line(line, message):
    Path("bad.py").write_text(f"import numpy as np\ndef f(snr, budget, most):\n    {line}\n")
    with pytest.raises(InputError, match=rf"the rule bad\.py:f, at block 0: .*{message}") as error:
        predict(SMALL.replace(allocator="bad.py:f"))
    assert str(error.value).endswith(f"bad.py, line 3: {line}")


@pytest.mark.parametrize("workers", [1, slow(2)])
@pytest.mark.processes
def test_a_rule_that_fails_later_gives_no_traceback(workers):
    Path("late.py").write_text(
        "seen = []\ndef f(snr, budget, most):\n    seen.append(1)\n"
        "    return [1 // (3 - len(seen))] * len(snr)\n"
    )
    flags = ["--blocks", 8, "--blocks-per-drop", 4, "--workers", workers, "--device", "model"]
    said = cli("run", *flags, "--allocator", "late.py:f", status=2).stderr
    assert "ZeroDivisionError" in said
    assert "line 4: return [1 //" in said
    assert "at block 2" in said or (workers > 1 and "at block 6" in said)


@pytest.mark.parametrize(
    ("source", "name", "message"),
    [
        ("x = 1", "r.py", "write FILE.py:NAME"),
        ("x = 1", "absent.py:f", "does not exist"),
        ("x = 1", "absent.module:f", "no module absent.module"),
        ("def rule(a, b, c): 0", "r.py:rules", "did you mean 'rule'"),
        ("f = 1", "r.py:f", "must be a function of"),
        ("def f(snr): 0", "r.py:f", "must be a function of"),
        ("x = 1\ndef f(:", "r.py:f", "(?s)SyntaxError.*line 2: def f"),
        ("import absent", "r.py:f", "(?s)ModuleNotFoundError.*line 1: import absent"),
    ],
)
def test_a_rule_that_cannot_be_loaded_says_why(source, name, message):
    Path("r.py").write_text(source)
    with pytest.raises(InputError, match=message):
        Scenario(allocator=name)


def test_a_rule_sees_a_copy_of_what_the_receiver_knows():
    seen = []

    def vandal(snr, budget_bits, max_bits):
        seen.append(snr.copy())
        bits = algorithm_1(snr, budget_bits, max_bits)
        snr[:] = np.nan
        return bits

    for settings in ({"interfering_cells": 2}, {"csi": "estimated"}):
        scenario = SMALL.replace(**settings)
        assert figures(predict(scenario.replace(allocator=vandal))) == figures(predict(scenario))
    truth = predict(SMALL.replace(allocator=vandal))
    assert truth.blocks == 9
    assert {snr.shape for snr in seen} == {(16, 3)}
    assert (seen[18] == 0).any()
    assert not np.allclose(seen[9], seen[18])


def test_allocate_loads_a_rule_s_bits_into_the_rtl(rng):
    snrs = rng.exponential(size=(5, 12)) ** 3
    own = allocate(snrs, Scenario(allocator=algorithm_1), need_device("verilator"))
    assert own.passed
    assert own.device == "verilator"
    assert own.allocation.chosen_by == "host"
    assert np.array_equal(own.bits, allocate(snrs, device="verilator").bits)
    assert allocate(snrs, Scenario(allocator=finest), "model").allocation.overspent_blocks == 5


def test_a_stream_compares_a_rule_with_rev_mmsqe(rng):
    samples = rng.normal(size=(3000, 32)).view(complex) + 3 * rng.normal(size=(3000, 1))
    papers = stream(samples, device=need_device("verilator"))
    own = stream(samples, Scenario(allocator=finest), "verilator", out="s")
    assert own.passed
    assert own.distortion_db.measured < papers.distortion_db.measured - 10
    assert own.distortion_db.rev_mmsqe == pytest.approx(papers.distortion_db.measured, abs=1e-3)
    assert own.adc_power_w.rev_mmsqe == pytest.approx(papers.adc_power_w.measured)
    stored = json.loads(Path("s/stream.json").read_text())
    assert stored["scenario"]["allocator"] == f"finest@sha256:{own.allocation.sha256}"


def test_a_front_end_takes_bits_and_holds_them_for_the_period(rng):
    samples, bits = rng.normal(size=(500, 16)).view(complex), [0, 7, 1, 3]
    with FrontEnd(Scenario(antennas=8, period=3), need_device("verilator")) as front_end:
        own = front_end(samples).bits.tolist()
        with pytest.raises(InputError, match=r"bits, at block 1, has 0\.5 for chain 2"):
            front_end(samples, bits=[0, 1, 0.5, 1])
        given, held, due = front_end(samples, bits=bits), front_end(samples), front_end(samples)
    assert given.bits.tolist() == held.bits.tolist() == bits
    assert due.bits.tolist() == own
    assert [len(np.unique(given.signal[:, chain].real)) for chain in (0, 2, 3)] == [1, 2, 8]
    result = front_end.result()
    assert result.passed
    assert result.power_w.switching > 0
    assert (result.allocation.chosen_by, result.allocation.overspent_blocks) == ("host", 2)
