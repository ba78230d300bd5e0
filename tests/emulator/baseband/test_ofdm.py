"""OFDM through the RTL, against reference values, closed forms and a direct convolution."""

import re
from pathlib import Path

import numpy as np
import pytest
import sigmf

from beambits import Recording, Scenario, predict
from beambits.baseband import ofdm
from beambits.baseband.modulation import complex_normal
from beambits.scenario.numerology import Numerology
from beambits_sim import Device, FrontEnd, replay, run, stream, sweep
from support import changed_verilog, cli, data, need_device
from wideband import Link

pytestmark = pytest.mark.usefixtures("in_process")

REFERENCE = Scenario(waveform="ofdm", array="8x8", chains=32, snr_db=0, blocks=2)
SMALL = Scenario(waveform="ofdm", resource_blocks=8, array="4x4", users=3, snr_db=0, blocks=3)


@pytest.mark.slow
def test_the_reference_values_of_a_ray_traced_hotspot():
    scenario = REFERENCE.replace(channel=data("nist-qd/OpenAreaHotspot/qdOutput.json"), users=8)
    adaptive, two_bits, one_bit = (
        run(scenario.replace(**changes), need_device("verilator"))
        for changes in ({}, {"allocator": "fixed"}, {"allocator": "fixed", "budget_bits": 1})
    )
    assert adaptive.passed
    assert adaptive.samples == 32 * (2 * 14 * (1024 + 72) + 64)
    assert adaptive.captured_power == pytest.approx(0.9708, abs=5e-4)
    assert adaptive.bit_histogram[:4] == [0, 24, 28, 12]
    assert adaptive.sum_rate_bps_hz.ideal == pytest.approx(15.17, rel=0.01)
    measured = [each.sum_rate_bps_hz.measured for each in (adaptive, two_bits, one_bit)]
    assert measured == pytest.approx([13.74, 12.61, 8.83], rel=0.02)


@pytest.mark.slow
@pytest.mark.no_processes
def test_the_reference_value_of_sionnas_paths(rng):
    """Sionna RT pads with gains of 0 and delays of −1. One user has two paths, and one has none."""
    link = Link(rng, rows=8, columns=8, users=4, paths=6)
    found = np.arange(6) < np.c_[[6, 6, 2, 0]]
    link.a, tau = link.a * found, np.where(found, link.tau + rng.uniform(1e-7, 2e-7, (4, 1)), -1)
    np.savez("cir.npz", a=link.a[None, :, :, None, :, None].astype("c8"), tau=np.float32([tau]))
    scenario = REFERENCE.replace(channel="cir.npz", axes="antenna,user,path")
    result = run(scenario, need_device("verilator"))
    assert result.passed
    assert result.channel.users_without_path == [3]
    expected = link.rate(link.band(np.arange(-396, 396))[..., :3])
    assert result.sum_rate_bps_hz.ideal == pytest.approx(expected, rel=1e-3)


@pytest.fixture(scope="module")
def one_bit():
    """Two chains of 1-bit ADCs, as a function of what their beams hold."""
    scenario = Scenario(antennas=2, chains=2, allocator="fixed", budget_bits=1)
    with FrontEnd(scenario, need_device("verilator"), noise_power=1e-9) as front_end:
        yield lambda beams: front_end(np.fft.fft(beams, norm="ortho")).signal
        assert front_end.result().passed


@pytest.mark.parametrize("r", [0.3, 0.9j, -0.6 + 0.5j])
def test_one_bit_follows_the_arcsine_law(one_bit, rng, r):
    first, other = complex_normal(rng, (2, 200_000))
    out = one_bit(np.stack([r * first + np.sqrt(1 - abs(r) ** 2) * other, first], axis=1))
    out /= np.abs(out)
    expected = 2 / np.pi * (np.arcsin(np.real(r)) + 1j * np.arcsin(np.imag(r)))
    assert np.mean(out[:, 0] * out[:, 1].conj()) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("used", "size", "sdr_db"), [(1024, 1024, 2.44), (792, 1024, 3.53), (792, 2048, 5.42)]
)
def test_a_guard_band_carries_away_some_of_one_bits_distortion(one_bit, rng, used, size, sdr_db):
    grid, sent = Numerology(used, 120e3, size), complex_normal(rng, (used, 100, 2))
    demodulator = ofdm.Demodulator(grid, np.full(100, 72), 2)
    demodulator.add(one_bit(np.vstack([ofdm.modulate(grid, sent[:, n], 72) for n in range(100)])))
    gain = np.vdot(sent, demodulator.received) / np.vdot(sent, sent)
    distortion = np.mean(np.abs(demodulator.received - gain * sent) ** 2)
    assert 10 * np.log10(abs(gain) ** 2 / distortion) == pytest.approx(sdr_db, abs=0.05)


def test_a_flat_channel_gives_the_narrowband_rate_but_for_the_guard_band(rng):
    """One user on one beam: SINR = α S / (α + β (1 + S × the share of the band that is used))."""
    settings = {"chains": 1, "allocator": "fixed", "budget_bits": 3, "snr_db": 0, "blocks": 4}
    beta = 0.03744
    for waveform, used in (("narrowband", 1), ("ofdm", 792 / 1024)):
        scenario = Scenario(waveform=waveform, **settings)
        rates = run(scenario, need_device("verilator"), channel=np.full((8, 1), 1j)).sum_rate_bps_hz
        expected = np.log2(1 + (1 - beta) * 8 / (1 + beta * 8 * used))
        assert rates.ideal == pytest.approx(np.log2(9), rel=1e-5)
        assert rates.predicted == pytest.approx(expected, rel=1e-4)
        assert rates.measured == pytest.approx(expected, rel=0.01)


def convolved_rate(rng, taps, snr):
    """Of one antenna, by ``numpy.convolve`` and a plain regression on each subcarrier."""
    bins, count = np.arange(96) - 48, 3000
    sent = np.zeros((count, 128), complex)
    sent[:, bins] = complex_normal(rng, (count, 96))
    time = np.fft.ifft(sent, norm="ortho")
    signal = np.convolve(np.hstack([time[:, -9:], time]).ravel(), taps)[: count * 137]
    signal = np.sqrt(snr) * signal + complex_normal(rng, signal.shape)
    received = np.fft.fft(signal.reshape(count, 137)[:, 9:], norm="ortho")[:, bins]
    gain = np.sum(received * sent[:, bins].conj(), 0) / np.sum(np.abs(sent[:, bins]) ** 2, 0)
    rest = np.mean(np.abs(received - gain * sent[:, bins]) ** 2, axis=0)
    return np.mean(np.log2(1 + np.abs(gain) ** 2 / rest))


@pytest.mark.parametrize("lag", [9, 12, 40, 200])
def test_a_path_beyond_the_prefix_costs_what_a_convolution_says(rng, lag):
    taps = np.zeros(lag + 1, complex)
    taps[[0, lag]] = 1, 0.5j
    np.savez("h.npz", a=taps[None, [0, lag]], tau=np.array([0, lag]) / 15.36e6)
    # The link budget gives a gain of 1 an SNR of 30 dB.
    power_dbm = 30 - 174 + 5 + 10 * np.log10(96 * 120e3)
    settings = {"allocator": "fixed", "budget_bits": 7, "tx_power_dbm": power_dbm, "blocks": 40}
    scenario = Scenario(
        channel="h.npz", axes="antenna,path", waveform="ofdm", resource_blocks=8, **settings
    )
    result = run(scenario.replace(quantizer="lloyd-max"), need_device("verilator"))
    expected = convolved_rate(rng, taps, 1000)
    assert result.passed
    assert result.beyond_prefix == pytest.approx(0.2 * (lag > 9))
    assert result.sum_rate_bps_hz.measured == pytest.approx(expected, rel=0.025)
    assert result.sum_rate_bps_hz.ideal == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(
    "settings",
    [
        {"combiner": "mrc", "budget_bits": 3},
        {"combiner": "zf", "budget_bits": 4, "allocator": "mmsqe"},
        {"combiner": "lmmse", "budget_bits": 3, "interfering_cells": 2, "delay_spread_ns": 300},
        {"budget_bits": 4, "allocator": "energy", "channel_model": "sparse", "array": None},
    ],
    ids=str,
)
def test_measured_rates_are_the_predicted_ones_from_three_bits_up(settings):
    scenario = SMALL.replace(**settings | {"snr_db": -5})
    result, analysis = run(scenario, need_device("verilator")), predict(scenario)
    assert result.passed
    assert result.bit_histogram == analysis.bit_histogram
    assert vars(result.power_w) == pytest.approx(vars(analysis.power_w))
    assert result.throughput_bps.predicted == pytest.approx(analysis.throughput_bps.predicted)
    assert result.throughput_bps.measured == pytest.approx(
        result.throughput_bps.predicted, rel=0.03
    )


def test_throughput_and_adc_power_follow_the_numerology():
    result = predict(REFERENCE.replace(allocator="fixed", blocks=4))
    bits_in_half_a_millisecond = result.sum_rate_bps_hz.predicted * 792 * 14 * 4
    assert result.throughput_bps.predicted == pytest.approx(bits_in_half_a_millisecond / 0.5e-3)
    assert result.power_w.adc == pytest.approx(2 * 32 * 4 * 494e-15 * 122.88e6)
    efficiency = result.throughput_bps.predicted / result.power_w.total
    assert result.energy_efficiency_bit_j.predicted == pytest.approx(efficiency)


def test_evm_and_bit_errors_on_a_flat_channel():
    settings = {"snr_db": -3, "chains": 8, "allocator": "fixed", "budget_bits": 7, "blocks": 5}
    scenario = Scenario(waveform="ofdm", modulation="qpsk", **settings)
    result = run(scenario, need_device("verilator"), channel=np.full((8, 1), 1j))
    assert result.evm_percent == pytest.approx([100 / np.sqrt(8 * 10**-0.3)], rel=0.01)
    assert result.bit_error_rate == pytest.approx([0.02262], rel=0.05)  # Q(√SINR)


def test_a_recording_replays_and_its_report_has_the_wideband_pictures():
    scenario = SMALL.replace(modulation="16qam", delay_spread_ns=400, polarisations=2)
    first = run(scenario, need_device("verilator"), out="r", record=True)
    again = replay("r", "model")
    assert again.passed
    assert first.beyond_prefix == again.beyond_prefix > 0.01
    for name in ("sum_rate_bps_hz", "throughput_bps", "power_w"):
        assert vars(getattr(again, name)) == pytest.approx(vars(getattr(first, name)), rel=1e-4)
    assert Recording.open("r").scenario.model_dump() == scenario.model_dump()
    for path in Path("r").glob("*.sigmf-meta"):
        sigmf.fromfile(str(path)).validate()
    pictures = re.findall(r'<img alt="([^"]+)"', Path("r/report.html").read_text())
    assert pictures[4:7] == ["Users", "Beams of the first block", "SINR in the first slot"]


@pytest.mark.slow
@pytest.mark.no_processes
def test_a_mismatch_in_a_slot_leaves_a_recording_of_one_sample():
    broken = Device(
        need_device("cocotb-icarus"), changed_verilog("converter.adc_2q", " >> ", " << ")
    )
    result = run(Scenario(waveform="ofdm", antennas=8, users=2), broken)
    assert result.blocks == 1
    assert not replay(result.reproducer, broken).passed
    assert replay(result.reproducer, "model").samples == 4


def test_panels_in_sweeps_and_streams(rng):
    rows = sweep(SMALL, {"array": ["2x8", "4x4"]}, "s", workers=1)
    assert rows[1]["throughput_bps_predicted"] == predict(SMALL).throughput_bps.predicted
    assert rows[0]["throughput_bps_predicted"] != rows[1]["throughput_bps_predicted"]
    wave = np.outer([1, 1j, -1, -1j], [1, -1, 1, -1]).ravel()
    np.save("x.npy", complex_normal(rng, (200, 1)) * wave)
    result = stream("x.npy", Scenario(array="4x4", chains=1), "model", out="x")
    assert result.captured_power == pytest.approx(1)
    assert "asks for 4;" in cli("stream", "x.npy", "--array", "2x2", status=2).stderr
