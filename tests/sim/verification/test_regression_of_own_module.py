"""What ``verify`` and the devices hear of a user's module, and the rare faults that they find."""

import re
import shlex
from pathlib import Path
from xml.etree import ElementTree

import pytest

from beambits import DeviceError, Scenario
from beambits_rtl import Design
from beambits_sim import Device, allocate, verify
from beambits_sim.toolchain.listener import RESET_MARK, Listener
from modules import ABOVE_ONE, BODY_LINE, RULE, module, write
from support import cli, need_device, slow

pytestmark = pytest.mark.usefixtures("in_process")

TINY = Design(max_chains=5, max_bits=4, lanes=4, converter="binary")
OWN = {"allocator_rtl": "m.sv", "allocator": "rule.py:above_one"}
LARGE = "aresetn && takes && exponent > 130"
COMPLAINTS = {
    "$error": (f'always @(posedge aclk) if ({LARGE}) $error("too large");', "too large"),
    "$fatal": (f'always @(posedge aclk) if ({LARGE}) $fatal(1, "too large");', "too large"),
    "$finish": (f"always @(posedge aclk) if ({LARGE}) $finish;", r"\$finish was called"),
    "assert": (f"always @(posedge aclk) assert (({LARGE}) !== 1);", "assert"),
    "$timeformat": (
        f'initial $timeformat(-9, 2, " ns", 9); always @(posedge aclk) if ({LARGE}) $error("t1");',
        "t1",
    ),
    "a constant": ('always_comb assert (1 > 2) else $error("bad size");', "bad size"),
    "initial": ('initial $error("bad size");', "bad size"),
    "a task at the start": ("task check; $stop; endtask initial check;", r"\$stop was called"),
}
ONE_HOT = """logic [1:0] hot; logic on;
  always @(posedge aclk) hot <= aresetn ? {hot[0], hot[1]} : 2'b01;
  always @(posedge aclk) assert (hot == 1 || hot == 2) else $fatal(1, "not one-hot");
  always @* unique case (1'b1) hot[0]: on = 1; hot[1]: on = 0; endcase"""


def alone(simulator, text, tests="external_allocator", **more):
    write({"m.sv": text, "rule.py": RULE})
    return verify(need_device(simulator), design=TINY, tests=tests, seed=1, **OWN | more)


def bits_on(device, text):
    write({"m.sv": text, "rule.py": RULE})
    device = Device(need_device(device), allocator_rtl="m.sv")
    return allocate([[0.5, 100]], Scenario(allocator=OWN["allocator"]), device).bits.tolist()


@pytest.mark.parametrize(
    ("simulator", "kind"),
    [("icarus", "$finish")]
    + [
        slow(simulator, kind)
        for simulator in ("icarus", "verilator")
        for kind in COMPLAINTS
        if (simulator, kind) != ("icarus", "a constant")
    ],
)
def test_verify_quotes_the_module_s_own_complaint(simulator, kind):
    body, words = COMPLAINTS[kind]
    text = module(body=f'{body}\n  initial $display("hello from the module");')
    result = alone(simulator, text, "external_allocator.random", junit="r.xml")
    assert not result
    said = rf"m\.sv:{BODY_LINE}: .*{words}"
    assert re.search(said, result.failures[0].message, flags=re.I)
    assert re.search(said, ElementTree.parse("r.xml").find(".//failure").get("message"), flags=re.I)
    assert "hello from the module" in result.log.read_text()


@pytest.mark.slow
@pytest.mark.parametrize("device", ["verilator", "cocotb-icarus", "cocotb-verilator"])
def test_a_device_hears_the_module_once_it_has_been_reset(device, capfd):
    printing = f'{ONE_HOT}\n  always @(posedge aclk) if (takes) $display("took %0d", exponent);'
    assert bits_on(device, module(body=printing)) == [[0, 2]]
    assert "took 133" in capfd.readouterr().err
    with pytest.raises(DeviceError, match=rf"m\.sv:{BODY_LINE}: too large"):
        bits_on(device, module(body=COMPLAINTS["$fatal"][0]))


@pytest.mark.slow
@pytest.mark.parametrize("simulator", ["icarus", "verilator"])
def test_a_complaint_counts_in_the_core_s_benches_and_not_before_the_reset(simulator):
    assert alone(simulator, module(body=ONE_HOT), "random_gains_at|bad_gains")
    body = 'always @(posedge aclk) if (aresetn && takes) $error("any gain");'
    (failure,) = alone(simulator, module(body=body), "bad_gains").failures
    assert f"m.sv:{BODY_LINE}: any gain" in failure.message


@pytest.mark.slow
@pytest.mark.parametrize("device", ["amaranth", "verilator", "cocotb-icarus"])
def test_an_amaranth_assertion_is_heard(device):
    text = (Path(__file__).parents[3] / "examples/allocator/six_db.py").read_text()
    check = "        m.d.sync += Assert(~self.s_axis_gain.tdata[30], 'large')\n"
    text = "from amaranth.hdl import Assert\n" + text.replace(
        "        return m", f"{check}        return m"
    )
    write(
        {
            "mine.py": text,
            "rule.py": (Path(__file__).parents[3] / "examples/allocator/rule.py").read_text(),
        }
    )
    scenario = Scenario(allocator="rule.py:six_db")
    device = Device(need_device(device), allocator_rtl="mine.py:SixDb")
    assert allocate([[0.5, 1]], scenario, device).passed
    line = text[: text.index("Assert(~")].count("\n") + 1
    with pytest.raises(DeviceError, match=rf"mine\.py:{line}: .*large"):
        allocate([[0.5, 100]], scenario, device)


def test_a_print_that_only_looks_like_an_error_is_none():
    printed = f"{RESET_MARK}\nERROR: m.v:3: said the module\n[5] %Warning: m.v:4: mind\n"
    assert Listener().hear(printed) is None


def counting(name, width, counts, clears="0"):
    return (
        f"reg [{width - 1}:0] {name}; always @(posedge aclk) "
        f"{name} <= !aresetn || {clears} ? 0 : {name} + (({counts}) && !(&{name}));"
    )


MID_FRAME = "reg mid; always @(posedge aclk) mid <= aresetn && (takes ? !s_axis_gain_tlast : mid);"
RARE = {
    "one exponent": ("exponent == 201", ""),
    "a long stall": ("&n", counting("n", 12, "!s_axis_gain_tready", "(takes && !(&n))")),
    "a long gap": ("&n", MID_FRAME + counting("n", 12, "mid", "takes")),
    "a long rest": ("&n", MID_FRAME + counting("n", 12, "!mid", "takes")),
    "a long run": ("&n", counting("n", 10, "takes && s_axis_gain_tlast")),
    "a full mantissa": ("&s_axis_gain_tdata[22:0] && exponent == 126", ""),
    "a shed that the rule does not name": ("shed == 16'h8000", ""),
}


@pytest.mark.parametrize("kind", [k if k == "a long gap" else slow(k) for k in RARE])
def test_a_rare_fault_is_found_and_its_command_repeats_it_with_waves(kind):
    when, body = RARE[kind]
    ports = "input [15:0] shed," * ("shed" in when)
    write({"m.sv": module(f"{when} ? 1 - (exponent > 126) : {ABOVE_ONE}", body, ports=ports)})
    write({"rule.py": RULE})
    flags = ["--allocator-rtl", "m.sv", "--allocator", OWN["allocator"], "--max-chains", 4]
    flags += ["--sim", need_device("icarus"), "--tests", "external_allocator", "--seed", 1]
    said = cli("verify", *flags, status=1).stderr
    assert re.search(r"at [\d,]+ ns, in frame \d+.*\nchain .*\ngain ", said)
    again = shlex.split(re.search(r"to repeat it: beambits (.*)", said)[1])
    assert "0 passed, 1 failed" in cli(*again, status=1).stdout
    assert "s_axis_gain_tdata" in Path(again[again.index("--waves") + 1]).read_text()


def test_an_unknown_output_is_reported_with_its_time_and_gains():
    result = alone("icarus", module("stale", "reg [7:0] stale;"), "external_allocator.random")
    assert re.match(
        r"at \d+ ns, .*m_axis_bits_tdata is X+;.*\ngains: \d", result.failures[0].message
    )


def test_a_pass_says_what_was_covered():
    result = alone("icarus", module(), "external_allocator")
    covered = result.coverage["the allocator mine"]
    assert result
    assert covered["exponents"] == (254, 254)
    assert covered["chain_counts"] == (5, 5)
    assert min(result.stimulus.longest_stall, result.stimulus.longest_gap) > 4096
    assert result.stimulus.longest_run > 1024


@pytest.mark.slow
@pytest.mark.parametrize("simulator", ["icarus", "verilator"])
def test_a_check_at_the_start_counts_from_a_macro_or_an_include(simulator):
    write({"check.svh": '$fatal(1, "included");\n'})
    macro = '`define CHECK(c) \\\n  initial \\\n  if (!(c)) $fatal(1, "expanded");\n'
    for text, said in (
        (module(body='initial begin\n`include "check.svh"\nend'), "included"),
        (macro + module(body="`CHECK(\n0)"), "expanded"),
    ):
        assert said in alone(simulator, text, "external_allocator.random").failures[0].message


@pytest.mark.slow
def test_a_complaint_in_a_final_block_fails_a_session():
    with pytest.raises(DeviceError, match=r"as the simulation ended.*left over"):
        bits_on("verilator", module(body='final $error("left over");'))


def test_frames_that_a_test_lacks_are_no_pass():
    result = alone("icarus", module(), "external_allocator.random", frames="99999")
    assert "fewer than 99,999 frames" in result.failures[0].message
