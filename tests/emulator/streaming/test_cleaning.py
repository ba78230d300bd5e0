"""Captures as radios make them, against the same signal without the flaw."""

import json
import re
import resource
import shlex
from pathlib import Path

import numpy as np
import pytest
import scipy

from beambits import InputError, Scenario
from beambits.files.output import Appender
from beambits.frontend.detector import estimate_noise_floor
from beambits_sim import stream
from support import cli, cli_json, warned

pytestmark = pytest.mark.usefixtures("in_process")

MODEL = "--device", "model", "--budget-bits", 4


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def capture(rng, antennas=6, samples=3000, waves=2):
    """Plane waves of 0.01 each, over noise of 1e-4."""
    steering = np.exp(2j * np.pi * np.outer(rng.random(waves), np.arange(antennas)))
    signal = 0.1 * gaussian(rng, samples, waves) @ steering
    return signal + 0.01 * gaussian(rng, samples, antennas)


def parts(signal):
    return np.rint(signal.view(float) * 2**14).astype("<i2")


def raw(name, signal):
    parts(signal).tofile(name)
    return name, "--sample-type", "sc16", "--antennas", signal.shape[1]


def distortion(*arguments):
    done = cli("stream", *arguments, *MODEL, "--json")
    assert not done.stderr
    return json.loads(done.stdout)["distortion_db"]["measured"]


def remedy(*arguments, status=0):
    """The first flag that the first message advises."""
    said = cli("stream", *arguments, *MODEL, status=status).stderr.splitlines()[0]
    return shlex.split(re.search(r"--[a-z-]+( \d+| '[^']*')?", said.partition(";")[2])[0])


@pytest.mark.parametrize(
    ("antennas", "waves", "passed"), [(4, 1, 0.8), (8, 3, 0.5), (32, 4, 0.25), (64, 2, 0.85)]
)
def test_the_noise_floor_is_that_of_the_band_that_a_filter_passes(antennas, waves, passed, rng):
    spectrum = np.fft.fft(capture(rng, antennas, 1024, waves), axis=0)
    spectrum[abs(np.fft.fftfreq(1024)) > passed / 2] *= 1e-3
    beams = np.fft.fft(np.fft.ifft(spectrum, axis=0), norm="ortho").astype("c8")
    assert estimate_noise_floor(beams) == pytest.approx(1e-4 * passed, rel=0.2)


@pytest.mark.parametrize("waves", [1, 3, 12])
def test_a_guard_band_keeps_its_noise(waves, rng):
    spectrum = np.fft.fft(30 * capture(rng, 8, 1024, waves), axis=0)
    spectrum[abs(np.fft.fftfreq(1024)) > 0.25] = 0
    steering = np.exp(2j * np.pi * np.outer(rng.random(waves), np.arange(8)))
    sent = np.fft.ifft(np.tile(spectrum, 2)[:, :waves] * rng.random(waves), axis=0)
    received = sent @ steering + 0.01 * gaussian(rng, 1024, 8)
    assert 1e-4 < estimate_noise_floor(received.astype("c8")) < 2.6e-4  # Half the band is noise.


def test_a_dc_offset_is_named_and_removed(rng):
    signal = capture(rng)
    offset = 0.2 * np.exp(2j * np.pi * rng.random(6))
    flawed = raw("offset", signal + offset)
    share = int(re.search(r"(\d+)% of the power", cli("stream", *flawed, *MODEL).stderr)[1])
    assert share == pytest.approx(100 * 0.04 / 0.0601, abs=2)
    cli("stream", *flawed, *MODEL, *remedy(*flawed), "--out", "out")
    output = np.fromfile("out/quantized.sigmf-data", "<c8").reshape(-1, 6)
    assert abs(output.mean(axis=0)).max() < 0.003
    assert distortion(*flawed, "--remove-dc") == pytest.approx(
        distortion(*raw("clean", signal)), abs=0.3
    )


@pytest.mark.parametrize(("count", "size"), [(37, 1), (300, 0), (9, 0)])
def test_a_radio_s_start_up_is_named_and_skipped(count, size, rng):
    signal = 0.05 * capture(rng)
    flawed = raw("flawed", np.vstack([size * 0.4 * gaussian(rng, count, 6), signal]))
    assert remedy(*flawed) == ["--skip-samples", str(count)]
    assert distortion(*flawed, *remedy(*flawed)) == distortion(*raw("clean", signal))


@pytest.mark.parametrize("length", [64, 1024])
def test_a_header_before_floats_is_refused_with_its_length(length, rng):
    samples = capture(rng).astype("<c8").tobytes()
    header = np.array([0x2BF7B95A, 7, 4, 1500], "<u4").tobytes() + b"radio one"
    Path("frame").write_bytes(header.ljust(length, b"\0") + samples)
    Path("clean").write_bytes(samples)
    flags = "--sample-type", "fc32", "--antennas", 6
    advised = remedy("frame", *flags, status=2)
    assert advised == ["--skip-bytes", str(length)]
    assert distortion("frame", *flags, *advised) == distortion("clean", *flags)


@pytest.mark.parametrize("antennas", [1, 3])
def test_wav_is_read_by_its_header(antennas, rng):
    signal = capture(rng, antennas)
    scipy.io.wavfile.write("x.wav", 48000, parts(signal))
    assert distortion("x.wav") == distortion(*raw("clean", signal))
    assert "drop --skip-bytes" in cli("stream", "x.wav", "--skip-bytes", 44, status=2).stderr


def test_q_may_come_first(rng):
    signal = capture(rng)
    cli("stream", *raw("clean", signal), *MODEL, "--out", "a")
    cli("stream", *raw("wire", 1j * signal.conj()), *MODEL, "--swap-iq", "--out", "b")
    assert Path("a/allocations.csv").read_text() == Path("b/allocations.csv").read_text()
    assert json.loads(Path("b/stream.json").read_text())["input"]["swap_iq"]


def test_a_variable_for_each_antenna_is_taken_in_the_order_of_their_numbers(rng):
    signal = capture(rng, 12)
    named = {f"rx{at}_I": each.real for at, each in enumerate(signal.T)}
    scipy.io.savemat("x.mat", named | {f"rx{at}_Q": each.imag for at, each in enumerate(signal.T)})
    said = cli("stream", "x.mat", status=2).stderr
    variable = re.search(r"--variable '([^']*)'", said)[1]
    result = cli_json("stream", "x.mat", "--variable", variable, "--axes", "antenna,sample", *MODEL)
    expected = stream(signal, Scenario(axes="sample,antenna", budget_bits=4), "model")
    assert result["captured_power"] == pytest.approx(expected.captured_power)


@pytest.mark.slow
def test_a_folder_may_hold_more_recordings_than_may_be_open(rng):
    Path("many").mkdir()
    for at, samples in enumerate(capture(rng, 128, 100).T):
        samples.astype("<c8").tofile(f"many/rx{at}.sigmf-data")
        Path(f"many/rx{at}.sigmf-meta").write_text('{"global": {"core:datatype": "cf32_le"}}')

    def few_files():
        resource.setrlimit(resource.RLIMIT_NOFILE, (100, 100))

    assert cli_json("stream", "many", *MODEL, preexec_fn=few_files)["antennas"] == 128


@pytest.mark.parametrize("seed", range(12))
def test_a_clean_signal_draws_no_warning(seed):
    rng = np.random.default_rng(seed)
    signal = capture(rng, rng.integers(1, 17), rng.integers(70, 3000), rng.integers(0, 4))
    if seed % 3 == 0:  # A tone near the carrier is no offset.
        signal += np.exp(2j * np.pi * 3 * np.arange(len(signal)) / len(signal))[:, None]
    with warned() as messages:
        stream(signal, Scenario(axes="sample,antenna"), "model")
    assert not messages


def test_the_summary_counts_the_blocks_that_a_full_disk_left(rng, monkeypatch):
    write, calls = Appender.write, iter(range(6))

    def until_full(self, data):
        if next(calls, None) is None:
            raise InputError("the disk is full")
        write(self, data)

    monkeypatch.setattr(Appender, "write", until_full)
    with pytest.raises(InputError, match="full"):
        stream(capture(rng), Scenario(axes="sample,antenna", samples=100), "model", out="out")
    result = json.loads(Path("out/stream.json").read_text())["result"]
    assert result["blocks"] == Path("out/quantized.sigmf-data").stat().st_size // (100 * 6 * 8) == 2
