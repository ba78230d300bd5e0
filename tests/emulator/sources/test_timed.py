"""Sessions with a control interval, in which the RTL's own clocks count."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from beambits import Scenario, predict
from beambits.allocation.clocks import stated_clocks
from beambits.transport.protocol import Hello
from beambits_rtl import Design
from beambits_sim import Device, replay, run, sweep, verify
from beambits_sim.devices.local import LocalDevice
from beambits_sim.toolchain.source import Source
from modules import module, write
from support import ROOT, changed_verilog, cli, cli_json, need, need_device, slow

pytestmark = [
    pytest.mark.usefixtures("in_process"),
    pytest.mark.filterwarnings("ignore:from so few samples"),
]

LINK = Scenario(
    antennas=16, users=2, snr_db=5, combiner="lmmse", channel_model="geometric", doppler_hz=1e3,
    blockers=1, blocker_db=20, blocker_duty=0.3, blocker_burst_s=3e-6, blocks=6, blocks_per_drop=3,
    budget_bits=5, allocator="dynamic-range", control_interval_s=128e-9, clock_mhz=500,
)  # fmt: skip
OFDM = {
    "waveform": "ofdm", "resource_blocks": 4, "blocks": 4, "blocks_per_drop": 2,
    "control_interval_s": 2e-6, "blocker_burst_s": 60e-6, "clock_mhz": 100,
}  # fmt: skip
ESTIMATED = {"csi": "estimated", "samples": 2048}
KINDS = {
    "hybrid": {},
    "digital, adjacent": {"architecture": "digital", "blocker_band": "adjacent"},
    "lens, estimated": {"architecture": "lens", **ESTIMATED},
    "sub-array, estimated every other block": {
        "architecture": "subarray",
        "period": 2,
        **ESTIMATED,
    },
    "fixed gain, estimated": {"architecture": "digital", "gain_control": "fixed", **ESTIMATED},
    "ideal gain, QAM": {"gain_control": "ideal", "modulation": "16qam", "allocator": "mmsqe"},
    "chains go off": {"allocator": "energy", "gain_error_db": 1, "quantizer": "lloyd-max"},
    "OFDM": OFDM,
    "OFDM, adjacent, QAM": {**OFDM, "blocker_band": "adjacent", "modulation": "qpsk"},
    "OFDM, estimated": {**OFDM, "csi": "estimated", "architecture": "digital"},
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_run_a_prediction_and_a_replay_agree(kind):
    scenario = LINK.replace(**KINDS[kind])
    result, predicted = run(scenario, "model", out="r", record=True), predict(scenario)
    rates = result.sum_rate_bps_hz
    assert result.passed
    assert rates.measured == pytest.approx(rates.predicted, rel=0.12)
    assert 0.3 * rates.ideal < rates.measured < rates.ideal
    assert (predicted.control, predicted.power_w) == (result.control, result.power_w)
    assert predicted.sum_rate_bps_hz.predicted == pytest.approx(rates.predicted)
    again = replay("r", "model")
    assert again.passed
    assert (again.control, again.power_w) == (result.control, result.power_w)
    assert again.sum_rate_bps_hz.measured == pytest.approx(rates.measured, rel=1e-4)
    assert "Burst" in Path("r/report.html").read_text()


@pytest.mark.parametrize("more", [{}, {"blocker_band": "adjacent"}, ESTIMATED, OFDM])
def test_with_bursts_and_no_interval_the_samples_give_the_predicted_rate(more):
    told = {key: value for key, value in (LINK.given | more).items() if "control" not in key}
    del told["clock_mhz"]
    rates = run(Scenario(**told), "model").sum_rate_bps_hz
    assert rates.measured == pytest.approx(rates.predicted, rel=0.05)


@pytest.mark.parametrize("more", [{"allocator": "rev-mmsqe"}, slow({"release_intervals": 2})])
def test_the_rtl_gives_what_the_model_does_and_its_toggles_are_charged(more):
    scenario = LINK.replace(**more, switch_off_mw=0, switch_on_mw=1)
    rtl, model = (run(scenario, device) for device in (need_device("verilator"), "model"))
    assert rtl.passed
    assert (rtl.control, rtl.power_w) == (model.control, model.power_w)
    assert rtl.sum_rate_bps_hz == model.sum_rate_bps_hz
    # All but those of power-up draw a milliwatt for a block.
    charged = round(1e3 * rtl.power_w.switching * scenario.blocks)
    assert 0 < rtl.counters["switched_on"] - charged <= 2 * scenario.chains * 2**scenario.max_bits
    assert charged > 0


@pytest.mark.slow
@pytest.mark.parametrize("more", [{"settling_samples": 200}, ESTIMATED, OFDM])
def test_workers_and_a_sweep_give_the_same(more):
    scenario = LINK.replace(**more | {"blocks": 9, "blocks_per_drop": 2})
    alone, shared = (run(scenario, "model", workers=workers) for workers in (1, 2))
    assert (alone.sum_rate_bps_hz, alone.power_w) == (shared.sum_rate_bps_hz, shared.power_w)
    assert (alone.control, alone.burst, alone.counters) == (
        shared.control,
        shared.burst,
        shared.counters,
    )
    row, _ = sweep(scenario, {"control_delay_s": [0, 1e-5]}, None, "model").rows
    assert row["control_reaction_s"] == alone.control.reaction_s


def test_a_comparator_reads_zero_for_its_settling_time_after_each_change():
    calls = iter(range(10**6))

    def alternating(snr, budget_bits, max_bits):
        return np.full(len(snr), (1, 2, 3, 3, 3)[next(calls) % 5])

    link = {"antennas": 2, "architecture": "digital", "users": 1, "blocks": 1, "samples": 1000}
    timed = {"control_interval_s": 100e-9, "settling_samples": 130, "bubble_correction": False}
    run(Scenario(**link, **timed, max_bits=3, allocator=alternating), "model", out="r", record=True)
    taps = np.unpackbits(
        np.fromfile("r/samples.sigmf-data", np.uint8)[:, None], 1, bitorder="little"
    )
    ever = taps.reshape(1000, -1, 8).any(axis=1)
    control = json.loads(Path("r/blocks.jsonl").read_text())["control"]
    bits = np.repeat(control["bits"], np.diff([*control["starts"], 1000]))
    for tap, needs in ((2, 2), (1, 3)):
        is_settled = np.array(
            [bits[max(0, at - 130) : at + 1].min() >= needs for at in range(1000)]
        )
        assert not ever[~is_settled, tap].any()
        assert ever[is_settled, tap].mean() > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("allocator", ["algorithm-1", "dynamic-range"])
@pytest.mark.parametrize("chains", [5, 128, 256])
def test_the_stated_clocks_are_the_rtl_s(allocator, chains):
    design = Design(max_chains=chains, allocator=allocator, converter="binary", lanes=1)
    with LocalDevice(need_device("verilator"), Source(design)).open() as backend:
        for used in (1, chains):
            backend.start(Hello(chains=used, budget_bits=2))
            backend.allocate(np.ones((1, used), np.float32))
            assert backend.counters()["allocation_cycles"] == stated_clocks(allocator, chains)


LATE = {
    ("fixed", 6, "measured"): (16.31, 15.88, 14.30),
    ("fixed", 7, "measured"): (16.80, 16.36, 14.81),
    ("fixed", 7, "fixed"): (16.03, 16.03, 16.03),
    ("dynamic-range", 6, "measured"): (16.05, 15.62, 14.06),
    ("dynamic-range", 7, "measured"): (16.53, 16.08, 14.54),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*has no effect|.*have no effect")
@pytest.mark.parametrize("design", LATE, ids=str)
def test_the_rates_of_a_late_receiver_are_those_computed_apart(design):
    file = ROOT.parent / "shared/cases/receivers/bursts.npy"
    need(file.exists(), "the shared file bursts.npy")
    link = {"array": "4x8", "architecture": "digital", "combiner": "lmmse", "snr_db": 0}
    link |= {"channel": file, "axes": "antenna,user,block", "blockers": 1, "samples": 4096}
    link |= dict(zip(("allocator", "budget_bits", "gain_control"), design, strict=True))
    timed = Scenario(**link, max_bits=8, control_interval_s=128e-9, clock_mhz=1e6)
    for delay_s, rate in zip((0, 1024e-9, 8192e-9), LATE[design], strict=True):
        result = run(timed.replace(control_delay_s=delay_s), need_device("verilator"))
        assert result.passed
        assert result.sum_rate_bps_hz.measured == pytest.approx(rate, rel=0.005)


@pytest.mark.slow
def test_a_module_that_answers_4000_clocks_later_reacts_so_much_later_and_loses_throughput():
    def rule(snr, budget_bits, max_bits):
        return np.where(snr[:, 0] >= 64, 6, 4)

    def result(wait):
        counting = (
            "reg [12:0] n; always @(posedge aclk) n <= !aresetn || takes && s_axis_gain_tlast"
        )
        counting += f" ? 0 : n + (s_axis_gain_tvalid && n != {wait});"
        text = module("exponent >= 133 ? 6 : 4", counting)
        text = text.replace(
            "tready = !m_axis_bits_tvalid ||",
            f"tready = n == {wait} && !m_axis_bits_tvalid || n == {wait} &&",
        )
        text = text.replace(
            "    if (s_axis_gain_tready)",
            "    if (m_axis_bits_tready) m_axis_bits_tvalid <= 0;\n    if (s_axis_gain_tready)",
        )
        write({"m.v": text})
        link = {"architecture": "digital", "blocks": 300, "blocks_per_drop": 300, "samples": 2000}
        timed = {"control_interval_s": 100e-9, "clock_mhz": 100, "blocker_burst_s": 50e-6}
        scenario = LINK.replace(allocator=rule, **link, **timed)
        return run(scenario, Device(need_device("verilator"), allocator_rtl="m.v"))

    quick, late = result(0), result(4000)
    assert quick.passed
    assert late.passed
    assert late.control.allocation_clocks - quick.control.allocation_clocks == 4000
    assert late.control.reaction_s - quick.control.reaction_s == pytest.approx(40e-6)
    assert late.throughput_bps.measured < 0.9 * quick.throughput_bps.measured


@pytest.mark.slow
def test_a_wrong_code_is_found_and_its_recording_repeats_it():
    core = changed_verilog("converter.adc_0i", " >> ", " << ")
    flags = ["--antennas", 16, "--users", 2, "--blocks", 3, "--control-interval-s", 128e-9]
    flags += ["--allocator", "fixed", "--budget-bits", 3]  # So that the faulty ADC is on.
    done = cli("run", *flags, "--verilog", core, "--device", need_device("verilator"), status=1)
    again = shlex.split(re.search(r"to repeat it: beambits (.*)", done.stderr)[1])
    assert cli_json(*again, status=1)["mismatches"]["codes"] > 0
    cli(*again[:2], "--device", "model")


@pytest.mark.parametrize("simulator", ["icarus", slow("verilator")])
def test_dynamic_range_passes_its_benches(simulator):
    design = Design(max_chains=5, max_bits=4, lanes=4, converter="binary")
    tests = "external_allocator.gains_" if simulator == "icarus" else None
    result = verify(need_device(simulator), design=design, allocator="dynamic-range", tests=tests)
    assert result.passed >= 2


def test_dynamic_range_is_generated_with_its_registers():
    sizes = ["--max-chains", 1, "--max-bits", 2, "--converter", "binary", "--out", "o"]
    cli(
        "generate",
        *sizes,
        "--allocator",
        "dynamic-range",
        "--noise-margin-db",
        0,
        "--release-intervals",
        9,
    )
    header = Path("o/beambits_controller.h").read_text()
    word = int(re.search(r"MARGIN_THRESHOLD_RESET (0x\w+)u", header)[1], 16)
    assert np.uint32(word).view(np.float32) == pytest.approx(4 / (np.pi * np.sqrt(3) / 2))
    assert "RELEASE_INTERVALS_RESET 0x00000009u" in header
    assert (
        "the core has no greedy"
        in cli("generate", *sizes, "--allocator", "greedy", status=2).stderr
    )
