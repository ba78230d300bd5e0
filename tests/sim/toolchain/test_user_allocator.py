"""A user's allocator RTL in the core, against their rule."""

import json
import re
import shlex
import shutil
import subprocess
from dataclasses import asdict
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from beambits import Scenario
from beambits_rtl import Design
from beambits_sim import Device, FrontEnd, allocate, generate, mutate, run, synth, verify
from beambits_sim.devices.verilator import build_libraries
from beambits_sim.toolchain import tools
from beambits_sim.toolchain.user_allocator import read_allocator
from support import ROOT, changed_verilog, cli, cli_json, cluster, need, need_device, served, slow

RULE = ["--allocator", "rule.py:six_db"]
OWN = [*RULE, "--allocator-rtl", "six_db.v"]
STEPS = ["--allocator-rtl", "steps.sv", "--allocator-rtl", "steps_pkg.sv"]
SMALL = ["--antennas", 16, "--users", 3, "--blocks", 4, "--samples", 256, "--snr-db", 0]
TINY = ["--max-chains", 5, "--max-bits", 4, "--lanes", 4, "--converter", "binary"]
ALONE = ["--tests", "external_allocator"]

pytestmark = pytest.mark.usefixtures("in_process")


@pytest.fixture(autouse=True)
def _files():
    need_device("verilator")
    for folder in ("examples/allocator", "tests/data/allocator"):
        shutil.copytree(ROOT / folder, ".", dirs_exist_ok=True)


def edit(old, new, file="six_db.v"):
    text = Path(file).read_text()
    assert old in text
    Path(file).write_text(text.replace(old, new, 1))


def test_the_example_s_rule_is_its_definition():
    scenario = Scenario(allocator="rule.py:six_db", budget_bits=3)
    # At a top of 5 bits they would cost 32 + 32 + 16 + 2 = 82 steps, and at 4 bits 40, of 48.
    snrs = [[100, 25.1, 25, 0.3, 0.001, 0]]
    assert allocate(snrs, scenario, "model").bits.tolist() == [[4, 4, 3, 0, 0, 0]]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("peak - gain;", "peak - gain", r"six_db\.v:65:\d+: syntax error"),
        ("input [3:0] budget_bits", "input [2:0] budget_bits", "budget_bits is an input of 3 bits"),
        ("input s_axis_gain_tlast,", "input s_axis_gain_tlast, enable,", "would drive enable"),
        ("output m_axis_bits_tlast,", "", "lacks m_axis_bits_tlast, an output of 1 bit"),
        ("  wire [6:0]", '  initial $readmemh("t.hex", gains);\n  wire [6:0]', "loads t.hex"),
        ("  wire [6:0]", '`include "none.vh"\n  wire [6:0]', r"six_db\.v:38:.*none\.vh"),
    ],
)
def test_a_fault_of_the_module_is_named(old, new, said):
    edit(old, new)
    assert re.search(said, cli("run", *OWN, status=2).stderr)


def test_a_fault_of_a_component_is_named():
    flags = [*RULE, "--allocator-rtl", "six_db.py:SixDb"]
    edit("below[24:]", "bellow[24:]", "six_db.py")
    assert re.search(r"NameError.*\n.*six_db\.py, line 31", cli("run", *flags, status=2).stderr)
    edit("allocator_ports())", "{'chains': wiring.In(8)})", "six_db.py")
    assert "chains is an input of 8 bits" in cli("run", *flags, status=2).stderr


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["run", *OWN[2:]], "add --allocator FILE.py:NAME"),
        (["run", *OWN[2:], "--allocator", "greedy"], "runs only on the host"),
        (["run", *OWN, "--device", "model"], "choose --device verilator"),
        (["run", *OWN, "--device", "amaranth"], "choose --device verilator"),
        (["run", *OWN, "--device", "udp://127.0.0.1:9"], "a board has the built-in allocator"),
        (["run", *OWN, "--device", "tcp://127.0.0.1:9"], "that device's serve command"),
        (["run", *OWN, "--allocator-top", "six_dB"], "did you mean 'six_db'"),
        (["run", *OWN, *STEPS], "any of six_db, steps; say which, as with --allocator-top"),
        (["run", *RULE, "--allocator-rtl", "six_db.py"], "write six_db.py:COMPONENT"),
        (["generate", *OWN[2:], "--closed-loop", "--out", "o"], "drop --closed-loop"),
        (["sweep", *OWN, "--vary", "users=1,2", "--out", "o"], "add --device verilator"),
        (["study", "energy", *OWN[2:], "--out", "o"], "needs the built-in allocator"),
        (["verify", *RULE], "add --allocator-rtl"),
    ],
)
def test_elsewhere_it_is_refused_with_the_remedy(arguments, remedy):
    assert remedy in cli(*arguments, status=2).stderr


def test_its_hash_follows_what_it_includes_and_not_where_it_lies():
    Path("sizes.vh").write_text("localparam UNUSED = 1;\n")
    edit("  wire [6:0]", '`include "sizes.vh"\n  wire [6:0]')
    edit("reg fits,", "reg bit, fits,")  # A keyword of SystemVerilog.
    first = read_allocator("six_db.v", None).identity
    Path("far").mkdir()
    for name in ("six_db.v", "sizes.vh"):
        Path(name).rename(f"far/{name}")
    assert read_allocator("far/six_db.v", None).identity == first
    edit("1", "2", "far/sizes.vh")
    assert read_allocator("far/six_db.v", None).identity != first


FAULTS = {
    "the budget's edge": ("cost <= allowed", "cost < allowed", "are expected"),
    "a stale peak": ("chain == 0 || ", "chain == 0 && peak === 31'bx || ", "are expected"),
    "no back-pressure": ("if (m_axis_bits_tready)", "if (1)", "changed or was withdrawn"),
    "no reset of the index": ("      chain <= 0;\n", "", "XXXX; reset every register"),
    "tlast": ("m_axis_bits_tlast = is_last", "m_axis_bits_tlast = 0", "tlast is 0 on chain 0"),
    "a coarse difference": ("peak - gain", "peak[30:4] - gain[30:4] << 4", "are expected"),
    "out of range": ("{4'd0, bits}", "{4'd1, bits}", "and the most are 4"),
}


@pytest.mark.parametrize("name", [n if at < 2 else slow(n) for at, n in enumerate(FAULTS)])
def test_verify_catches_a_planted_fault(name):
    old, new, said = FAULTS[name]
    edit(old, new)
    result = cli_json("verify", *OWN, *TINY, "--sim", need_device("icarus"), "--seed", 1, status=1)
    assert re.search(said, result["failures"][0]["message"])
    assert {failure["design"] for failure in result["failures"]} == {"the allocator six_db"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("simulator", "flags"),
    [("verilator", OWN), ("icarus", ["--allocator", "steps_rule.py:steps", *STEPS])],
    ids=["example", "package"],
)
def test_verify_passes_without_the_benches_of_our_rule(simulator, flags):
    result = cli_json("verify", *flags, *TINY, "--sim", need_device(simulator))
    cases = list(ElementTree.parse("beambits-verify.xml").iter("testcase"))
    ran = {case.get("classname").rpartition(".")[2] for case in cases}
    assert result["passed"] == len(cases) > 45
    assert result["failed"] == 0
    assert {"external_allocator", "frames", "blocks"} <= ran
    assert "allocator" not in ran


@pytest.mark.slow
def test_verify_measures_the_module_s_coverage_and_counts_borderline_answers():
    design = Design(max_chains=5, max_bits=4, lanes=4, converter="binary")
    files = {"allocator_rtl": ["steps.sv", "steps_pkg.sv"], "allocator": "steps_rule.py:shifted"}
    options = {"design": design, "tests": "external_allocator", "coverage": True, "seed": 1}
    assert not verify(**files, **options, tolerance_db=0.9).ok
    result = verify(**files, **options, tolerance_db=1)
    assert result.ok
    assert result.borderline_allocations > 10
    hit, points = result.coverage["the allocator steps"]["toggle"]
    assert points > hit > 50


def test_passed_is_false_for_a_broken_module_and_is_still_the_count():
    edit("      chain <= 0;\n    end\n  end", "    end\n  end")  # The chain is not reset.
    edit("reg [INDEX_BITS-1:0] chain;", "reg [INDEX_BITS-1:0] chain = 0;")
    design = Design(max_chains=5, max_bits=4, lanes=4, converter="binary")
    own = {"allocator_rtl": "six_db.v", "allocator": "rule.py:six_db"}
    result = verify(need_device("icarus"), design=design, tests="external_allocator", seed=1, **own)
    assert not result.passed
    assert not result
    assert result.passed > 0
    assert json.loads(json.dumps(asdict(result)))["passed"] == result.passed


@pytest.mark.slow
def test_the_component_passes_verify():
    flags = [*RULE, "--allocator-rtl", "six_db.py:SixDb", *TINY, *ALONE]
    assert cli_json("verify", *flags, "--sim", need_device("icarus"))["passed"] == 11


@pytest.mark.slow
@pytest.mark.parametrize(
    ("device", "rtl"),
    [
        ("verilator", "six_db.v"),
        ("verilator", "six_db.py:SixDb"),
        ("cocotb-icarus", "six_db.v"),
        ("amaranth", "six_db.py:SixDb"),
    ],
)
def test_a_run_gives_what_the_rule_gives_on_the_host(device, rtl):
    link = [*SMALL, "--samples", 16, "--blocks", 2]
    own = cli_json("run", *RULE, "--allocator-rtl", rtl, *link, "--device", need_device(device))
    host = cli_json("run", *RULE, *link, "--device", "model")
    assert own["sum_rate_bps_hz"] == host["sum_rate_bps_hz"]
    assert own["first_mismatch"] is None
    assert (own["allocation"]["chosen_by"], host["allocation"]["chosen_by"]) == ("core", "host")
    assert own["counters"]["allocation_cycles"] > 100
    assert len(own["allocator_rtl"]["sha256"]) == 64


@pytest.mark.slow
def test_a_mismatch_shows_both_answers_and_leaves_a_recording_that_needs_the_rtl():
    good = Path("six_db.v").read_text()
    cli("run", *OWN, *SMALL)
    edit("{4'd0, bits}", "0")
    done = cli("run", *OWN, *SMALL, "--json", "--out", "bad", "--record", status=1)
    result = json.loads(done.stdout)
    answers, chain = result["first_mismatch"]["answers"], result["first_mismatch"]["chain"]
    assert answers["got"] == [0] * 8
    assert chain == np.flatnonzero(answers["expected"])[0]
    assert f"{answers['gains'][chain]:.9g}" in done.stderr
    assert "*0" in done.stderr
    assert result["sum_rate_bps_hz"]["measured"] == result["sum_rate_bps_hz"]["predicted"] == 0

    again = shlex.split(re.search(r"to repeat it: beambits (.*)", done.stderr)[1])
    assert cli_json(*again, status=1)["samples"] == 8
    assert "never runs code" in cli(*again[:2], status=2).stderr
    cli("replay", "bad", *OWN[2:])  # It repeats its own recording, which the rule condemns.
    cli("replay", "bad", *OWN, status=1)
    Path("six_db.v").write_text(good)
    cli(*again)


@pytest.mark.slow
def test_borderline_answers_are_counted_and_the_rates_follow_the_rtl():
    flags = ["run", *STEPS, *SMALL, "--blocks", 20, "--allocator"]
    exact = cli_json(*flags, "steps_rule.py:steps")
    assert cli_json(*flags, "steps_rule.py:shifted", status=1)["mismatches"]["allocations"] > 0
    near = cli_json(*flags, "steps_rule.py:shifted", "--tolerance-db", 1)
    assert near["borderline_allocations"] > 0 == exact["borderline_allocations"]
    assert near["sum_rate_bps_hz"] == exact["sum_rate_bps_hz"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("state == SEND;", "0;", "give a slow one a longer --timeout-s"),
        ("{4'd0, bits}", "{4'd1, bits}", "bad_answer"),
    ],
)
def test_a_module_that_hangs_or_answers_badly_ends_in_an_error(old, new, said):
    edit(old, new)
    assert said in cli("run", *OWN, *SMALL, "--timeout-s", 2, status=1).stderr


@pytest.mark.slow
def test_allocate_stream_a_front_end_and_a_server_take_it(rng):
    np.save("snrs.npy", [[100, 25.1, 25, 0.3, 0.001, 0]])
    bits = ["allocate", "snrs.npy", "--budget-bits", 3]
    assert cli(*bits, *OWN).stdout == "4,4,3,0,0,0\n"
    with served(*OWN[2:]) as server:
        remote = cli_json(*bits, *RULE, "--device", server.address)
        assert remote["bits"] == [[4, 4, 3, 0, 0, 0]]
        assert remote["allocator_rtl"]["name"] == "six_db"
        cli(*bits, "--allocator", "steps_rule.py:steps", "--device", server.address, status=1)

    samples = np.fft.fft(rng.normal(size=(512, 16)) * 2.0 ** np.arange(16))
    device = Device(allocator_rtl="six_db.v")
    with FrontEnd(Scenario(antennas=16, allocator="rule.py:six_db"), device) as front_end:
        assert front_end(samples).passed
        assert front_end.result().allocation.chosen_by == "core"
    np.save("samples.npy", samples)
    wrong = ["--allocator", "steps_rule.py:steps", *OWN[2:], "--axes", "sample,antenna"]
    done = cli("stream", "samples.npy", *wrong, status=1)
    again = shlex.split(re.search(r"to repeat it: beambits (.*)", done.stderr)[1])
    assert cli_json(*again, status=1)["mismatches"]["allocations"] > 0


@pytest.mark.slow
def test_workers_that_lack_the_files_run_it_and_a_sweep_notices_an_edit():
    Path("top.hex").write_text("7\n")
    edit("top <= MAX_BITS;", "top <= tops[0];")
    edit(
        "  wire [6:0]",
        '  reg [3:0] tops[0:0];\n  initial $readmemh("top.hex", tops);\n  wire [6:0]',
    )
    link = [*SMALL, "--blocks", 6, "--blocks-per-drop", 2]
    serial = cli_json("run", *OWN, *link)
    sweep = [
        "sweep",
        *OWN,
        *link,
        "--vary",
        "budget_bits=2,3",
        "--device",
        "verilator",
        "--out",
        "s",
    ]
    with cluster() as scheduler:
        shared = cli_json("run", *OWN, *link, "--scheduler", scheduler.address)
        rows = cli_json(*sweep, "--scheduler", scheduler.address)["points"]
    assert shared["sum_rate_bps_hz"] == serial["sum_rate_bps_hz"]
    assert rows[0]["sum_rate_bps_hz_measured"] == serial["sum_rate_bps_hz"]["measured"]
    assert rows[0]["allocator_rtl_sha256"] == serial["allocator_rtl"]["sha256"]
    Path("top.hex").write_text("6\n")
    assert "--force" in cli(*sweep, status=2).stderr


@pytest.mark.slow
def test_a_host_s_rule_leaves_a_core_s_allocator_unexercised_and_says_so():
    core = changed_verilog("allocator.search.bound.cube_root", " * ", " + ")
    link = [*SMALL, "--samples", 8, "--device", need_device("cocotb-icarus")]
    assert "is not exercised" in cli("run", *RULE, "--verilog", core, *link).stderr


@pytest.mark.slow
@pytest.mark.parametrize("files", [["six_db.v"], ["steps.sv", "steps_pkg.sv"]], ids=["v", "sv"])
def test_generate_writes_a_core_that_needs_no_other_file(files):
    need_device("icarus")
    design = Design(max_chains=5, max_bits=4, lanes=4, converter="binary")
    core, *_ = generate("core", design, allocator_rtl=files)
    assert core.suffix == Path(files[0]).suffix
    assert "`line" not in core.read_text()
    assert "SHORT_ANSWER" in Path("core/beambits_controller.h").read_text()
    language = "-g2012" if core.suffix == ".sv" else "-g2005"
    subprocess.run(["iverilog", language, core, "core/beambits_controller_tb.v"], check=True)
    assert "PASSED" in subprocess.run(["vvp", "a.out"], capture_output=True, text=True).stdout
    rule = "rule.py:six_db" if len(files) == 1 else "steps_rule.py:steps"
    scenario = Scenario(antennas=8, users=2, max_bits=4, allocator=rule)
    result = run(scenario, Device("cocotb-icarus", verilog=core))
    assert result.passed
    assert result.allocation.chosen_by == "core"


@pytest.mark.slow
@pytest.mark.timeout(1200)
def test_synth_and_mutate_take_it():
    need(tools.yosys().path and tools.nextpnr().path, "the synth extra")
    design = Design(max_chains=2, max_bits=2, lanes=1, converter="binary")
    routed = synth(design, allocator_rtl=["steps.sv", "steps_pkg.sv"])
    assert routed.luts > 500
    assert 2 < routed.allocation_cycles < 20
    own = {"allocator_rtl": "six_db.v", "allocator": "rule.py:six_db"}
    mutants = mutate(4, design=Design(max_chains=3, max_bits=3, lanes=1), **own)
    assert len(mutants) == 4
    assert any(mutant.killed_by for mutant in mutants)


@pytest.mark.slow
def test_an_edit_builds_only_the_allocator_again():
    def libraries():
        source = Device("verilator", allocator_rtl="six_db.v").local(Design()).source
        return build_libraries(source, waves=False)

    core, allocator = libraries()
    edit("{4'd0, bits}", "0")
    assert libraries()[0] == core
    assert libraries()[1] != allocator
