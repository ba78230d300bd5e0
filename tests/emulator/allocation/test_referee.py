"""Allocators that remember, and that have registers: on the host, and as RTL."""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

from beambits import InputError, InputWarning, Scenario, predict
from beambits_rtl import Design
from beambits_sim import Device, allocate, generate, run, sweep, verify
from modules import module, write
from support import ROOT, cli, cli_json, need_device, served

pytestmark = pytest.mark.usefixtures("in_process")

RULE = "hysteresis.py:held"
OWN = ["--allocator", RULE, "--allocator-rtl", "hysteresis.v"]
LINK = {"antennas": 16, "users": 3, "blocks": 9, "blocks_per_drop": 3, "samples": 64, "snr_db": 0}
AS_OBJECT = """
from hysteresis import held

class Held:
    def reset(self):
        self.last = {}

    def __call__(self, snr, budget_bits, max_bits, threshold):
        previous = [self.last.get(chain, 0) for chain in range(len(snr))]
        bits = held(snr, budget_bits, max_bits, previous, threshold)
        self.last.update(enumerate(bits))
        return bits

one = Held()
"""


@pytest.fixture(autouse=True)
def _files():
    shutil.copytree(ROOT / "examples/allocator", ".", dirs_exist_ok=True)
    write({"stateful.py": AS_OBJECT})


def edit(old, new):
    text = Path("hysteresis.v").read_text()
    assert old in text
    Path("hysteresis.v").write_text(text.replace(old, new))


@pytest.mark.parametrize("rule", [RULE, "stateful.py:Held", "stateful.py:one"])
def test_the_example_s_bits_rise_at_once_and_fall_late(rule):
    # From a threshold of 2**3, the edges are at 8, 32 and 128.
    snrs = [[snr, 0] for snr in (7, 8, 5, 3.9, 32, 17, 15, 200)]
    scenario = Scenario(allocator=rule, allocator_input={"threshold": 3})
    for _ in range(2):  # Each session starts from a reset.
        assert allocate(snrs, scenario, "model").bits[:, 0].tolist() == [0, 2, 2, 0, 3, 3, 2, 4]


def test_an_object_is_reset_with_each_drop_as_previous_bits_is():
    link = Scenario(**LINK, allocator_input="threshold=-2")
    results = [
        predict(link.replace(allocator=it), keep_blocks=True) for it in (RULE, "stateful.py:one")
    ]
    assert np.array_equal(*(each.per_block.bits for each in results))
    assert len(np.unique(results[0].per_block.bits)) > 2


def test_inputs_are_a_setting_like_any_other():
    assert Scenario(allocator_input=["B=0x10", "a=-1"]) == Scenario(
        allocator_input={"a": -1, "b": 16}
    )
    with pytest.raises(
        InputError, match=r"asks for threshold; add .*allocator.input.*threshold=VALUE"
    ):
        predict(Scenario(**LINK, allocator=RULE))
    with pytest.warns(InputWarning, match="does not name it"):
        predict(Scenario(**LINK, allocator=RULE, allocator_input="threshold=1,treshold=2"))
    for given, said in [
        ("a=1,a=2", "two values"),
        ("a=1.5", "whole number"),
        ("beams=1", "another"),
    ]:
        with pytest.raises(InputError, match=said):
            Scenario(allocator_input=given)


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ([], "nothing would drive threshold.*--allocator-input threshold=0"),
        (["threshold=128"], "threshold cannot be 128; choose -128 to 127"),
        (["threshold=0", "treshold=0"], "no further input treshold; did you mean 'threshold'"),
    ],
)
def test_an_input_that_does_not_fit_the_module_is_refused(given, said):
    flags = [each for value in given for each in ("--allocator-input", value)]
    assert re.search(said, cli("generate", *OWN[2:], *flags, "--out", "o", status=2).stderr)


def test_each_input_has_a_register_in_the_c_header():
    write({"m.v": module("period + LEVEL", ports="input signed [3:0] LEVEL, input [31:0] period,")})
    design = Design(max_chains=1, max_bits=1, lanes=1, converter="binary")
    generate("core", design, allocator_rtl="m.v", allocator_input={"level": -1, "period": 9})
    header = Path("core/beambits_controller.h").read_text()
    for macro in (
        "LEVEL_OFFSET 0x0200u",
        "LEVEL_RESET 0x0000000Fu",
        "ALLOCATOR_PERIOD_OFFSET 0x0204u",
        "ALLOCATOR_PERIOD_RESET 0x00000009u",
        "PERIOD_OFFSET 0x0018u",
    ):
        assert f"#define BEAMBITS_{macro}" in header


@pytest.mark.slow
@pytest.mark.parametrize(
    ("simulator", "rule"), [("verilator", RULE), ("icarus", "stateful.py:Held")]
)
def test_the_example_passes_verify(simulator, rule):
    design = Design(max_chains=5, max_bits=4, lanes=4, converter="binary")
    own = {"allocator_rtl": "hysteresis.v", "allocator_input": "threshold=0"}
    result = verify(need_device(simulator), design=design, allocator=rule, **own)
    assert result.passed > 55
    assert result.coverage["the allocator held"]["bits_of_threshold"] == (
        8,
        8,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("      known <= 0;\n", "      if (^known === 1'bx) known <= 0;\n"),
        ("10'sd127 - threshold", "10'sd127 - $signed(threshold[6:0])"),
        (
            "if (is_new) known <= known + 1;",
            "known <= s_axis_gain_tlast || is_new ? chain + 1 : known;",
        ),
    ],
    ids=["memory outlives a reset", "a bit of the register", "chains that were left out"],
)
def test_verify_finds_a_fault_of_state_or_of_a_register(old, new):
    edit(old, new)
    flags = ["--allocator-input", "threshold=0", "--max-chains", 8, "--tests", "external_allocator"]
    said = cli("verify", *OWN, *flags, "--sim", need_device("icarus"), "--seed", 1, status=1).stderr
    assert "\nprevious " in said


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"csi": "estimated", "period": 2, "blocks_per_drop": 4}])
def test_the_rtl_gives_what_the_host_does_alone_with_workers_and_in_a_replay(more):
    scenario = Scenario(**LINK | more, allocator=RULE, allocator_input="threshold=-2")
    device = Device(need_device("verilator"), allocator_rtl="hysteresis.v")
    host = run(scenario, "model", keep_blocks=True).per_block.bits
    for result in (
        run(scenario, device, keep_blocks=True, out="r", record=True),
        run(scenario.replace(allocator="stateful.py:one"), device, keep_blocks=True, workers=2),
    ):
        assert result.passed
        assert np.array_equal(result.per_block.bits, host)
    cli("replay", "r", *OWN[2:])
    cli("replay", "r", *OWN)
    cli("replay", "r", *OWN[2:], "--allocator-input", "threshold=1", status=1)


@pytest.mark.slow
def test_a_sweep_a_server_and_a_generated_core_take_inputs():
    device = Device(need_device("verilator"), allocator_rtl="hysteresis.v")
    grid = {"allocator_input": ["threshold=-2", "threshold=2"]}
    low, high = sweep(Scenario(**LINK, allocator=RULE), grid, None, device, workers=2).rows
    assert low["sum_rate_bps_hz_measured"] > high["sum_rate_bps_hz_measured"]
    write({"snrs.csv": "7,8\n"})
    bits = ["allocate", "snrs.csv", "--allocator", RULE]
    with served(*OWN[2:], "--allocator-input", "threshold=3") as server:
        assert cli(*bits, "--device", server.address).stdout == "0,2\n"
        assert (
            cli(*bits, "--device", server.address, "--allocator-input", "threshold=1").stdout
            == "2,3\n"
        )
    design = Design(max_chains=2, lanes=1, converter="binary")
    core, *_ = generate("core", design, allocator_rtl="hysteresis.v", allocator_input="threshold=3")
    assert cli(*bits, "--verilog", core, "--device", need_device("cocotb-icarus")).stdout == "0,2\n"


@pytest.mark.slow
@pytest.mark.parametrize("command", ["run", "allocate"])
def test_a_mismatch_s_recording_holds_the_history_that_it_needs(command):
    need_device("verilator")
    good = Path("hysteresis.v").read_text()
    edit("previous > most ? most : previous", "previous > most ? least : previous")
    write({"snrs.csv": "0.1,1\n0.05,1\n0.005,1\n"})
    given = (
        ["snrs.csv"] if command == "allocate" else ["--antennas", 16, "--users", 3, "--samples", 64]
    )
    done = cli(command, *given, *OWN, "--allocator-input", "threshold=-9", "--json", status=1)
    mismatch = json.loads(done.stdout)["first_mismatch"]
    assert mismatch["block"] > 0
    assert any(mismatch["answers"]["previous"])
    again = shlex.split(re.search(r"to repeat it: beambits (.*)", done.stderr)[1])
    assert cli_json(*again, status=1)["first_mismatch"]["block"] == mismatch["block"]
    Path("hysteresis.v").write_text(good)
    cli(*again)
