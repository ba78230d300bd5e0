"""Captures as recorders and logic analysers leave them, against the same samples stored plainly."""

import json
import re
import shlex
import struct
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile

from support import cli

pytestmark = pytest.mark.usefixtures("in_process")

MODEL = "--device", "model", "--budget-bits", 4, "--samples", 128, "--json"
TABLE = "--axes", "sample,antenna,iq"


@pytest.fixture(params=[(3, 12), (6, 16)], ids=str)
def words(request, rng):
    """The (samples, antennas, 2) whole numbers of one wave in noise, and their width in bits."""
    antennas, bits = request.param
    wave = rng.normal(size=(384, 2)).view(complex) * np.exp(1j * np.arange(antennas))
    signal = wave.view(float).reshape(384, antennas, 2) + 0.1 * rng.normal(size=(384, antennas, 2))
    return np.rint(signal * 2 ** (bits - 5)).astype(np.int16), bits


def streamed(*arguments):
    """Returns the figures that show whether every sample was read aright, and the warnings."""
    done = cli("stream", *arguments, *MODEL)
    result = json.loads(done.stdout)
    return (result["antennas"], result["samples"], result["distortion_db"]["measured"]), done.stderr


def plainly(words):
    np.save("plain.npy", words.astype(float))
    figures, said = streamed("plain.npy", *TABLE)
    assert not said
    return pytest.approx(figures, rel=1e-4)


def advice(message, flag):
    return shlex.split(re.search(rf"add ({flag} [^\s;]+)", message)[1])


@pytest.mark.parametrize("counted", [0, 1000, 2**32 - 1])
def test_every_whole_frame_of_a_wav_is_read_whatever_its_header_counts(words, counted):
    samples, _ = words
    scipy.io.wavfile.write("x.wav", 48000, samples.reshape(len(samples), -1))
    assert streamed("x.wav") == (plainly(samples), "")
    whole = bytearray(Path("x.wav").read_bytes())
    struct.pack_into("<I", whole, whole.index(b"data") + 4, counted)
    Path("x.wav").write_bytes(whole + b"\1\2\3")
    figures, said = streamed("x.wav")
    assert figures == plainly(samples)
    assert "warning" in said


def test_words_that_were_printed_as_unsigned_are_named_with_a_remedy_that_works(words):
    samples, bits = words
    np.savetxt("x.csv", samples.reshape(len(samples), -1).astype(int) % 2**bits, "%d", ",")
    remedy = advice(streamed("x.csv", *TABLE)[1], "--word-bits")
    assert streamed("x.csv", *TABLE, *remedy) == (plainly(samples), "")


@pytest.mark.parametrize("radix", ["SIGNED", "HEX", "BINARY"])
def test_a_logic_analyser_s_export_gives_its_buses_where_they_are_valid(words, radix):
    samples, bits = words
    table = samples.reshape(len(samples), -1).astype(int)
    form = {"SIGNED": "d", "HEX": "x", "BINARY": f"0{bits}b"}[radix]
    table = table if radix == "SIGNED" else table % 2**bits
    buses = [f"top/adc{at // 2}_{'iq'[at % 2]}[{bits - 1}:0]" for at in range(table.shape[1])]
    lines = [["Sample in Buffer", "TRIGGER", *buses, "top/valid"]]
    lines += [["Radix - UNSIGNED", "UNSIGNED", *[radix] * len(buses), "HEX"]]
    for at, row in enumerate(table):
        lines += [[str(2 * at), "0", *(format(each, form) for each in row), "1"]]
        lines += [[str(2 * at + 1), "0", *["0"] * len(row), "0"]]
    Path("x.csv").write_text("\n".join(map(",".join, lines)))
    for chosen in ([], ["--columns", "top/adc*"], ["--columns", f"2-{len(buses) + 1}"]):
        assert streamed("x.csv", *TABLE, *chosen)[0] == plainly(samples)


def test_bare_hexadecimal_and_a_column_that_counts_get_remedies_that_work(words):
    samples, bits = words
    table = samples.reshape(len(samples), -1).astype(int)
    np.savetxt("hex.txt", table % 2**bits, "%04x")
    radix = advice(cli("stream", "hex.txt", *TABLE, *MODEL, status=2).stderr, "--radix")
    width = advice(streamed("hex.txt", *TABLE, *radix)[1], "--word-bits")
    assert streamed("hex.txt", *TABLE, *radix, *width) == (plainly(samples), "")

    counts = np.arange(len(table))
    np.savetxt("counted.csv", np.column_stack([counts, table, counts % 2]), "%d", ",")
    columns = advice(streamed("counted.csv", *TABLE)[1], "--columns")
    assert streamed("counted.csv", *TABLE, *columns) == (plainly(samples), "")


def test_i_and_q_in_alternate_variables_get_a_remedy_that_works(words):
    samples, _ = words
    rows = samples.reshape(len(samples), -1).T
    scipy.io.savemat("x.mat", {f"adc_voltage{at}": row for at, row in enumerate(rows)})
    source = "x.mat", "--variable", "adc_voltage*"
    assert streamed(*source, *advice(streamed(*source)[1], "--axes")) == (plainly(samples), "")


@pytest.mark.parametrize("in_turn", [2, 8])
def test_a_raw_file_may_hold_several_samples_of_each_antenna_in_turn(words, in_turn):
    samples, _ = words
    antennas = samples.shape[1]
    samples.reshape(-1, in_turn, antennas, 2).swapaxes(1, 2).tofile("x.bin")
    for kind, parts in (("sc16", ""), ("ri16_le", ",iq")):
        layout = "--sample-type", kind, "--axes", f"sample,antenna,sample={in_turn}{parts}"
        assert streamed("x.bin", *layout, "--antennas", antennas) == (plainly(samples), "")


def test_a_long_silence_and_the_offset_after_it_get_remedies_that_work(words):
    samples, bits = words
    np.save("x.npy", np.concatenate([np.zeros((20_000, *samples.shape[1:])), samples + 2.0**bits]))
    said = streamed("x.npy", *TABLE)[1]
    assert advice(said, "--skip-samples") == ["--skip-samples", "20000"]
    assert "--remove-dc" in said
    figures, said = streamed("x.npy", *TABLE, "--skip-samples", 20_000, "--remove-dc")
    assert not said
    assert figures == pytest.approx(plainly(samples).expected, rel=0.05)


def test_an_rf64_file_takes_its_length_from_its_ds64_chunk(words):
    samples, _ = words
    scipy.io.wavfile.write("x.wav", 48000, samples.reshape(len(samples), -1))
    riff = Path("x.wav").read_bytes()
    unknown, chunks = b"\xff" * 4, riff[12 : riff.index(b"data") + 4]
    sizes = struct.pack("<IQQQI", 28, len(riff) + 40, samples.nbytes, len(samples), 0)
    after = b"LIST" + struct.pack("<I", 4) + b"INFO"
    head = b"RF64" + unknown + b"WAVEds64" + sizes + chunks + unknown
    Path("x.wav").write_bytes(head + samples.tobytes() + after)
    assert streamed("x.wav") == (plainly(samples), "")
