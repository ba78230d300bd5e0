"""A core that needs no processor, through ``stream`` and ``FrontEnd``."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from beambits import DeviceError, InputError, InputWarning, Scenario
from beambits.files.packed import read_packets
from beambits.streaming.bfp import Bfp
from beambits.streaming.rivals import strongest_error
from beambits_rtl import Design
from beambits_sim import Device, FrontEnd, generate, stream
from beambits_sim.toolchain import tools
from support import changed_verilog, cli, cli_json, need_device, slow

pytestmark = pytest.mark.usefixtures("in_process")

SMALL = Scenario(antennas=6, chains=6, budget_bits=3)
DESIGN = Design(max_chains=6, converter="binary", closed_loop=True)
AXES = {"axes": "sample,antenna"}


def loop(name="model", **settings):
    return Device(need_device(name), closed_loop=True, **settings)


def noise(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5


def off_the_grid(antennas, samples, users=8, seed=0):
    """Each user is as strong as the noise, on each antenna."""
    rng = np.random.default_rng(seed)
    steering = np.exp(1j * np.pi * np.outer(np.sin(rng.uniform(-1, 1, users)), range(antennas)))
    return noise(rng, samples, users) @ steering + noise(rng, samples, antennas)


def on_beams(beams):
    return np.fft.fft(beams, axis=1, norm="ortho")


@pytest.mark.parametrize("device", ["model", slow("verilator")])
def test_it_beats_bfp_and_is_as_good_as_a_host(device):
    samples, scenario = off_the_grid(256, 8 * 1024), Scenario(chains=256, budget_bits=5, **AXES)
    result, host = (
        stream(samples, scenario, loop(device), out="o"),
        stream(samples[2048:], scenario, "model"),
    )
    settled = result.compression
    assert result.passed
    assert settled.blocks == 6
    assert 4 < settled.bits_per_value < 4.7
    assert settled.closed_loop_db < min(settled.bfp_db - 5.5, host.distortion_db.measured + 1)

    # The same, from the files alone.
    assert result.packed_bits == 8 * Path("o/packed.bin").stat().st_size
    kept = np.fromfile("o/quantized.sigmf-data", np.complex64).reshape(samples.shape)
    error = np.abs(kept - samples) ** 2 / np.mean(np.abs(samples[2048:]) ** 2)
    assert 10 * np.log10(error[2048:].mean()) == pytest.approx(settled.closed_loop_db, abs=0.01)
    assert 10 * np.log10(error.mean()) == pytest.approx(result.distortion_db.measured, abs=0.05)


@pytest.mark.slow
@pytest.mark.processes
def test_the_rtl_and_the_model_give_the_same_bytes_and_c_decodes_them():
    samples = off_the_grid(6, 50000, users=2) * np.geomspace(1, 9, 50000)[:, None]
    blocks, outputs = np.split(samples, [1, 2, 40, 41, 300, 1000, 1003, 49000]), {}
    for name in ("model", "verilator"):
        with FrontEnd(
            SMALL.replace(period=2), loop(name), noise_power=1, full_scale=300
        ) as front_end:
            outputs[name] = [front_end(block) for block in blocks]
        assert front_end.result().passed
        assert 0 < front_end.result().clipped < 0.9
    assert [each.packed for each in outputs["model"]] == [e.packed for e in outputs["verilator"]]

    generate("core", DESIGN)
    flags = ["-x", "c", "-std=c99", "-Wall", "-Wextra", "-Werror", "-DBEAMBITS_UNPACK_MAIN"]
    subprocess.run([tools.compiler().path, *flags, "core/beambits_unpack.c", "-lm"], check=True)
    words = [each.packed for each in outputs["verilator"]]
    words[0], words[4] = words[0][5:], words[4][:-40] + words[4][-24:]  # Late, and a loss.
    words[6], words[7] = words[6][:8] + words[6][16:], words[7][:12]  # Parts of two headers.
    done = subprocess.run(["./a.out"], input=b"".join(words), capture_output=True, timeout=60)
    whole = [each for at, each in enumerate(outputs["verilator"]) if at not in (0, 4, 6, 7)]
    assert done.returncode == 3
    assert re.findall(r"^block (\d+:)", done.stderr.decode(), flags=re.M) == [
        f"{packet.number}:" for each in whole for packet in read_packets(each.packed)
    ]
    values = np.frombuffer(done.stdout, np.complex64).reshape(-1, 6) * 300 / 2**15
    alpha = [(each.input_power / (each.noise_power - 1 + each.input_power)) for each in whole]
    expected = np.concatenate([each.signal * gain for each, gain in zip(whole, alpha, strict=True)])
    np.testing.assert_allclose(values, expected, atol=1e-4)


@pytest.mark.parametrize("period", [1, 4])
def test_a_beam_that_rises_by_30_db_is_on_and_scaled_within_two_periods(period):
    rng, scenario = np.random.default_rng(period), SMALL.replace(budget_bits=2, period=period)
    for rise in range(2 * period, 3 * period):
        with FrontEnd(scenario, loop("verilator"), noise_power=1) as front_end:
            for block in range(rise + 2 * period + 1):
                beams = noise(rng, 2000, 6) * [30, 30, 30, 30, 30, 10**1.5 if block >= rise else 1]
                out = front_end(on_beams(beams))
                chain = out.beams.tolist().index(5)
                assert block != rise or out.bits[chain] == 0
        assert out.passed
        assert out.bits[chain] == 2
        assert out.steps[chain] == pytest.approx(0.9957 * 10**1.5 / 2**0.5, rel=0.06)


@pytest.mark.filterwarnings("ignore:samples are clipped")
def test_silence_full_scale_and_a_tone_neither_hang_it_nor_make_it_oscillate():
    time = np.arange(256)[:, None]
    tone = 0.3 * np.exp(2j * np.pi * (time / 16 + 0.11 * np.arange(6)))
    with FrontEnd(SMALL, loop("verilator"), full_scale=1) as front_end:
        for block in (0 * tone, tone, on_beams(0 * tone + 9 + 9j), 0 * tone, tone):
            first, *later = [front_end(block) for _ in range(6)][2:]
            assert first.bits.any() == block.any()
            assert all(np.array_equal([e.bits, e.steps], [first.bits, first.steps]) for e in later)
    assert front_end.result().passed
    assert front_end.result().input_clipped == pytest.approx(1 / 5)


@pytest.mark.slow
def test_the_meter_stops_at_its_limit_as_the_model_does():
    rng, sizes = np.random.default_rng(0), np.where(np.arange(2**20 + 2**17) < 2**20, 0.3, 0.01)
    with FrontEnd(SMALL, loop("verilator"), full_scale=9) as front_end:
        outputs = [front_end(noise(rng, n, 6) * sizes[:n, None]) for n in (len(sizes), 9, 9)]
    assert outputs[-1].passed
    assert outputs[-1].steps == pytest.approx(0.586 * 0.3 / 2**0.5, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "found"),
    [
        (("converter.adc_1q", " * ", " + "), "the Q code"),
        (("loop.scales", " + ", " - "), "the scale"),
    ],
)
def test_a_fault_in_the_rtl_is_found(change, found):
    device = loop("verilator", verilog=changed_verilog(*change, DESIGN))
    result = stream(off_the_grid(6, 400), SMALL.replace(samples=100, **AXES), device)
    assert found in str(result.first_mismatch)


def test_words_that_do_not_decode_are_an_error(monkeypatch):
    monkeypatch.setattr(
        "beambits.exchange.closed_loop.read_packets", lambda words: read_packets(words[8:])
    )
    with pytest.raises(DeviceError, match="do not decode to block 0"):
        stream(off_the_grid(6, 400), SMALL.replace(**AXES), loop())


def test_bfp_shares_an_exponent_among_twelve_and_is_decoded_at_midpoints():
    voltages = np.random.default_rng(0).normal(size=(36, 2, 2)) * [[50], [3000]]
    exact, voltages = (voltages @ [1, 1j]).astype(np.complex64), np.rint(voltages).astype(np.int16)
    errors = dict.fromkeys((4, 5), 0.0)
    for width in errors:
        for block, chain in np.ndindex(3, 2):
            own = slice(12 * block, 12 * block + 12), chain
            fitting = range(-(2 ** (width - 1)), 2 ** (width - 1))
            shift = next(e for e in range(16) if np.isin(voltages[own] >> e, fitting).all())
            decoded = (voltages[own] >> shift << shift) + (2**shift - 1) / 2
            errors[width] += np.sum(np.abs(decoded @ [1, 1j] - exact[own]) ** 2) / 36
        assert Bfp(exact, voltages).error_at_one_width(width + 8 / 24) == pytest.approx(
            errors[width], rel=1e-4
        )
    assert (
        errors[5]
        < Bfp(exact, voltages).error_at_one_width(4.5 + 8 / 24)
        < np.mean(list(errors.values()))
    )


def test_bfp_by_chain_is_as_good_as_the_best_widths_that_fit():
    exact = (noise(np.random.default_rng(0), 600, 3) * [40, 3000, 300]).astype(np.complex64)
    bfp = Bfp(exact, np.rint(exact.view(np.float32)).astype(np.int16).reshape(-1, 3, 2))
    errors = np.array([bfp.errors(width) for width in range(12)])
    widths = np.array(list(np.ndindex(12, 12, 12)))
    rates = np.where(widths > 0, widths + 8 / 24, 0).mean(axis=1)
    for rate in (1.5, 3, 4.4, 6):
        best = errors[widths, range(3)].sum(axis=1)[rates <= rate].min()
        assert 0.5 * best < bfp.error_at_own_widths(rate) < 1.001 * best
        assert bfp.error_at_own_widths(rate) < bfp.error_at_one_width(rate)


def test_the_strongest_chains_get_the_width_that_suits_them():
    sizes = np.array([30, 3000, 30, 3000, 30, 30])
    exact = (noise(np.random.default_rng(0), 20000, 6) * sizes).astype(np.complex64)
    voltages = np.rint(exact.view(np.float32)).astype(np.int16).reshape(-1, 6, 2)
    two_at_6_bits = 2 * 3000**2 * 0.00104 + 4 * 30**2
    assert strongest_error(exact, voltages, 2 * voltages.size) == pytest.approx(
        two_at_6_bits, rel=0.1
    )


def test_the_command_reports_the_bits_the_clipping_and_the_rivals():
    np.save("x.npy", off_the_grid(6, 4000))
    flags = ["stream", "x.npy", "--axes", "sample,antenna", "--closed-loop", "--device", "model"]
    done = cli(*flags, "--converter", "binary", "--budget-bits", 4, "--samples", 500)
    assert all(each in done.stdout for each in ("Packed bits", "Clipped", "BFP by chain"))
    assert "O-RAN" not in done.stdout
    assert "warning" not in done.stderr
    assert cli_json(*flags, "--samples", 2000)["compression"] is None


def test_doubtful_input_is_warned_of():
    samples, scenario = off_the_grid(6, 400), SMALL.replace(samples=100, **AXES)
    for arguments, settings, message in [
        ((scenario, loop()), {"full_scale": 0.5}, "clipped at full scale"),
        ((scenario, loop()), {"full_scale": 1e9}, "rounds to 0"),
        ((scenario.replace(samples=200), loop()), {}, "off for its first 2 blocks"),
        ((scenario, "model"), {"full_scale": 1}, "has no effect"),
    ]:
        with pytest.warns(InputWarning, match=message):
            stream(samples, *arguments, **settings)


def test_what_a_closed_loop_cannot_do_is_refused():
    for settings, message in [
        ({"allocator": "energy"}, "mmsqe or rev-mmsqe"),
        ({"allocator": lambda snr, budget_bits, max_bits: snr}, "mmsqe or rev-mmsqe"),
        ({"quantizer": "lloyd-max"}, "uniform steps"),
        ({"comparator_noise_lsb": 0.1}, "no comparators"),
    ]:
        with pytest.raises(InputError, match=message):
            FrontEnd(SMALL.replace(**settings), loop())
    for settings, message in [({"converter": "flash"}, "binary"), ({"lanes": 3}, "power of two")]:
        with pytest.raises(InputError, match=message):
            FrontEnd(SMALL, loop(**settings))
    for name in ("amaranth", "cocotb-icarus", "udp://127.0.0.1:9", "tcp://127.0.0.1:9"):
        with pytest.raises(InputError, match="verilator or model"):
            Device(name, closed_loop=True)
    with FrontEnd(SMALL, loop()) as front_end, pytest.raises(InputError, match="told nothing"):
        front_end(np.ones((4, 6)), bits=[1] * 6)


@pytest.mark.parametrize(
    "command",
    [
        "run",
        "run --workers 2",
        "serve",
        "allocate gains.txt",
    ],
)
def test_other_commands_refuse_it(command):
    Path("gains.txt").write_text("1,2,3\n")
    assert "only stream and FrontEnd" in cli(*command.split(), "--closed-loop", status=2).stderr
