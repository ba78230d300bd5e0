"""The payoff study under a blocker: by part, by phase, in time, and over a grid."""

import csv
import json
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from beambits import InputError, Scenario, channel_matrices
from beambits.allocation.clocks import stated_clocks
from beambits.studies.search.evaluation import Analyser
from beambits_sim import Device, run, study
from support import ROOT, cli, cli_json, need_device

pytestmark = [pytest.mark.usefixtures("in_process"), pytest.mark.no_processes]

LINK = Scenario(
    antennas=4, users=2, channel_model="geometric", power_control=0.8, snr_db=0, combiner="lmmse",
    max_bits=7, blockers=1, blocker_duty=0.25, switch_duration_s=1e-9, samples=512,
)  # fmt: skip
TIMED = LINK.replace(
    blocker_burst_s=2e-6, control_interval_s=128e-9, doppler_hz=0, clock_mhz=2000, max_bits=8
)


def payoff(scenario=LINK, out=None, device="model", **given):
    return study("payoff", out, device, scenario=scenario, **{"drops": 2, "workers": 1} | given)


def repeated(scenario, named, device="model"):
    """Runs a named design again, from its settings alone."""
    settings = {key: value for key, value in named["design"].items() if value is not None}
    if "powers_down" in settings:
        settings["max_bits"] = settings["budget_bits"]
    return run(scenario.rebuilt(**settings), device, keep_blocks=True)


@pytest.mark.slow
def test_fixed_adcs_drop_their_low_bits_too_and_each_saving_is_split_by_part():
    """The ADCs draw next to nothing, so that all there is to save comes after them."""
    link = LINK.replace(adc_mw=[0.01] * 7, baseband_pj_per_bit=50, switch_on_mw=0, switch_off_mw=0)
    answer = payoff(link).answer
    steps, fixed = answer["steps"]["digital"], answer["ladder"]["digital"]["fixed"]
    assert fixed["design"]["powers_down"] == "nothing"
    assert steps["resolution"]["saves"] < 0.01
    assert fixed["parts_w"]["adc"] == pytest.approx(2e-5 * fixed["design"]["chains"])
    assert steps["in_core"]["by_part"]["adc"] == pytest.approx(0, abs=1e-4)
    for step in steps.values():
        assert sum(step["by_part"].values()) == pytest.approx(step["saves"], abs=1e-12)
    again = cli_json("run", *shlex.split(fixed["flags"]), "--device", "model")["power_w"]
    assert again == pytest.approx({"total": fixed["measured_power_w"], **fixed["parts_w"]})
    assert answer["sensitivity"]["adc_mw"]["value"] == 1


@pytest.mark.slow
def test_while_blocked_no_design_gives_up_when_the_blocker_sends():
    link = LINK.replace(blocker_db=35, blocker_duty=0.15)
    drawn = link.replace(blocks=40, blocks_per_drop=10)
    is_blocked = channel_matrices(drawn)[..., -1].any(axis=(1, 2))

    def kept_by_phase(answer):
        own, most = (
            repeated(drawn, named).per_block.user_rates_bps_hz.sum(axis=1)
            for named in (answer["ladder"]["digital"]["chains"], answer["reference"])
        )
        return [own[phase].sum() / most[phase].sum() for phase in (is_blocked, ~is_blocked)]

    by_mean, by_phase = (payoff(link, drops=4, while_blocked=each).answer for each in (False, True))
    assert kept_by_phase(by_mean)[0] < 0.9
    assert min(kept_by_phase(by_phase)) >= 0.95 - 1e-3
    with pytest.raises(InputError, match=r"no calm block.*--while-blocked"):
        payoff(link.replace(blocker_duty=1), while_blocked=True)


@pytest.mark.slow
def test_a_slow_clock_takes_the_core_s_saving_and_leaves_fixed_adcs_and_the_bounds_alone():
    done = payoff(TIMED, vary={"clock_mhz": [2000, 20]}, loss=0.1)
    quick, slow = done.answer["cells"]
    for key in ("measured_gain", "fixed_gain"):
        assert quick["late"]["digital"][key]["design"] == slow["late"]["digital"][key]["design"]
    ladder = quick["ladder"]
    for named in (ladder["hybrid"]["fixed"], ladder["digital"]["chains"]):
        assert named["design"]["gain_control"] == "ideal"
    # Late ADCs of two widths just meet the target here, and a bound must not lie above them.
    late = quick["late"]["digital"]["measured_gain"]["design"]
    assert (late["budget_bits"], late["coarse_bits"], late["coarse_chains"]) == (5, 4, 1)
    assert ladder["digital"]["fixed"]["design"] == late
    for rung, named in ladder["digital"].items():
        assert slow["ladder"]["digital"][rung]["design"] == named["design"]
    rule = quick["late"]["digital"]["dynamic-range"]
    assert rule["step"]["saves"] > 0.05
    assert rule["control"]["allocation_clocks"] == 138
    assert slow["steps"]["digital"]["in_core"]["saves"] < 0.01
    assert "no time" in str(done)
    for named in (rule, quick["in_core_fixed"]["digital"], quick["ladder"]["digital"]["chains"]):
        again = cli_json("run", *shlex.split(named["flags"]), "--device", "model")
        assert again["throughput_bps"]["measured"] == pytest.approx(
            named["measured_throughput_bps"]
        )
        assert named["kept"] >= 0.9
        assert again.get("control") == named["control"]


@pytest.mark.slow
def test_a_user_s_rtl_is_a_rival_in_the_core_with_its_own_clocks():
    example = ROOT / "examples" / "allocator"
    link = TIMED.replace(antennas=2, users=1, max_bits=7, blocker_db=10, blocker_duty=0.5)
    link = link.replace(allocator=f"{example}/rule.py:six_db")
    device = Device(need_device("verilator"), allocator_rtl=example / "six_db.v")
    done = payoff(link, device=device, loss=0.3)
    late = done.answer["late"]["digital"]
    own = late[str(link.rule)]
    again = cli_json("run", *shlex.split(own["flags"]), "--allocator-rtl", example / "six_db.v")
    assert own["control"] == again["control"]
    assert own["control"]["allocation_clocks"] != 138
    assert late["dynamic-range"]["control"]["allocation_clocks"] == 138
    assert own["device"] == "verilator"
    assert "six_db" in str(done)


@pytest.mark.slow
@pytest.mark.no_processes
def test_a_map_rates_no_design_twice_for_a_setting_that_moves_only_power(monkeypatch):
    rated, evaluate, progress = {500: set(), 5000: set()}, Analyser.evaluate, []

    def noted(bench, design):
        rated[bench.link.scenario.adc_fj_per_step].add(design)
        return evaluate(bench, design)

    monkeypatch.setattr(Analyser, "evaluate", noted)
    link = LINK.replace(antennas=2, users=1, max_bits=4, blocker_db=10)
    grid = {"adc_fj_per_step": [500, 5000]}
    payoff(link, "m", vary=grid, loss=0.2, progress=lambda *both: progress.append(both))
    again = {design.allocator for design in rated[500] & rated[5000]}
    assert again <= {"greedy", "energy"}
    assert len(rated[5000]) < len(rated[500]) / 2
    assert list(dict.fromkeys(progress)) == [(0, 2), (1, 2), (2, 2)]
    assert Path("m/map.png").exists()

    with Path("m/map.csv").open() as table:
        rows = [row for row in csv.DictReader(table) if row["architecture"] == "digital"]
    for row, cell in zip(rows, json.loads(Path("m/map.json").read_text())["cells"], strict=True):
        design = cell["ladder"]["digital"]["fixed"]["design"]
        step_w = float(row["adc_fj_per_step"]) * 1e-15 * 1e9
        coarse = [design["coarse_bits"]] * (design["coarse_chains"] or 0)
        widths = [design["budget_bits"]] * (design["chains"] - len(coarse)) + coarse
        adc_w = 2 * step_w * sum(2**bits for bits in widths)
        assert float(row["fixed_w"]) == pytest.approx(0.2 + 0.06 * design["chains"] + adc_w)
        assert float(row["adc_share"]) == pytest.approx(adc_w / float(row["fixed_w"]))
        saves = 1 - float(row["chains_w"]) / float(row["gating_w"])
        assert float(row["resolution_saves"]) == pytest.approx(saves, abs=1e-12)


@pytest.mark.slow
def test_a_map_s_cells_are_the_studies_of_their_links_and_it_resumes():
    grid = {"adc_fj_per_step": [100, 500, 2500], "blocker_db": [15, 30]}

    def stop(done, _total):
        if done == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        payoff(out="m", vary=grid, progress=stop)
    with pytest.raises(InputError, match="different study that is unfinished"):
        payoff(out="m", vary=grid | {"blocker_db": [15, 31]})
    done = payoff(out="m", vary=grid)
    assert done.reused > 1000
    assert len(done.rows) == 6 * 4
    for cell in done.answer["cells"][3::2]:
        alone = payoff(LINK.replace(**cell["settings"])).answer
        for name in ("hybrid", "digital"):
            own, theirs = (
                [
                    each["measured_power_w"]
                    for each in (*a["ladder"][name].values(), a["in_core"][name])
                ]
                for a in (cell, alone)
            )
            assert np.allclose(own, theirs, rtol=0.02)


@pytest.mark.slow
def test_a_map_s_fixed_adcs_come_near_those_that_a_search_apart_from_the_study_found():
    """That search tuned every chain's width, and a pool of 8 ADCs, on these very drops."""
    link, drops, _ = runpy.run_path(ROOT / "examples" / "maps.py")["MAPS"]["active"]
    grid = {"blocker_db": [20], "adc_fj_per_step": [15, 2000]}
    answer = study("payoff", None, "model", scenario=link, drops=drops, vary=grid, workers=1).answer
    hybrid = answer["cells"][-1]["ladder"]["hybrid"]
    assert hybrid["gating"]["measured_power_w"] < 2.052  # That is the least with one width.
    assert hybrid["gating"]["measured_power_w"] == pytest.approx(1.877, rel=0.04)
    assert hybrid["chains"]["measured_power_w"] == pytest.approx(1.855, rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["payoff", "--vary", "budget_bits=2,3"], "tries the values of budget_bits itself"),
        (
            ["payoff", *["--vary", "users=2", "--vary", "seed=1", "--vary", "snr_db=0"]],
            "at most twice",
        ),
        (["payoff", "--vary", "snr_db=3,3.0"], "same value twice"),
        (["payoff", "--vary", "blocker_dB2=3"], "blocker_db"),
        (["payoff", "--vary", "users=2,0"], "users cannot be"),
        (["energy", "--vary", "snr_db=0,5"], "only the payoff study draws a map"),
    ],
)
def test_a_grid_that_cannot_be_mapped_is_refused(arguments, remedy):
    assert remedy in cli("study", *arguments, "--device", "model", status=2).stderr


@pytest.mark.slow
def test_the_example_draws_the_manual_s_maps_and_marks_the_core_s_true_clocks():
    """One small map stands for them all, which take many minutes."""
    example = runpy.run_path(ROOT / "examples" / "maps.py")
    link = LINK.replace(antennas=2, users=1, max_bits=6)
    payoff(link, "all/active", vary={"blocker_db": [10], "clock_mhz": [100]}, loss=0.2)
    for name in list(example["MAPS"])[1:]:
        shutil.copytree("all/active", Path("all", name))
    subprocess.run([sys.executable, ROOT / "examples" / "maps.py", "all"], check=True, timeout=60)
    assert Path("all/map.png").exists()
    assert Path("all/map_others.png").exists()
    stated = [stated_clocks(name, 128) for name in ("dynamic-range", "mmsqe")]
    assert list(example["CLOCKS"].values()) == stated
