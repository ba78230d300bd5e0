"""``FrontEnd``, as someone else's simulator calls it."""

import gc
import sys

import numpy as np
import psutil
import pytest

import beambits_sim
from beambits import DeviceError, InputError, Scenario, theory
from beambits_sim import Device, FrontEnd
from support import changed_verilog, need_device, running, served, slow, wait_for

pytestmark = pytest.mark.usefixtures("in_process")

SMALL = Scenario(antennas=16, budget_bits=3)
SNRS = np.array([0, 900, 0, 0, 3, 0, 200, 1, 0, 0, 40, 9, 0, 0.5, 0, 2])


def beams_and_noise(rng, samples):
    """Gaussian beams of unequal power, and unit noise, both in beamspace."""
    draws = rng.normal(scale=np.sqrt(0.5), size=(2, samples, 32)).view(complex)
    return draws[0] * np.sqrt(SNRS), draws[1]


def antennas(rng, samples):
    return np.fft.fft(sum(beams_and_noise(rng, samples)), norm="ortho")


@pytest.mark.parametrize("quantizer", ["uniform", "lloyd-max"])
@pytest.mark.parametrize("unit", [1, 1e-25, 1e25])
def test_the_signal_has_unit_gain_and_the_stated_noise(rng, quantizer, unit):
    clean, noise = beams_and_noise(rng, 40_000)
    scenario = SMALL.replace(quantizer=quantizer, budget_bits=2)
    with FrontEnd(scenario, need_device("verilator"), noise_power=unit**2) as front_end:
        out = front_end(unit * np.fft.fft(clean + noise, norm="ortho"))
    on, signal = out.bits > 0, out.signal.astype(complex) / unit
    assert out.passed
    assert sorted(out.beams) == np.flatnonzero(SNRS).tolist()
    assert {0, 1, 3} < set(out.bits.tolist())
    assert not signal[:, ~on].any()
    sent = (clean + noise)[:, out.beams]
    gain = np.sum(signal * sent.conj(), axis=0) / np.sum(np.abs(sent) ** 2, axis=0)
    np.testing.assert_allclose(gain[on], 1, atol=0.02)
    measured = np.mean(np.abs(signal - clean[:, out.beams]) ** 2, axis=0)
    np.testing.assert_allclose(out.noise_power[on] / unit**2, measured[on], rtol=0.1)


@pytest.mark.parametrize("device", ["verilator", slow("cocotb-icarus"), slow("amaranth")])
def test_blocks_of_any_length_on_every_device(rng, device):
    blocks = [antennas(rng, length) for length in (9, 1, 4)]
    with FrontEnd(SMALL, need_device(device)) as ours, FrontEnd(SMALL, "model") as model:
        for block in blocks:
            out = ours(block)
            assert out.passed
            assert (out.signal == model(block).signal).all()
    assert (ours.result().device, ours.result().samples) == (device, 14 * 8)


def test_the_callers_gains_choose_beams_and_bits_at_once(rng):
    gains = SNRS[::-1]
    with FrontEnd(SMALL.replace(period=50), "model") as front_end:
        first, told, held = (front_end(antennas(rng, 500), g) for g in (None, gains, None))
    assert sorted(told.beams) == np.flatnonzero(gains).tolist()
    assert told.bits.tolist() == theory.algorithm1(gains[told.beams], 3).tolist()
    assert (held.beams == told.beams).all()
    assert (held.bits == told.bits).all()
    stayed = np.isin(first.beams, told.beams)
    assert stayed.any()
    assert (first.beams[stayed] == told.beams[stayed]).all()


def test_fair_mode_takes_each_users_gains(rng):
    gains = np.stack([SNRS * (SNRS > 100), SNRS * (SNRS < 1) / 100], axis=1)
    with FrontEnd(SMALL.replace(allocator="energy", fair=True), "model") as front_end:
        with pytest.raises(InputError, match=r"\(antennas, users\)"):
            front_end(antennas(rng, 50))
        out = front_end(antennas(rng, 50), gains)
    assert sorted(out.beams[out.bits > 0]) == [1, 6, 13]


def test_power_is_the_papers_with_switching_from_the_second_block(rng):
    with FrontEnd(Scenario(antennas=4, chains=4), "model") as front_end:
        first = front_end(antennas(rng, 10)[:, :4], [1, 1, 8, 64])
        second = front_end(antennas(rng, 30)[:, :4], [1, 1, 1, 1])
    assert (first.bits.tolist(), second.bits.tolist()) == ([1, 1, 2, 3], [2] * 4)
    steady_mw = 4 * 20 + 4 * (4 * 10 + 40) + 2 * 16 * 0.494 + 200
    switching_mw = 2 * (4 * 3.47 + 4 * 0.94)
    assert first.power_w.total == pytest.approx(steady_mw / 1e3)
    assert second.power_w.switching == pytest.approx(switching_mw / 1e3)
    assert front_end.result().power_w.total == pytest.approx(
        (steady_mw + 0.75 * switching_mw) / 1e3
    )


def test_bad_blocks_are_refused_and_change_nothing(rng):
    good = antennas(rng, 20)
    bad = {
        "transpose it": {"samples": good.T},
        "not samples × 16": {"samples": good[0]},
        r"shape \(0×16\)": {"samples": good[:0]},
        "nan.* at sample 3, antenna 0": {
            "samples": np.where(np.arange(20)[:, None] == 3, np.nan, good)
        },
        "not an array of numbers": {"samples": [[1, 2], [3]]},
        "each of the 16 beams": {"samples": good, "gains": np.ones(8)},
        "not dB": {"samples": good, "gains": -SNRS},
        "one positive number": {"samples": good, "noise_power": -79},
    }
    with FrontEnd(SMALL, "model") as front_end, FrontEnd(SMALL, "model") as untouched:
        for message, arguments in bad.items():
            with pytest.raises(InputError, match=message):
                front_end(**arguments)
        assert (front_end(good).signal == untouched(good).signal).all()
    assert front_end.result() == untouched.result()


def test_a_broken_design_does_not_pass(rng):
    broken = Device(
        need_device("cocotb-icarus"), changed_verilog("converter.adc_2q", " >> ", " << ")
    )
    with FrontEnd(SMALL, broken) as front_end:
        assert not front_end(antennas(rng, 8)).passed
    assert front_end.result().mismatches.codes


@pytest.mark.processes
def test_the_device_ends_on_an_exception_or_when_dropped(rng):
    others = set(psutil.Process().children(recursive=True))

    def started():
        return running(set(psutil.Process().children(recursive=True)) - others)

    with pytest.raises(KeyError), FrontEnd(SMALL, "model") as front_end:
        assert started()
        raise KeyError
    wait_for(lambda: not started(), 20)
    with pytest.raises(DeviceError, match="is closed"):
        front_end(antennas(rng, 4))
    FrontEnd(SMALL, "model")(antennas(rng, 4))
    gc.collect()
    wait_for(lambda: not started(), 20)


def test_a_served_device_is_free_again_afterwards(rng):
    with served("--device", "model") as server:
        for _ in range(2):
            with FrontEnd(SMALL, server.address) as front_end:
                assert front_end(antennas(rng, 4)).passed


@pytest.mark.slow
@pytest.mark.no_processes
def test_without_sionna_the_error_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "sionna.phy", None)
    monkeypatch.delitem(sys.modules, "beambits_sim.embedding.sionna", raising=False)
    with pytest.raises(InputError, match=r'pip install "\.\[sionna\]"'):
        _ = beambits_sim.SionnaFrontEnd
