import csv
import json
from pathlib import Path

import numpy as np
import pytest
import sigmf

from beambits import InputError, Scenario
from beambits_sim import stream
from support import cli_json, data, need_device

pytestmark = pytest.mark.usefixtures("in_process")


@pytest.fixture
def signal(rng):
    """Two plane waves on beams 2 and 5 of 8, 30 dB and 12 dB above a noise floor of 100."""
    waves = np.exp(-2j * np.pi * np.outer([2, 5], np.arange(8)) / 8) / np.sqrt(8)
    sources = rng.normal(size=(5000, 4)).view(complex) * np.sqrt([1e5 / 2, 1600 / 2])
    return np.round(sources @ waves + rng.normal(scale=np.sqrt(50), size=(5000, 16)).view(complex))


def test_bits_go_to_the_beams_with_a_signal(signal):
    result = stream(signal, Scenario(budget_bits=3), need_device("verilator"), out="s")
    assert result.passed
    assert (result.antennas, result.chains, result.blocks) == (8, 4, 5)
    assert result.noise_floor_db == pytest.approx(20, abs=1.5)
    assert result.distortion_db.fixed == pytest.approx(10 * np.log10(0.03744), abs=0.3)
    assert result.distortion_db.measured < result.distortion_db.fixed - 3
    assert result.adc_power_w.measured <= result.adc_power_w.fixed == pytest.approx(8 * 8 * 494e-6)

    with Path("s/allocations.csv").open() as table:
        bits = {
            row["beam"]: int(row["bits"]) for row in csv.DictReader(table) if row["block"] == "0"
        }
    assert bits["2"] == max(bits.values()) > bits["5"] > 0
    recording = sigmf.fromfile("s/quantized.sigmf-meta")
    recording.validate()
    error = np.mean(np.abs(recording.read_samples() - signal) ** 2) / np.mean(np.abs(signal) ** 2)
    captured = result.captured_power
    assert error == pytest.approx(
        1 - captured + captured * 10 ** (result.distortion_db.measured / 10), 1e-3
    )


def test_one_signal_in_every_form_gives_the_same_result(signal):
    integers = signal.view(float).astype("<i2").tobytes()
    forms = {
        "ints": ("ci16_le", integers, 0),
        "snr-2.5dB": ("cf32_le", (signal / 2**15).astype("<c8").tobytes(), 0),
        "headed": ("ci16_le", b"12345" + integers, 5),
    }
    for name, (datatype, raw, header) in forms.items():
        fields = {"core:datatype": datatype, "core:num_channels": 8}
        captures = [{"core:sample_start": 0, "core:header_bytes": header}]
        Path(f"{name}.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))
        Path(f"{name}.sigmf-data").write_bytes(raw)
    np.save("array.npy", signal.T / 2**15)
    outputs = set()
    for number, source in enumerate([*forms, "array.npy"]):
        assert stream(source, device=need_device("verilator"), out=f"{number}").passed
        outputs.add(
            tuple(
                Path(f"{number}", n).read_bytes()
                for n in ("quantized.sigmf-data", "allocations.csv")
            )
        )
    assert len(outputs) == 1


@pytest.mark.parametrize(
    ("name", "samples"),
    [
        ("renew-iq/mimo_60_145_try_5.mat", 4 * 4006),
        ("nb-iot-sigmf/V16-beacon-NB-IoT-uplink.sigmf-meta", 512_000),
    ],
)
def test_every_public_capture_goes_through_the_rtl(name, samples):
    result = cli_json("stream", data(name), "--device", need_device("verilator"))
    assert result["samples"] == samples
    assert result["first_mismatch"] is None
    assert -12 < result["distortion_db"]["measured"] < -8  # Two bits.


@pytest.mark.parametrize(("blocks", "reached"), [(5, 2), (1, 1)])
def test_frequency_and_time_are_passed_on(signal, blocks, reached):
    captures = [
        {"core:sample_start": 0, "core:frequency": 28e9, "core:datetime": "2026-01-02T03:04:05Z"},
        {
            "core:sample_start": 3000,
            "core:frequency": 39e9,
            "core:datetime": "2026-01-02T03:05:00Z",
        },
    ]
    fields = {"core:datatype": "cf64_le", "core:num_channels": 8, "core:sample_rate": 1e6}
    Path("x.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))
    signal.tofile("x.sigmf-data")
    stream("x", Scenario(blocks=blocks), "model", out="s")
    recording = sigmf.fromfile("s/quantized.sigmf-meta")
    recording.validate()
    assert recording.get_captures() == captures[:reached]


def test_a_beam_that_stays_keeps_its_chain_in_a_stream(rng):
    beams = rng.normal(size=(2, 500, 16)).view(complex) * [
        [[1, 0, 30, 0, 9, 0, 3, 0]],
        [[0, 0, 30, 0, 9, 0, 3, 1]],
    ]
    stream(np.fft.fft(beams).reshape(-1, 8), Scenario(samples=500), "model", out="s")
    with Path("s/allocations.csv").open() as table:
        assert [int(row["beam"]) for row in csv.DictReader(table)] == [0, 2, 4, 6, 7, 2, 4, 6]


def test_silence_and_a_given_floor(signal):
    assert stream(np.zeros((100, 4)), device="model").bit_histogram[2] == 2
    assert stream(signal, device="model", noise_floor_db=33).noise_floor_db == pytest.approx(33)


def test_a_bad_sample_is_named_and_earlier_blocks_are_kept(signal):
    signal[4500, 3] = np.nan
    with pytest.raises(InputError, match="sample 4500, antenna 3"):
        stream(signal, Scenario(samples=100), "model", out="s")
    summary = json.loads(Path("s/stream.json").read_text())
    assert not summary["complete"]
    assert summary["result"]["blocks"] == 45
    assert Path("s/quantized.sigmf-data").stat().st_size == summary["result"]["blocks"] * 100 * 64


@pytest.mark.parametrize("way", ["meta", "data", "stem", "link", "linked folder", "raw", "mapped"])
def test_a_stream_never_writes_over_its_input(signal, way):
    stream(signal, device="model", out="s")
    before = {file: file.read_bytes() for file in Path("s").iterdir()}
    Path("t").symlink_to("s")
    for part in ("meta", "data"):
        Path(f"other.sigmf-{part}").symlink_to(f"s/quantized.sigmf-{part}")
    Path("raw.bin").symlink_to("s/quantized.sigmf-data")
    source = {
        "meta": "s/quantized.sigmf-meta",
        "data": "s/quantized.sigmf-data",
        "stem": "s/quantized",
        "link": "other.sigmf-meta",
        "linked folder": "t/quantized.sigmf-meta",
        "raw": "raw.bin",
        "mapped": np.memmap("raw.bin", np.complex64, "r", shape=signal.shape),
    }[way]
    scenario = Scenario(antennas=8, sample_type="fc32" if way == "raw" else None)
    with pytest.raises(InputError, match="would be written over, and it is the input"):
        stream(source, scenario, "model", out="s", force=True)
    assert {file: file.read_bytes() for file in Path("s").iterdir()} == before
