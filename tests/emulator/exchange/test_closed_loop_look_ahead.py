"""The closed loop on traffic that changes, and on a link of fixed rate."""

import itertools
import subprocess

import numpy as np
import pytest

from beambits import InputError, InputWarning, Scenario
from beambits.allocation.water_filling import fill
from beambits.frontend.quantizer import beta_table
from beambits_sim import Device, FrontEnd, stream
from support import cli, cli_json, need_device, slow, warned

pytestmark = pytest.mark.usefixtures("in_process")

CHAINS, SAMPLES = 8, 128
SCENARIO = Scenario(
    antennas=CHAINS, chains=CHAINS, budget_bits=5, samples=SAMPLES, axes="sample,antenna"
)
ON_SAMPLES = Scenario(antennas=CHAINS, chains=CHAINS)
DEVICES = ["model", slow("verilator")]


def noise(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5


def traffic(rng, blocks_a_user, gap=0, blocks=84):
    """Two users 20 dB above the noise, drawn anew every so many blocks, and then a silent gap."""
    parts = []
    while len(parts) < blocks:
        steering = np.exp(1j * np.pi * np.outer(rng.uniform(-1, 1, 2), range(CHAINS)))
        for _ in range(blocks_a_user):
            parts.append(10 * noise(rng, SAMPLES, 2) @ steering + noise(rng, SAMPLES, CHAINS))
        parts += [np.zeros((SAMPLES, CHAINS))] * gap
    return np.concatenate(parts)


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize(("hold", "gap"), [(1, 0), (14, 0), (4, 10)], ids=["block", "slot", "TDD"])
def test_with_look_ahead_the_loop_is_as_good_as_a_host(rng, device, hold, gap):
    samples = traffic(rng, hold, gap)
    host = stream(samples, SCENARIO, "model")
    with warned() as doubts:
        ahead = stream(samples, SCENARIO, Device(need_device(device), look_ahead=SAMPLES))
    assert ahead.passed
    assert doubts == []
    assert ahead.compression.blocks == ahead.blocks
    assert ahead.distortion_db.measured < host.distortion_db.measured + 1

    with warned() as doubts:
        late = stream(samples, SCENARIO, Device("model", closed_loop=True))
    assert late.compression.closed_loop_db > host.distortion_db.measured + 7
    assert len(doubts) == 2
    assert all(doubt.endswith("add --look-ahead 128") for doubt in doubts)


def test_a_tdd_capture_draws_a_warning_whose_advice_works(rng):
    """Two users stay where they are, and send in one block of five. The noise goes on."""
    steering = np.exp(1j * np.pi * np.outer([-0.45, 0.2], range(CHAINS)))
    users = 18 * noise(rng, 32, SAMPLES, 2) @ steering
    tdd, steady = "tdd.sc16", "steady.sc16"
    for name, sends in ((tdd, np.arange(32) % 5 == 4), (steady, np.ones(32))):
        samples = users * sends[:, None, None] + 8 * noise(rng, *users.shape)
        np.rint(samples.view(float)).astype("<i2").tofile(name)
    flags = ["--sample-type", "sc16", "--antennas", 8, "--chains", 8, "--budget-bits", 5]
    flags += ["--samples", 128, "--device", "model"]
    assert "add --look-ahead 128" in cli("stream", tdd, *flags, "--closed-loop").stderr
    assert "warning" not in cli("stream", steady, *flags, "--closed-loop").stderr
    host, ahead = (cli_json("stream", tdd, *flags, *more) for more in ([], ["--look-ahead", 128]))
    assert ahead["distortion_db"]["measured"] < host["distortion_db"]["measured"] + 1


def test_water_filling_has_the_least_error_of_all_allocations(rng):
    beta = beta_table("uniform")
    every = np.array(list(itertools.product(range(6), repeat=4)))
    for _ in range(50):
        gains, total = (10 ** rng.uniform(0, 4, 4)).astype(np.float32), rng.integers(21)
        bits = fill(gains, total, 5)
        least = (beta[every] @ gains)[every.sum(axis=1) <= total].min()
        assert bits.sum() == total
        assert beta[bits] @ gains < 1.02 * least


def reverse_water_filling(power, total, most=7):
    """The error at real-valued bits ½ log₂(power / level), with the quantizer's own at each."""
    levels = np.geomspace(power.min() / 4 ** (most + 1), power.max(), 3000)[:, None]
    bits = np.clip(np.log2(power / levels) / 2, 0, most)
    bits = bits[np.argmax(bits.sum(axis=1) <= total)]
    return power @ np.exp(np.interp(bits, range(most + 1), np.log(beta_table("uniform")[:8])))


@pytest.mark.parametrize(("device", "blocks"), [("model", 50), slow("verilator", 1000)])
@pytest.mark.parametrize("spread_db", [0, 30], ids=["equal", "random"])
def test_packets_fill_a_link_and_never_pass_it(rng, device, blocks, spread_db):
    link_bits, samples = 4.5, 512
    device = Device(need_device(device), look_ahead=samples, link_bits=link_bits)
    allowed, error, least = link_bits * 2 * CHAINS * samples, 0, 0
    with FrontEnd(ON_SAMPLES, device, full_scale=200) as front_end:
        for _ in range(blocks):
            beams = noise(rng, samples, CHAINS) * 10 ** (rng.uniform(0, spread_db, CHAINS) / 20)
            out = front_end(np.fft.fft(beams, norm="ortho"))
            assert 0.95 * allowed <= 8 * len(out.packed) <= allowed
            decoded = out.signal * (1 - beta_table("uniform")[out.bits])
            error += np.sum(np.abs(decoded - beams[:, out.beams]) ** 2) / samples
            least += reverse_water_filling(out.input_power, link_bits * CHAINS)
    assert front_end.result().passed
    assert abs(10 * np.log10(error / least)) < 1.5


def test_a_link_needs_no_look_ahead_and_what_could_pass_it_is_warned_of(rng):
    with FrontEnd(ON_SAMPLES, Device("model", link_bits=3)) as front_end:
        sizes = [8 * len(front_end(noise(rng, 512, CHAINS)).packed) for _ in range(4)]
        assert max(sizes) == sizes[-1]
        assert 0.95 < sizes[-1] / (3 * 2 * CHAINS * 512) <= 1
        with pytest.warns(InputWarning, match="for a longer one; add --look-ahead 512"):
            front_end(noise(rng, 20, CHAINS))
    with FrontEnd(ON_SAMPLES, Device("model", look_ahead=16, link_bits=1)) as front_end:
        with pytest.warns(InputWarning, match="its header alone does"):
            front_end(noise(rng, 16, CHAINS))
        with pytest.warns(InputWarning, match="scaled by its first 16 only; raise --look-ahead"):
            assert front_end(noise(rng, 99, CHAINS)).signal.shape == (99, CHAINS)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"look_ahead": 0}, "cannot be 0 samples"),
        ({"look_ahead": 10**6}, "choose 1 to 524,288"),
        ({"link_bits": 0}, "cannot have 0.0 bits"),
        ({"link_bits": float("nan")}, "cannot have nan bits"),
        ({"link_bits": 17}, "at most 16"),
    ],
)
def test_bad_values_are_refused(settings, said):
    with pytest.raises(InputError, match=said):
        FrontEnd(ON_SAMPLES, Device("model", **settings))


@pytest.mark.slow
def test_a_generated_core_runs_as_its_header_says(rng):
    flags = ["--max-chains", 8, "--look-ahead", 100, "--link-bits", 3.5, "--block-mark"]
    cli("generate", *flags, "--out", "core")
    blocks = [noise(rng, samples, CHAINS) for samples in (100, 37, 40000, 100)]
    own = Device(need_device("verilator"), "core/beambits_controller.v", closed_loop=True)
    packets = []
    for device in (own, Device("model", look_ahead=100, link_bits=3.5)):
        with FrontEnd(ON_SAMPLES, device) as front_end:
            packets.append([front_end(block).packed for block in blocks])
    assert packets[0] == packets[1]
    need_device("icarus")
    subprocess.run("iverilog -g2005 core/*.v", shell=True, check=True)
    assert "PASSED" in subprocess.run(["vvp", "a.out"], capture_output=True, text=True).stdout


def test_after_a_loud_first_block_the_reported_noise_counts_the_input_s_rounding(rng):
    def noise(antennas):
        return rng.normal(scale=0.5**0.5, size=(1024, 2 * antennas)).view(complex)

    link = Scenario(antennas=16, chains=16, budget_bits=4, allocator="mmsqe")
    with FrontEnd(link, Device("model", look_ahead=1024), noise_power=1.0) as front_end:
        with pytest.warns(InputWarning, match="rounding the input"):
            front_end(noise(16) + 10 ** (45 / 20) * noise(1))
            out = front_end(quiet := noise(16))
    error = np.abs(out.signal - np.fft.ifft(quiet, norm="ortho")[:, out.beams]) ** 2
    assert np.mean(out.noise_power - 1) == pytest.approx(error.mean(), rel=0.15)
