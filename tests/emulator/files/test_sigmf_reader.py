import json
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
import sigmf

from beambits import InputError
from beambits.files.captures import SignalFormat, open_signal
from beambits.files.sigmf_reader import find_sigmf, open_sigmf
from beambits.frontend.detector import estimate_noise_floor
from support import data


def write(name, raw, datatype, captures=({"core:sample_start": 0},), **fields):
    fields = {f"core:{key}": value for key, value in fields.items()}
    meta = {"global": {"core:datatype": datatype, "core:version": "1.2.0"} | fields}
    Path(f"{name}.sigmf-meta").write_text(
        json.dumps(meta | {"captures": captures, "annotations": []})
    )
    Path(fields.get("core:dataset", f"{name}.sigmf-data")).write_bytes(bytes(raw))


def read(name, variable=None):
    with open_sigmf(find_sigmf(Path(name)), variable) as signal:
        return np.concatenate([signal.read(7) for _ in range(signal.samples // 7 + 2)])


@pytest.fixture
def integers(rng):
    return rng.integers(-(2**15), 2**15, (20, 3, 2)).astype("<i2")


def scaled(integers):
    return (integers[..., 0] + 1j * integers[..., 1]) / 2**15


WIDE = [
    f"{kind}_{order}"
    for kind in ("f32", "f64", "i32", "i16", "u32", "u16")
    for order in ("le", "be")
]


@pytest.mark.parametrize("number", [*WIDE, "i8", "u8"])
@pytest.mark.parametrize("kind", "cr")
def test_every_datatype_reads_as_in_the_reference_library(rng, kind, number):
    dtype = np.dtype((">" if "be" in number else "<") + number[0] + str(int(number[1:3]) // 8))
    values = (
        rng.normal(size=48).astype(dtype)
        if number[0] == "f"
        else np.frombuffer(rng.bytes(48 * dtype.itemsize), dtype)
    )
    write("s", values.tobytes(), kind + number, num_channels=2)
    np.testing.assert_allclose(read("s"), sigmf.fromfile("s.sigmf-meta").read_samples(), atol=1e-6)


def test_names_with_dots(integers):
    write("snr-2.5dB", integers.tobytes(), "ci16_le", num_channels=3)
    for name in ("snr-2.5dB", "snr-2.5dB.sigmf-meta", "snr-2.5dB.sigmf-data"):
        assert (read(name) == scaled(integers)).all()


def test_headers_and_trailers_are_skipped(integers):
    raw = b"head!" + integers[:9].tobytes() + b"mid" + integers[9:].tobytes() + b"tail"
    captures = [
        {"core:sample_start": 0, "core:header_bytes": 5},
        {"core:sample_start": 4},
        {"core:sample_start": 9, "core:header_bytes": 3},
    ]
    write("s", raw, "ci16_le", captures, num_channels=3, trailing_bytes=4, dataset="raw.bin")
    assert (read("s") == scaled(integers)).all()


def test_collections_and_archives(integers):
    names = ["z", "a", "m"]  # The collection's order counts, not the alphabet's.
    for antenna, name in enumerate(names):
        write(name, integers[:, antenna].tobytes(), "ci16_le")
    streams = [{"name": name, "hash": ""} for name in names]
    Path("all.sigmf-collection").write_text(json.dumps({"collection": {"core:streams": streams}}))
    files = sorted(Path().iterdir())
    for name, mode in (("t.sigmf", "w"), ("t.sigmf.gz", "w:gz"), ("t.sigmf.xz", "w:xz")):
        with tarfile.open(name, mode) as archive:
            for file in files:
                archive.add(file, file.name if "all" in file.name else f"{file.stem}/{file.name}")
    with zipfile.ZipFile("t.sigmf.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for file in files:
            archive.write(file)
    for name in ("all", "t.sigmf", "t.sigmf.gz", "t.sigmf.xz", "t.sigmf.zip"):
        assert (read(name) == scaled(integers)).all(), name
    assert (read("t.sigmf", "a")[:, 0] == scaled(integers)[:, 1]).all()


def test_an_archive_made_by_the_reference_library(integers):
    write("s", integers.tobytes(), "ci16_le", num_channels=3)
    sigmf.fromfile("s.sigmf-meta").archive("packed.sigmf")
    assert (read("packed.sigmf") == scaled(integers)).all()


@pytest.mark.parametrize(
    ("length", "datatype", "fields", "message"),
    [
        (0, "ci16_le", {}, "empty"),
        (10, "ci16_le", {}, "cut short"),
        (8, "ci16_le", {"sha512": "0" * 128}, "sha512"),
        (8, "ci16", {}, "core:datatype"),
        (8, "ci16_le", {"num_channels": 0}, "num_channels"),
        (8, "ci16_le", {"num_channels": 10**9}, "limit"),
        (8, "ci16_le", {"trailing_bytes": 12}, "cut short"),
    ],
)
def test_bad_recordings_are_refused(length, datatype, fields, message):
    write("s", bytes(length), datatype, **fields)
    with pytest.raises(InputError, match=message):
        read("s")


def test_an_array_that_is_nearly_square_needs_its_axes():
    np.save("s.npy", np.arange(12.0).reshape(3, 4))
    with (
        pytest.raises(InputError, match=r"3×4.*--axes"),
        open_signal(Path("s.npy"), SignalFormat()),
    ):
        pass
    with open_signal(Path("s.npy"), SignalFormat(None, "antenna,sample")) as signal:
        assert signal.read(3).tolist() == [[0, 4, 8], [1, 5, 9], [2, 6, 10]]
        assert signal.read(3).tolist() == [[3, 7, 11]]


def test_check_values_of_the_captures():
    with open_signal(data("renew-iq/mimo_60_145_try_5.mat"), SignalFormat(None, None)) as signal:
        assert (signal.antennas, signal.samples) == (8, 4006)
        assert np.linalg.norm(signal.read(5000)) == pytest.approx(22.0384, abs=5e-5)
    with open_sigmf(data("nb-iot-sigmf/V16-beacon-NB-IoT-uplink.sigmf-meta"), None) as signal:
        assert (signal.antennas, signal.samples) == (1, 512_000)
        assert (signal.read(2)[:, 0] * 2**15).tolist() == [-5 - 1j, -2 + 1j]


def test_the_noise_floor_is_found_under_strong_signals(rng):
    beams = np.sqrt(0.01 / 2) * rng.normal(size=(1024, 64)).view(complex)
    beams[:, 3] += 10 * rng.normal(size=1024)
    beams += 3 * np.exp(0.7j * np.arange(1024))[:, None]
    assert estimate_noise_floor(beams) == pytest.approx(0.01, rel=0.1)


def test_real_and_imaginary_parts_of_a_signal(integers):
    expected = 2**15 * scaled(integers)
    np.savez("two.npz", rx_I=integers[..., 0], rx_Q=integers[..., 1])
    np.save("axis.npy", integers.transpose(2, 1, 0))
    np.save("interleaved.npy", integers.transpose(1, 0, 2).reshape(3, 40))
    np.savetxt("text.csv", expected, delimiter=",")
    np.savetxt("columns.csv", integers.reshape(20, 6), delimiter=",")
    forms = {
        "two.npz": None,
        "axis.npy": "iq,antenna,sample",
        "interleaved.npy": "antenna,sample,iq",
        "text.csv": None,
        "columns.csv": "sample,antenna,iq",
    }
    for name, axes in forms.items():
        with open_signal(Path(name), SignalFormat(None, axes)) as signal:
            assert (np.vstack([signal.read(7) for _ in range(4)]) == expected).all(), name
    with (
        pytest.raises(InputError, match="as --axes iq,antenna,sample"),
        open_signal(Path("axis.npy"), SignalFormat()),
    ):
        pass


def archive_of(members):
    with tarfile.open("t.sigmf", "w") as archive:
        for name, file in members.items():
            archive.add(file, name)
    return "t.sigmf"


def test_a_collection_takes_the_recordings_of_its_own_folder(integers):
    write("other", integers[:, 0].tobytes(), "ci16_le")
    write("own", integers[:, 1].tobytes(), "ci16_le")
    Path("c").write_text(json.dumps({"collection": {"core:streams": [{"name": "ch"}]}}))

    def files(stem, folder):
        return {f"{folder}/ch.sigmf-{kind}": f"{stem}.sigmf-{kind}" for kind in ("meta", "data")}

    others = files("other", "monday") | {"tuesday/c.sigmf-collection": "c"}
    for folder in ("tuesday", "tuesday/ch"):
        assert (read(archive_of(others | files("own", folder))) == scaled(integers)[:, 1:2]).all()
    with pytest.raises(InputError, match=r"lacks tuesday/ch\.sigmf-meta"):
        read(archive_of(others))


def test_the_hashes_of_a_collection_are_checked(integers):
    for name in "ab":
        write(name, integers[:, 0].tobytes(), "ci16_le")
    sigmf.SigMFCollection(["a.sigmf-meta", "b.sigmf-meta"]).tofile("all")
    assert read("all").shape == (20, 2)
    write("b", integers[:, 0].tobytes(), "ci16_le", description="another")
    with pytest.raises(InputError, match=r"b\.sigmf-meta is not the recording.*hash"):
        read("all")


def test_required_extensions_and_metadata_alone_are_refused():
    extension = {"name": "packed", "version": "1.0.0", "optional": True}
    write("s", bytes(8), "ci16_le", extensions=[extension])
    assert read("s").shape == (2, 1)
    write("s", bytes(8), "ci16_le", extensions=[extension | {"optional": False}])
    with pytest.raises(InputError, match="requires the SigMF extension 'packed'"):
        read("s")
    write("s", b"", "ci16_le", metadata_only=True)
    Path("s.sigmf-data").unlink()
    with pytest.raises(InputError, match="metadata only"):
        read("s")
