"""``run`` and ``allocate``, as users call them."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from beambits import Recording, Scenario, predict
from beambits_sim import Device, allocate, replay, run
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


def test_the_ray_traced_reference_values():
    flags = ["--channel", data("nist-qd/OpenAreaHotspot/qdOutput.json"), "--carrier-ghz", 60]
    flags += ["--antennas", 64, "--users", 8, "--device", need_device("verilator")]
    result = cli_json("run", *flags)
    assert result["captured_power"] == pytest.approx(0.9710, abs=5e-5)
    assert result["bit_histogram"] == [0, 1200, 1400, 600, 0, 0, 0, 0]
    rates = result["sum_rate_bps_hz"]
    assert [rates[k] for k in ("predicted", "fixed", "ideal")] == pytest.approx(
        [20.28, 18.30, 23.67], abs=0.005
    )
    assert rates["measured"] == pytest.approx(20.0, abs=0.05)
    fixed = cli_json("run", *flags, "--allocator", "fixed")
    assert fixed["sum_rate_bps_hz"]["measured"] == pytest.approx(17.9, abs=0.05)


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
    assert result.passed and result.blocks == (61 if "Parking" in name else 100)
    assert 0 < result.sum_rate_bps_hz.measured < result.sum_rate_bps_hz.ideal


@pytest.mark.parametrize(
    "device", [slow(name) if name == "cocotb-verilator" else name for name in RTL]
)
@pytest.mark.processes
def test_a_seed_gives_the_same_result_on_every_device(device):
    result = run(
        SMALL, Device(need_device(device), waves=None if "verilator" in device else "w.vcd")
    )
    assert result.passed and result.device == device and result.counters["allocation_cycles"]
    assert comparable(result) == comparable(run(SMALL, "model"))
    assert "verilator" in device or "m_axis_code_tdata" in Path("w.vcd").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("device", ["verilator", "cocotb-verilator"])
def test_waves_from_verilator(device):
    assert run(SMALL.replace(blocks=1), Device(need_device(device), waves="w.vcd")).passed
    waves = Path("w.vcd").read_text()
    assert "m_axis_code_tdata" in waves and waves.count("\n#") > 1600


@pytest.mark.parametrize(
    "settings",
    [
        {"allocator": "mmsqe", "switching": "slow", "blocks_per_drop": 5},
        {"allocator": "energy", "budget_bits": 4, "period": 3, "doppler_hz": 200},
        {"allocator": "energy", "fair": True, "switching": "slow", "blocks_per_drop": 5},
        {"allocator": "mixed", "budget_bits": 4, "period": 2},
        {"allocator": "optimal", "combiner": "zf"},
        {"allocator": "fixed", "quantizer": "lloyd-max", "budget_bits": 3},
        {"interfering_cells": 3, "combiner": "lmmse", "channel_model": "geometric"},
    ],
    ids=str,
)
def test_sessions_measure_what_analysis_predicts(settings):
    scenario = Scenario(antennas=128, blocks=12, samples=2048, **settings)
    result, analysis = run(scenario, need_device("verilator")), predict(scenario)
    assert result.passed and result.bit_histogram == analysis.bit_histogram
    assert vars(result.power_w) == pytest.approx(vars(analysis.power_w))
    assert result.sum_rate_bps_hz.measured == pytest.approx(
        analysis.sum_rate_bps_hz.predicted, rel=0.02
    )


def test_evm_and_bit_errors_follow_the_sinr():
    scenario = Scenario(snr_db=-3, chains=8, allocator="fixed", budget_bits=7, modulation="qpsk")
    result = run(scenario, need_device("verilator"), channel=np.ones((8, 1)))
    sinr = 8 * 10**-0.3
    assert result.evm_percent == pytest.approx([100 / np.sqrt(sinr)], rel=0.01)
    assert result.bit_error_rate == pytest.approx([0.02262], rel=0.05)  # Q(√SINR)


def test_qpsk_that_one_bit_slices_without_error_has_a_rate_of_two():
    scenario = Scenario(snr_db=10, allocator="fixed", budget_bits=1, modulation="qpsk", blocks=3)
    result = run(scenario, "model", channel=np.ones((16, 1)))
    assert (result.sum_rate_bps_hz.measured, result.bit_error_rate) == (2, [0])


@pytest.mark.slow
def test_real_comparators_make_bubbles_that_the_rtl_corrects():
    flaws = {"comparator_offset_lsb": 3, "comparator_noise_lsb": 1, "settling_samples": 2}
    scenario = SMALL.replace(budget_bits=5, samples=200, **flaws)
    result = run(scenario, need_device("verilator"))
    assert result.passed and result.counters["bubbles"] > 1000
    assert comparable(result) == comparable(run(scenario, "model"))
    uncorrected = run(scenario.replace(bubble_correction=False), "verilator")
    assert uncorrected.passed and uncorrected.counters["bubbles"] == 0


@pytest.mark.slow
def test_a_larger_scenario_builds_a_larger_design():
    scenario = Scenario(antennas=300, max_bits=8, blocks=1, samples=2)
    assert run(scenario, Device(need_device("cocotb-icarus"), lanes=3)).passed


@pytest.mark.slow
def test_without_a_compiler_the_run_is_short_and_on_amaranth():
    done = cli("run", "--antennas", 16, env=os.environ | {"CXX": "no-such-compiler"})
    assert "C++ compiler was not found" in done.stderr and "the run is short" in done.stderr
    assert done.stdout.split()[:2] == ["Device", "amaranth"]
    asked = cli("run", "--device", "verilator", env=os.environ | {"CXX": "none"}, status=1)
    assert "install it with" in asked.stderr and "unset CXX" in asked.stderr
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
    assert "mismatch at block 0, chain " in failure and " on the device, and " in failure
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
    assert words in done.stderr and done.stderr.count("\n") == 1 and not done.stdout


def test_allocate_from_a_file():
    Path("rows.csv").write_text("1,1,8,64\n0,0,0,0\n5,5,5,5\n")
    result = cli_json("allocate", "rows.csv", "--device", need_device("verilator"))
    assert (result["device"], result["bits"]) == ("verilator", [[1, 1, 2, 3], [0] * 4, [2] * 4])
    assert cli_json("allocate", "rows.csv", "--allocator", "optimal")["device"] == "model"
    cli("allocate", "rows.csv", "--allocator", "optimal", "--device", "verilator", status=2)


def test_allocate_with_the_energy_rule():
    scenario = Scenario(allocator="energy", budget_bits=4)
    bits = allocate([1e-2, 1e-2, 1e-4, 1e-2], scenario, need_device("verilator")).bits
    assert (bits > 0).tolist() == [[True, True, False, True]]


@pytest.mark.parametrize(
    ("link", "sent"),
    [({"samples": 4096}, 512), ({"waveform": "ofdm", "resource_blocks": 8, "csi": "estimated"}, 4)],
)
def test_a_part_of_each_block_stands_for_the_whole(link, sent):
    scenario = Scenario(antennas=16, users=2, blocks=10, snr_db=0, **link)
    whole = run(scenario, "model")
    part = run(scenario.replace(sent_symbols=sent), "model", out="r", record=True)
    assert part.samples < 0.6 * whole.samples and part.power_w == whole.power_w
    assert part.throughput_bps.predicted == whole.throughput_bps.predicted
    assert part.throughput_bps.measured == pytest.approx(whole.throughput_bps.measured, rel=0.01)
    assert vars(replay("r", "model").throughput_bps) == pytest.approx(vars(part.throughput_bps))


def test_a_reader_that_has_left_is_not_taken_for_a_mismatch():
    reading, writing = os.pipe()
    os.close(reading)
    words = [sys.executable, "-u", "-m", "beambits_sim", "--version"]
    done = subprocess.run(words, stdout=writing, stderr=subprocess.PIPE, timeout=60, check=False)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")
