"""The rates that a session measures, against reference values and the noise model."""

from dataclasses import replace

import numpy as np
import pytest

from beambits import Scenario, predict
from beambits_sim import replay, run
from support import cli_json, data, need_device

pytestmark = pytest.mark.usefixtures("in_process")

SMALL = Scenario(antennas=26, users=3, blocks=4, samples=16, tx_power_dbm=45)


def comparable(result):
    counters = result.counters | {"allocation_cycles": None}
    return replace(result, device="", samples_per_s=None, counters=counters)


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
    assert result.passed
    assert result.bit_histogram == analysis.bit_histogram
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
    assert result.passed
    assert result.counters["bubbles"] > 1000
    assert comparable(result) == comparable(run(scenario, "model"))
    uncorrected = run(scenario.replace(bubble_correction=False), "verilator")
    assert uncorrected.passed
    assert uncorrected.counters["bubbles"] == 0


@pytest.mark.parametrize(
    ("link", "sent"),
    [({"samples": 4096}, 512), ({"waveform": "ofdm", "resource_blocks": 8, "csi": "estimated"}, 4)],
)
def test_a_part_of_each_block_stands_for_the_whole(link, sent):
    scenario = Scenario(antennas=16, users=2, blocks=10, snr_db=0, **link)
    whole = run(scenario, "model")
    part = run(scenario.replace(sent_symbols=sent), "model", out="r", record=True)
    assert part.samples < 0.6 * whole.samples
    assert part.power_w == whole.power_w
    assert part.throughput_bps.predicted == whole.throughput_bps.predicted
    assert part.throughput_bps.measured == pytest.approx(whole.throughput_bps.measured, rel=0.01)
    assert vars(replay("r", "model").throughput_bps) == pytest.approx(vars(part.throughput_bps))
