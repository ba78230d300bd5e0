"""The payoff study as its user meets it. ``test_search`` checks the search against brute force."""

import csv
import json
import shlex
import signal
from pathlib import Path

import numpy as np
import pytest

from beambits import InputError, Scenario, example_channel, predict
from beambits.scenario.declared import SETTINGS
from beambits_sim import study
from beambits_sim.cli import options
from support import (
    COMMAND,
    cli,
    cli_json,
    data,
    lines_in,
    need_device,
    process,
    served,
    slow,
    wait_for,
)

pytestmark = pytest.mark.usefixtures("in_process")

LINK = Scenario(antennas=8, users=2, channel_model="geometric", snr_db=5, max_bits=5)
FLAGS = ["--antennas", 8, "--users", 2, "--snr-db", 5, "--max-bits", 5]
RULE = "def flat(snr, budget_bits, max_bits):\n    return [budget_bits] * len(snr)\n"


def payoff(scenario=LINK, out="p", device="model", **given):
    study("payoff", out, device, scenario=scenario, **{"drops": 2, "workers": 1} | given)
    return json.loads(Path(out, "payoff.json").read_text())


def rows_of(path):
    with Path(path).open() as table:
        return list(csv.DictReader(table))


def test_two_strong_beams_need_two_chains():
    beams = np.zeros((32, 2), complex)
    beams[[3, 20], [0, 1]] = 1j
    np.save("h.npy", np.fft.fft(beams, axis=0))
    flags = ["--channel", "h.npy", "--snr-db", -12, "--loss", 0.02, "--workers", 1]
    answer = cli_json("study", "payoff", *flags, "--device", need_device("verilator"))["payoff"]
    fixed, cheapest = answer["cheapest_fixed"], answer["cheapest"]
    # log2(1 + α S / (1 + β S)) at S = 2 loses 2.1% with 4 bits, which is just at the limit.
    assert fixed["design"]["chains"] == 2
    assert fixed["design"]["budget_bits"] in (4, 5)
    assert fixed["device"] == "verilator"
    assert fixed["within_loss"]
    assert fixed["kept"] >= 0.98
    assert cheapest["measured_power_w"] <= fixed["measured_power_w"] < 1.7
    assert json.loads(Path("payoff/payoff.json").read_text()) == answer
    assert answer["rivals"]["lens"] == {"cheapest": None, "cheapest_fixed": None}  # For its 3 dB.
    assert {row["architecture"] for row in rows_of("payoff/payoff.csv")} == {"hybrid"}
    assert len({row["architecture"] for row in rows_of("payoff/rivals.csv")}) == 3
    assert "own scenario" in cli("study", "energy", "--antennas", 8, status=2).stderr


@pytest.mark.parametrize(
    "link",
    [
        ["--set", "lna_mw=5"],  # On the sparse channel, whose paths depend on the chains.
        slow(
            [
                "--channel-model",
                "geometric",
                "--csi",
                "estimated",
                "--samples",
                256,
                "--max-bits",
                4,
            ]
        ),
        slow(["--waveform", "ofdm", "--resource-blocks", 2, "--architecture", "digital"]),
        slow(["in/link.toml", "--allocator", "rule.py:flat"]),
    ],
)
@pytest.mark.no_processes
def test_a_named_design_s_flags_repeat_its_session(link, rng):
    Path("in").mkdir(), Path("rule.py").write_text(RULE)
    np.save("in/my h.npy", rng.normal(size=(3, 8, 4)).view(complex))
    Path("in/link.toml").write_text('channel = "my h.npy"\naxes = "block,antenna,user"\n')
    drops = [] if "in/link.toml" in link else ["--drops", 2]
    common = ["--device", "model"]
    answer = cli_json("study", "payoff", *link, *FLAGS, *drops, *common, "--workers", 1)["payoff"]
    named = [each for rungs in answer["ladder"].values() for each in rungs.values()]
    named += answer["in_core"].values()
    for each in {each["flags"]: each for each in named if each}.values():
        again = cli_json("run", *shlex.split(each["flags"]), *common)
        assert again["throughput_bps"]["measured"] == pytest.approx(each["measured_throughput_bps"])
        assert again["power_w"]["total"] == pytest.approx(each["measured_power_w"])
    if not drops:
        assert "rule.py:flat" in answer["space"]["hybrid"]["allocator"]
        assert "rule.py:flat" in {row["allocator"] for row in rows_of("payoff/payoff.csv")}


@pytest.mark.parametrize(("measure", "gbps"), [("throughput", 3.7), slow("geometric-mean", 0.5)])
def test_each_rung_meets_an_absolute_target_on_no_more_power_than_the_one_before(measure, gbps):
    link = LINK.replace(combiner="lmmse", blockers=1, blocker_duty=0.3, max_bits=7, snr_db=0)
    done = study(
        "payoff", "p", "model", scenario=link, drops=3, workers=1, target_gbps=gbps, measure=measure
    )
    answer = done.answer
    assert answer["target_bps"] == gbps * 1e9
    assert f"{gbps} Gbit/s" in str(done)
    for name in ("hybrid", "digital"):
        rungs = answer["ladder"][name]
        watts = [each["measured_power_w"] for each in rungs.values()]
        assert list(rungs) == ["fixed", "gating", "width", "chains"]
        assert watts == sorted(watts, reverse=True)
        assert watts[-1] < watts[0]
        assert answer["steps"][name]["gating"]["saves"] == pytest.approx(1 - watts[1] / watts[0])
        assert answer["steps"][name]["resolution"]["saves"] == pytest.approx(
            1 - watts[3] / watts[1]
        )
        assert answer["steps"][name]["gating"]["margin"] > 0 or watts[1] == watts[0]
        assert answer["in_core"][name]["design"]["allocator"] != "greedy"
        for each in rungs.values():
            mean = each["user_throughput_bps"]["geometric_mean"]["measured"]
            assert (
                each["measured_throughput_bps"] if measure == "throughput" else mean
            ) >= gbps * 1e9
            assert each["antennas"] == (each["design"]["antennas_used"] or 8)
    assert rows_of("p/users.csv")[0]["case"] == "reference"


@pytest.mark.slow
def test_a_design_that_drops_a_weak_user_says_so():
    """Two users have a beam each, and the weak one adds under 5% to the sum."""
    beams = np.zeros((8, 2), complex)
    beams[[1, 5], [0, 1]] = 4, 0.3
    np.save("h.npy", np.fft.fft(beams, axis=0, norm="ortho"))
    link = Scenario(channel="h.npy", axes="antenna,user", max_bits=6, snr_db=0)
    by_sum = payoff(link, drops=None, loss=0.1)["ladder"]["hybrid"]["fixed"]
    by_mean = payoff(link, "m", drops=None, loss=0.1, measure="geometric-mean")["cheapest_fixed"]
    assert (by_sum["design"]["chains"], by_sum["below_half"]) == (1, 0.5)
    assert (by_mean["design"]["chains"], by_mean["below_half"]) == (2, 0)


def test_a_target_that_cannot_be_met_or_understood_is_refused():
    for given, remedy in (
        ({"target_gbps": 1000}, "the most found is .*; lower --target-gbps"),
        ({"target_gbps": -1}, "give more than 0"),
        ({"measure": "geometric_mean"}, "geometric-mean"),
    ):
        with pytest.raises(InputError, match=remedy):
            payoff(**given, force=True)


@pytest.mark.slow
def test_a_file_has_drops_if_its_users_are_picked_at_random():
    link = Scenario(channel=example_channel(), array="2x4", users=2, pick_users="random")
    answer = payoff(link.replace(waveform="ofdm", resource_blocks=1), drops=5)
    assert answer["channel"]["drops"] == answer["scenario"]["blocks"] == 5
    assert answer["cheapest"]["margin"] > 0


def test_flags_are_written_for_the_keys_that_have_one():
    flagged = {key for key, declared in SETTINGS.items() if declared.flag}
    assert flagged - {"sample_type"} == set(options.SCENARIO) - {"set"}


@pytest.mark.slow
def test_a_design_that_misses_the_target_on_samples_gives_way_to_the_next():
    """At a high SNR the antennas' errors are alike, and analysis flatters coarse ADCs."""
    link = LINK.replace(antennas=16, snr_db=15, combiner="lmmse", adc_fj_per_step=50_000)
    answer = payoff(link, loss=0.3)
    target = 0.7 * answer["reference"]["predicted_throughput_bps"]
    missed = [each for each in answer["missed"] if each["design"]["architecture"] == "digital"]
    named = answer["rivals"]["digital"]["cheapest"]
    assert missed
    assert all(each["kept"] >= 0.7 for each in answer["ladder"]["digital"].values())
    assert all(each["predicted_throughput_bps"] >= target for each in missed)
    assert all(each["kept"] < 0.7 and not each["within_loss"] for each in missed)
    assert min(each["predicted_power_w"] for each in missed) < named["predicted_power_w"]


@pytest.mark.slow
def test_an_answer_on_an_edge_of_the_space_says_how_to_widen_it():
    narrow = payoff(LINK.replace(chains=2, max_bits=2), loss=0.005)
    assert "raise --chains" in str(narrow["warnings"])
    assert "--max-bits" in str(narrow["warnings"])
    assert narrow["space"]["hybrid"]["chains"] == narrow["space"]["lens"]["budget_bits"] == [1, 2]
    assert payoff(LINK.replace(chains=8, max_bits=8), "wide", loss=0.2)["warnings"] == []


@pytest.mark.slow
def test_few_drops_leave_designs_undecided_and_the_summary_says_so():
    flags = [*FLAGS, "--channel-model", "geometric", "--drops", 2, "--device", "model"]
    printed = cli("study", "payoff", *flags, "--workers", 2).stdout
    answer = json.loads(Path("payoff/payoff.json").read_text())
    assert answer["undecided"]
    assert "drops" in printed
    assert "The winner is" in printed
    assert answer == payoff()  # Whatever the workers.


@pytest.mark.slow
def test_an_interrupted_study_resumes_and_is_not_taken_for_another():
    whole, counts = payoff(out="whole"), []

    def stop(done, _total):
        if done == 150:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        payoff(progress=stop)
    with Path("p/unfinished.jsonl").open("a") as journal:
        journal.write('[["", ["ener')
    with pytest.raises(InputError, match="different study that is unfinished"):
        payoff(loss=0.1)
    assert payoff(progress=lambda done, _total: counts.append(done)) == whole
    sessions = counts[-1] + 150 - whole["evaluated"]
    assert 0 < sessions < 60
    assert not Path("p/unfinished.jsonl").exists()


@pytest.mark.slow
def test_a_killed_study_resumes():
    flags = [*FLAGS, "--drops", 12, "--device", "model", "--workers", 1]
    with process([*COMMAND, "study", "payoff", *flags]) as child:
        wait_for(lambda: lines_in("payoff/unfinished.jsonl") > 20)
        assert "another command is writing" in cli("study", "payoff", *flags, status=2).stderr
        child.send_signal(signal.SIGKILL)
    resumed, whole = (cli_json("study", "payoff", *flags, "--out", at) for at in ("payoff", "w"))
    assert resumed["payoff"] == whole["payoff"]


@pytest.mark.slow
def test_a_served_device_confirms_the_architectures_that_fit_it():
    with served("--device", "model", "--max-chains", 4, "--max-bits", 5) as server:
        flags = [*FLAGS, "--drops", 2, "--workers", 1, "--json"]
        done = cli("study", "payoff", *flags, "--device", server.address)
    assert "digital receivers of 8 chains are left out" in done.stderr
    assert list(json.loads(done.stdout)["payoff"]["rivals"]) == ["hybrid", "lens", "subarray"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "rivals"),
    [
        ("hotspot", {("hybrid", "fixed"): 11.91, ("digital", "gating"): 3.394}),
        ("square", {("subarray", "gating"): 3.213}),
    ],
)
def test_no_design_that_was_found_by_trial_beats_the_study_on_its_rung(link, rivals):
    """The digital one has 50 antennas of its own choice. The first 50 fall short."""
    scenario = Scenario(array="8x8", waveform="ofdm", combiner="lmmse", max_bits=8)
    if link == "hotspot":
        scenario = scenario.replace(channel=data("nist-qd/OpenAreaHotspot/qdOutput.json"), users=8)
    else:
        scenario = scenario.replace(
            channel=example_channel(), phase_includes_delay=True, tx_power_dbm=10
        )
    answer = payoff(scenario, device=need_device("verilator"), drops=None)
    first = scenario.rebuilt(
        "digital", allocator="fixed", budget_bits=5, antennas_used=50, blocks=1
    )
    assert predict(first).throughput_bps.predicted < answer["target_bps"]
    ladder = answer["ladder"]
    for (architecture, rung), watts in rivals.items():
        assert round(ladder[architecture][rung]["measured_power_w"], 2) <= round(watts, 2)
