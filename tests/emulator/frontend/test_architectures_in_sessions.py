import csv
from pathlib import Path

import numpy as np
import pytest

import by_hand
from beambits import InputWarning, Scenario, predict
from beambits.allocation.table import ALLOCATORS
from beambits.baseband.modulation import complex_normal
from beambits_sim import FrontEnd, replay, run, study
from support import cli, cli_json, need_device, slow

pytestmark = pytest.mark.usefixtures("in_process")

RIVALS = ["lens", "subarray", "digital"]
OFDM = {"waveform": "ofdm", "resource_blocks": 2}


def at_the_chains(h, architecture):
    """For 8 × 8 antennas, with 16 chains where they are fewer than the antennas."""
    if architecture == "digital":
        return h
    if architecture == "subarray":
        tiles = h.reshape(2, 4, 8, -1).swapaxes(1, 2).reshape(16, 4, -1)
        return np.vstack([by_hand.strongest(tile, 1) for tile in by_hand.beams(tiles, (4, 1))])
    loss = by_hand.LENS if architecture == "lens" else 1
    return loss * by_hand.strongest(by_hand.beams(h, (8, 8)), 16)


@pytest.mark.parametrize(
    ("receiver", "power_w"),
    [
        ({"architecture": "hybrid", "chains": 16}, 12.423),
        ({"architecture": "lens", "chains": 16}, 1.303),
        ({"architecture": "subarray", "subarray": "4x1"}, 2.823),
        ({"architecture": "digital"}, 4.293),
    ],
)
def test_reference_rates_and_power(receiver, power_w, rng):
    """The power is the sum of the parts at 2 bits."""
    (h,) = by_hand.fading(rng, (8, 8), blocks=1)
    np.save("panel.npy", h)
    heard = at_the_chains(h, receiver["architecture"])
    link = {"channel": "panel.npy", "array": "8x8", "snr_db": 0}
    link |= {"allocator": "fixed", "combiner": "lmmse", "blocks": 1, "samples": 40_000}
    for bits in (1, 2, 4):
        result = run(Scenario(budget_bits=bits, **link, **receiver), need_device("verilator"))
        assert result.passed
        predicted = by_hand.predicted_rates(heard, bits).sum()
        assert result.sum_rate_bps_hz.predicted == pytest.approx(predicted, rel=0.001)
        simulated = by_hand.simulated_rates(rng, heard, bits).sum()
        assert result.sum_rate_bps_hz.measured == pytest.approx(simulated, rel=0.02)
        assert bits != 2 or result.power_w.total == pytest.approx(power_w, rel=0.01)


@pytest.mark.parametrize(
    ("antennas", "snr_db", "published"),
    [(16, 10, 0.01999), slow(32, 6, 0.02955), slow(32, 8, 0.0105)],
)
def test_bit_error_rates_of_studer_and_durisi(antennas, snr_db, published, rng):
    """C. Studer and G. Durisi, "Quantized Massive MU-MIMO-OFDM Uplink", IEEE Trans. Commun., 2016.

    These are the single-user curves for a known channel, in quantizedmassivemimo/mu_mimo_ofdm:
    16-QAM on 108 of 128 tones, over 4 equal Rayleigh taps. Their SNR is that of 8 users together.
    """
    taps = complex_normal(rng, (300, 4, antennas, 1))
    channel = np.fft.fft(taps, 128, axis=1)[:, np.arange(-54, 54)]
    link = {"waveform": "ofdm", "modulation": "16qam", "axes": "block,subcarrier,antenna,user"}
    receiver = {"architecture": "digital", "allocator": "fixed", "budget_bits": 7}
    scenario = Scenario(snr_db=snr_db - 10 * np.log10(8), **link, **receiver)
    result = run(scenario, need_device("verilator"), channel=channel)
    assert result.passed
    assert result.bit_error_rate == pytest.approx([published], rel=0.05)


@pytest.mark.parametrize("architecture", RIVALS)
@pytest.mark.parametrize("csi", ["known", "estimated"])
@pytest.mark.parametrize("link", [{"antennas": 16}, {"array": "4x2", "polarisations": 2, **OFDM}])
def test_a_session_agrees_with_its_prediction_and_replays(architecture, csi, link):
    scenario = Scenario(architecture=architecture, csi=csi, users=2, blocks=4, period=2, **link)
    scenario = scenario.replace(allocator="energy", budget_bits=4, snr_db=0, combiner="lmmse")
    result, device = predict(scenario), need_device("verilator")
    session = run(scenario, device, out="r", record=True)
    assert session.passed
    assert session.bit_histogram == result.bit_histogram
    assert session.power_w.total == pytest.approx(result.power_w.total)
    assert session.throughput_bps.measured == pytest.approx(result.throughput_bps.predicted, 0.03)
    assert replay("r", device).power_w == session.power_w
    assert f"A {architecture} receiver" in Path("r/report.html").read_text()


@pytest.mark.parametrize(
    ("architecture", "rounds"), [("hybrid", 2), ("lens", 2), ("subarray", 4), ("digital", 1)]
)
def test_each_pays_for_its_own_sounding(architecture, rounds):
    link = Scenario(antennas=16, channel_model="geometric", csi="estimated", blocks=2)
    result = predict(link.replace(architecture=architecture, samples=100, pilots=10))
    share = result.throughput_bps.predicted / result.sum_rate_bps_hz.predicted / 1e9
    assert share == pytest.approx(90 / (90 + 10 * rounds))


@pytest.mark.slow
@pytest.mark.parametrize("wideband", [{}, OFDM])
def test_each_estimator_finds_the_paths_in_the_whole_array_s_beams(wideband):
    link = Scenario(antennas=64, users=2, channel_model="sparse", paths_per_antenna=0.03, snr_db=-8)
    link = link.replace(csi="estimated", pilots=2 if wideband else 16, **wideband)
    link = link.replace(allocator="fixed", budget_bits=6, blocks=200, blocks_per_drop=2, period=2)

    def error(**receiver):
        return predict(link.replace(power_control=1, **receiver)).estimate_error

    papers = error(chains=64, sparse_beams=64)
    assert error(architecture="digital", sparse_beams=64) == pytest.approx(papers, rel=0.2)
    for name in ("subarray", "digital"):
        assert error(architecture=name) < 0.5 * error(architecture=name, estimator="least-squares")


def test_a_sweep_varies_the_architecture_under_every_allocator():
    vary = "--vary", "architecture=hybrid,lens,subarray,digital", "--vary"
    flags = "--array", "4x4", "--chains", 6, "--subarray", "2x1", "--blocks", 2, "--workers", 1
    rows = cli_json("sweep", *vary, f"allocator={','.join(ALLOCATORS)}", *flags, "--out", "s")
    fixed = {r["architecture"]: r["chains_on"] for r in rows["points"] if r["allocator"] == "fixed"}
    assert fixed == {"hybrid": 6, "lens": 6, "subarray": 8, "digital": 16}
    assert len(rows["points"]) == 4 * len(ALLOCATORS)
    assert all(row["sum_rate_bps_hz_predicted"] > 0 for row in rows["points"])


def test_antenna_samples_reach_the_chains_as_each_architecture_says(rng):
    tone = np.exp(2j * np.pi * rng.random((500, 1)))
    samples = tone * np.array([1, 1, 1, 1, 1, -1, 1, -1])
    fine = Scenario(antennas=8, allocator="fixed", budget_bits=7)
    with FrontEnd(fine.replace(architecture="digital"), need_device("verilator")) as front_end:
        np.testing.assert_allclose(front_end(samples).signal, samples, atol=0.05)
    with FrontEnd(fine.replace(architecture="subarray"), "verilator") as front_end:
        out = front_end(samples)
    assert out.beams.tolist() == [0, 6]
    np.testing.assert_allclose(out.signal, 2 * tone * [1, 1], atol=0.1)
    with pytest.warns(InputWarning, match="3 dB of loss"):
        FrontEnd(fine.replace(architecture="lens"), "model").close()

    np.save("x.npy", samples)
    flags = "--architecture", "subarray", "--subarray", 4, "--allocator", "fixed", "--budget-bits"
    cli("stream", "x.npy", *flags, 7, "--out", "s", "--device", "model")
    back = np.fromfile("s/quantized.sigmf-data", np.complex64).reshape(-1, 8)
    np.testing.assert_allclose(back, samples, atol=0.05)


@pytest.mark.parametrize(
    ("name", "architecture"),
    [slow("energy", "lens"), slow("staleness", "subarray"), slow("comparators", "subarray")],
)
def test_a_study_takes_an_architecture(name, architecture):
    def table(out, **receiver):
        files = study(name, out, "model", drops=2, scenario=Scenario(**receiver))
        return list(csv.reader(files[1].read_text().splitlines()))

    papers, rival = table("papers"), table("rival", architecture=architecture)
    assert [row[0] for row in papers] == [row[0] for row in rival]
    assert papers != rival
