"""``run``, as users call it."""

import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from beambits import Recording, Scenario
from beambits_sim import Device, run
from support import changed_verilog, cli, cli_json, data, need_device, slow

pytestmark = pytest.mark.usefixtures("in_process")

RTL = ["verilator", "cocotb-verilator", "cocotb-icarus", "amaranth"]
SMALL = Scenario(antennas=26, users=3, blocks=4, samples=16, tx_power_dbm=45)


def comparable(result):
    counters = result.counters | {"allocation_cycles": None}
    return replace(result, device="", samples_per_s=None, counters=counters)


@pytest.mark.processes
def test_the_papers_scenario_on_verilator():
    need_device("verilator")
    result = cli_json("run")
    assert (result["device"], result["blocks"], result["samples"]) == (
        "verilator",
        100,
        100 * 128 * 1024,
    )
    assert not any(result["mismatches"].values())
    rates, power = result["sum_rate_bps_hz"], result["power_w"]
    assert rates["measured"] == pytest.approx(rates["predicted"], rel=0.02)
    assert rates["fixed"] < rates["predicted"] < rates["ideal"]
    assert sum(result["bit_histogram"]) == 100 * 128
    assert power.keys() == {
        "total",
        "lna",
        "phase_shifters",
        "beam_switches",
        "rf_chains",
        "adc",
        "switching",
        "baseband",
    }
    assert 2 * power["total"] == pytest.approx(sum(power.values()))
    efficiency = result["energy_efficiency_bit_j"]
    assert efficiency["measured"] == pytest.approx(rates["measured"] * 1e9 / power["total"])
    assert efficiency["fixed"] == pytest.approx(rates["fixed"] * 1e9 / (338.12 + 256 * 4 * 494e-6))


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("nist-qd/ParkingLot/qdOutput.json", {"allocator": "energy", "period": 4}),
        *(
            ("mat-cell/channel.mat", {"variable": f"H_total{{{n}}}", "snr_db": 0})
            for n in (1, 2, 3)
        ),
        *(
            (f"mat-v73/complex_{v}.mat", {"axes": "user,antenna", "snr_db": 0})
            for v in ("v7", "v73")
        ),
    ],
)
def test_every_public_channel_goes_through_the_rtl(name, settings):
    result = run(Scenario(channel=data(name), samples=64, **settings), need_device("verilator"))
    assert result.passed
    assert result.blocks == (61 if "Parking" in name else 100)
    assert 0 < result.sum_rate_bps_hz.measured < result.sum_rate_bps_hz.ideal


def codes_in(waves):
    """The bytes of each beat that left ``m_axis_code`` of the top level, by a VCD's own clock."""
    wanted = ("aclk", *(f"m_axis_code_t{name}" for name in ("data", "valid", "ready")))
    header, _, changes = Path(waves).read_text().partition("$enddefinitions")
    names = {re.search(rf"\$var \w+ +\d+ (\S+) {name} ", header)[1]: name for name in wanted}
    now, before, beats = {}, {}, []
    for line in changes.splitlines():
        if line.startswith("#"):
            before = dict(now)
        value, code = line[1:].split() if line.startswith("b") else (line[:1], line[1:])
        if name := names.get(code):
            now[name] = value
            is_edge = (name, value, before.get("aclk")) == ("aclk", "1", "0")
            if is_edge and before[wanted[2]] == before[wanted[3]] == "1":
                beats.append(int(before[wanted[1]], 2).to_bytes(8, "little"))
    return np.frombuffer(b"".join(beats), np.uint8)


@pytest.mark.parametrize("device", [slow(name) if "verilator" in name else name for name in RTL])
@pytest.mark.processes
def test_every_device_gives_the_model_s_result_and_has_its_codes_in_its_waveform(device):
    result = run(SMALL, Device(need_device(device), waves="w.vcd"))
    assert result.passed
    assert result.device == device
    assert result.counters["allocation_cycles"]
    assert comparable(result) == comparable(run(SMALL, "model", out="model", record=True))
    by_sample = codes_in("w.vcd").reshape(SMALL.blocks * SMALL.samples, -1)
    expected = np.fromfile("model/codes.sigmf-data", np.uint8).reshape(len(by_sample), -1)
    np.testing.assert_array_equal(by_sample[:, : 2 * SMALL.chains], expected)


@pytest.mark.slow
def test_a_larger_scenario_builds_a_larger_design():
    scenario = Scenario(antennas=300, max_bits=8, blocks=1, samples=2)
    assert run(scenario, Device(need_device("cocotb-icarus"), lanes=3)).passed


@pytest.mark.slow
def test_without_a_compiler_the_run_is_short_and_on_amaranth():
    done = cli("run", "--antennas", 16, env=os.environ | {"CXX": "no-such-compiler"})
    assert "C++ compiler was not found" in done.stderr
    assert "the run is short" in done.stderr
    assert done.stdout.split()[:2] == ["Device", "amaranth"]
    asked = cli("run", "--device", "verilator", env=os.environ | {"CXX": "none"}, status=1)
    assert "install it with" in asked.stderr
    assert "unset CXX" in asked.stderr
    assert "missing: " in cli("doctor", env=os.environ | {"CXX": "none"}).stdout


@pytest.mark.parametrize(
    ("change", "words", "blocks", "samples"),
    [
        slow(("converter.adc_2q", " >> ", " << "), "the Q code", 1, 1),
        (("allocator.intake", " + 1'h1", " + 1'h0"), "stopped answering", 0, 0),
        slow(
            ("allocator.search", "settings[7:0] << ", "settings[7:0] >> "), "the resolution", 1, 1
        ),
    ],
)
def test_a_broken_design_fails_and_leaves_the_smallest_recording(change, words, blocks, samples):
    device = ["--device", need_device("cocotb-icarus")]
    broken = [*device, "--verilog", changed_verilog(*change)]
    flags = [
        "--antennas",
        16,
        "--blocks",
        2,
        "--samples",
        8,
        "--budget-bits",
        6 if "code" in words else 2,
    ]
    failure = cli("run", *flags, *broken, "--waves", "w.vcd", status=1).stderr
    assert words in failure
    if not blocks:
        assert Path("w.vcd").read_text().count("\n#") > 2000  # It shows the stall.
        return
    assert f"--device cocotb-icarus --verilog {broken[-1]}" in failure
    assert "mismatch at block 0, chain " in failure
    assert " on the device, and " in failure
    (folder,) = Path().glob("beambits-mismatch-*")
    assert [block["samples"] for block in Recording.open(folder).blocks()] == [samples] * blocks
    first = next(line for line in failure.splitlines() if line.startswith("mismatch"))
    assert first in cli("replay", folder, *broken, status=1).stderr
    cli("replay", folder, "--device", "model")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "--chains", 300], "more chains"),
        (["run", "--budget-bits", 9], "above the most bits"),
        (["run", "--set", "colour=red"], "unknown scenario key"),
        (["run", "absent.toml"], "does not exist"),
        (["run", "--channel", "garbled.npy"], "garbled"),
        (["run", "--channel", "nan.npy"], "NaN"),
        (["run", "--device", "verilater"], "did you mean 'verilator'"),
        (["run", "nan.npy"], "--channel nan.npy"),
        (["sweep", "--out", "s", "--vary", "seed=1:3"], "FIRST:LAST:STEP"),
        (["sweep", "--out", "s", "--vary", "seed=1", "--verilog", "x.v"], "add --device"),
        (["run", "--record"], "--out"),
        (["allocate", "nan.npy"], "linear SNRs"),
        (["replay", "."], "with a run.json"),
        (["stream", "tcp://127.0.0.1:1"], "--antennas"),
        (["sweep", "--out", "s", "--vary", "user=1,2"], "did you mean 'users'"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(arguments, words):
    np.save("nan.npy", np.full((4, 2), np.nan))
    Path("garbled.npy").write_bytes(b"\x93NUMPY\x01\x00garbled")
    done = cli(*arguments, status=2)
    assert words in done.stderr
    assert done.stderr.count("\n") == 1
    assert not done.stdout


def test_a_reader_that_has_left_is_not_taken_for_a_mismatch():
    reading, writing = os.pipe()
    os.close(reading)
    words = [sys.executable, "-u", "-m", "beambits_sim", "--version"]
    done = subprocess.run(words, stdout=writing, stderr=subprocess.PIPE, timeout=60, check=False)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")
