import json
import struct
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import io

from beambits import InputError, InputWarning, Scenario, predict
from beambits.files.channels import read_channel
from beambits.files.containers import open_array
from beambits.files.rays import parse_qd
from support import data


def read(path, **settings):
    return read_channel(Path(path), Scenario(channel=path, **settings))[1]


def save_v73(path, name, array):
    with h5py.File(path, "w", userblock_size=512) as file:
        compound = np.rec.fromarrays([array.T.real, array.T.imag], names="real,imag")
        file.create_dataset(name, data=compound).attrs["MATLAB_class"] = np.bytes_("double")
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.fixture
def channel(rng):
    """By block, antenna and user."""
    return rng.normal(size=(2, 8, 6)).view(complex)


@pytest.mark.parametrize("axes", ["block,antenna,user", "antenna,user,block", "user,block,antenna"])
def test_every_format_and_axis_order_gives_the_same_result(channel, axes):
    array = channel.transpose([["block", "antenna", "user"].index(a) for a in axes.split(",")])
    np.save("c.npy", array)
    np.save("f.npy", np.asfortranarray(array).astype(">c16"))
    np.savez_compressed("c.npz", H=array, carrier=28e9, note="text")
    io.savemat("v5.mat", {"H": array, "fc": 28e9, "note": "text"})
    io.savemat("struct.mat", {"s": {"inner": {"H": array}}}, do_compression=True)
    save_v73("v73.mat", "H", array)
    with h5py.File("plain.h5", "w") as file:
        file["group/H"] = array
    expected = predict(Scenario(axes="block,antenna,user", snr_db=0), channel=channel)
    assert expected.blocks == 2
    for path in Path().iterdir():
        assert predict(Scenario(channel=path, axes=axes, snr_db=0)) == expected, path


def test_arrays_as_sionna_returns_them(channel):
    paths = np.stack([0.25 * channel, 0.75 * channel], axis=-1).transpose(1, 2, 3, 0)
    array = paths[
        None, None, :, :, None
    ]  # Batch, receiver, antenna, user, its antenna, path, time.
    result = predict(Scenario(axes="antenna,user,path,block", snr_db=0, users=2), channel=array)
    expected = predict(Scenario(axes="block,antenna,user", snr_db=0), channel=channel[..., :2])
    assert result.sum_rate_bps_hz.predicted == pytest.approx(expected.sum_rate_bps_hz.predicted)


def test_v73_cells_and_struct_arrays(channel):
    with h5py.File("c.mat", "w", userblock_size=512) as file:
        refs = [file.create_dataset(f"#refs#/{n}", data=channel[n].real.T).ref for n in range(2)]
        file.create_dataset("cells", data=[refs], dtype=h5py.ref_dtype).attrs["MATLAB_class"] = (
            "cell"
        )
        file.create_dataset("s/H", data=[refs], dtype=h5py.ref_dtype)
        file["elsewhere"] = h5py.ExternalLink("other.h5", "/H")
    with Path("c.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    for variable in ("cells{2}", "s(2).H"):
        assert (read("c.mat", variable=variable)[0] == channel[1].real).all()


def test_snr_db_sets_the_snr_of_each_antenna():
    result = predict(Scenario(snr_db=10, chains=4, blocks=1), channel=np.full((4, 1), 123.0))
    assert result.sum_rate_bps_hz.ideal == pytest.approx(np.log2(1 + 4 * 10))


def test_doubtful_channels_get_a_warning(channel):
    with pytest.warns(InputWarning, match="implausible.*--snr-db"):
        predict(Scenario(blocks=1), channel=channel[0])
    with pytest.warns(InputWarning, match="3 antennas × 8 users.*--axes user,antenna"):
        predict(Scenario(blocks=1, snr_db=0), channel=channel[0].T)


@pytest.mark.parametrize(
    ("array", "settings", "message"),
    [
        (np.array([[1, np.nan]] * 4), {}, "NaN or infinity at antenna 0, user 1"),
        (np.zeros((4, 2)), {}, "zero throughout"),
        (np.ones((4, 2, 3)), {}, "4×2×3.*--axes"),
        (np.ones((4, 2)), {"axes": "antena,user"}, "did you mean 'antenna'"),
        (np.ones((4, 2)), {"users": 3}, "has 2 users"),
        (np.ones((4, 2)), {"antennas": 8}, "has 4 antennas"),
        (np.ones((4, 2)), {"chains": 5}, "more chains"),
        (np.ones((9000, 1)), {}, "limit of 8,192"),
        (np.ones((4, 300)), {}, "limit of 256"),
        (np.ones((0, 2)), {}, "no numeric array"),
        (np.array([{"a": 1}]), {}, "pickled"),
    ],
)
def test_bad_channels_are_refused(array, settings, message):
    np.save("h.npy", array)
    with pytest.raises(InputError, match=message):
        predict(Scenario(channel="h.npy", **settings))


def test_a_choice_of_arrays_is_listed(channel):
    np.savez("h.npz", up=channel[0], down=channel[1].T)
    with pytest.raises(InputError, match=r"up \(8×3\), down \(3×8\).*--variable"):
        read("h.npz")
    assert (read("h.npz", variable="UP") == channel[0]).all()


def test_truncated_files_are_never_read_as_whole(channel):
    np.save("h.npy", channel[0])
    np.savez("h.npz", channel[0])
    io.savemat("v5.mat", {"H": channel[0]})
    io.savemat("v7.mat", {"H": channel[0]}, do_compression=True)
    save_v73("v73.mat", "H", channel[0])
    for path in list(Path().iterdir()):
        whole = path.read_bytes()
        for length in (0, 3, 20, 130, len(whole) // 2, len(whole) - 9):
            path.write_bytes(whole[:length])
            with pytest.raises(InputError, match=path.name):
                read(path)


def test_sizes_are_refused_before_anything_is_allocated():
    with h5py.File("huge.h5", "w") as file:
        file.create_dataset("H", (10**6, 8192, 256), "c16", chunks=(1, 64, 64))
    with pytest.raises(InputError, match="number of values"):
        read("huge.h5", axes="block,antenna,user")

    deflated = zlib.compress(struct.pack("<II", 14, 2**32 - 8) + bytes(1000))
    header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM"
    Path("bomb.mat").write_bytes(header + struct.pack("<II", 15, len(deflated)) + deflated)
    with pytest.raises(InputError, match="decompressed size"):
        read("bomb.mat")

    with zipfile.ZipFile("lying.npz", "w") as archive, archive.open("H.npy", "w") as member:
        np.lib.format.write_array_header_1_0(
            member, {"descr": "<c16", "fortran_order": False, "shape": (10**6, 10**6)}
        )
    with pytest.raises(InputError, match="cut short"):
        read("lying.npz")


RAYS = [
    (1, -100.5, 0.25, 30.0, 80.0, 1e-7),
    (2, -110.0, 1.5, -45.5, 90.0, 2.5e-7),
    (1, -120.0, 3.0, 10.0, 95.0, 3e-7),
]
TABLE = "user,gain,phase,azimuth,zenith,delay\n" + "".join(
    ",".join(map(str, ray)) + "\n" for ray in RAYS
)


def rays_by_formula():
    h = np.zeros((1, 8, 2), dtype=complex)
    for user, gain, phase, azimuth, zenith, delay in RAYS:
        angle = np.sin(np.radians(zenith)) * np.sin(np.radians(azimuth)) / 2
        turn = phase - 2 * np.pi * 60e9 * delay - 2 * np.pi * np.arange(8) * angle
        h[0, :, user - 1] += 10 ** (gain / 20) * np.exp(1j * turn)
    return h


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        TABLE.upper(),
        TABLE.replace("delay\n", "delay\n,dB,rad,°,°,µs\n").replace("e-07", "e-1"),
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace(",", "\t"),
        "# " + TABLE.replace(",", " "),
        "sep=;\nRays of site 7;;\n\n" + TABLE.replace(",", ";").replace("\n", "\n;;;\n"),
        TABLE.replace("\n1,", "\nUE-b,").replace("\n2,", "\nUE-a,").replace("-1", "\u22121"),
        TABLE.replace("gain", "Gain (dB)").replace("delay", "delay_us").replace("e-07", "e-1"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_ray_tables_as_people_save_them(text, encoding):
    Path("rays.csv").write_text(text, encoding=encoding, newline="\r\n")
    np.testing.assert_allclose(
        read("rays.csv", antennas=8, carrier_ghz=60), rays_by_formula(), rtol=1e-9
    )


def test_the_same_rays_as_qd_output():
    keys = ("Gain", "Phase", "AOAAZ", "AOAEL", "Delay")
    first = {key: [[RAYS[0][at], RAYS[2][at]]] for at, key in enumerate(keys, 1)}
    second = dict(zip(keys, RAYS[1][1:], strict=True))  # MATLAB writes a lone ray as bare numbers.
    links = [{"TX": 5, "RX": 0} | second, {"TX": 0, "RX": 5} | first, {"TX": 2, "RX": 0} | first]
    Path("qd.json").write_text("\n".join(map(json.dumps, links)))
    Path("paraCfgCurrent.txt").write_text("ParameterName\tParameterValue\ncarrierFrequency\t60e9")
    np.testing.assert_allclose(read("qd.json", antennas=8), rays_by_formula(), rtol=1e-9)


def test_times_in_a_ray_table_are_blocks():
    Path("rays.csv").write_text("time,user,gain,phase,azimuth\n0.5,1,-20,0,0\n0,1,-40,0,0\n")
    np.testing.assert_allclose(read("rays.csv", antennas=1).ravel(), [0.01, 0.1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE.replace("zenith", "zenit"), "did you mean 'zenith'"),
        (TABLE.replace("zenith", "elevation"), "ambiguous"),
        (TABLE.replace("gain", "gain_dbm"), "unknown unit"),
        (TABLE.replace("phase", "note"), "no column for phase"),
        (TABLE.replace("-110.0", "n/a"), "line 3: 'n/a'"),
        (TABLE.replace("-110.0", "nan"), "line 3: gain is NaN"),
        (TABLE.replace(".", ","), "line 2.*semicolons"),
        (TABLE[:-12], "line 4"),
        ('{"TX": 1, "RX": 0, "Gain": [[-1', "cut short"),
        ('{"TX": 1, "RX": 0}', "not NIST Q-D"),
        ("1,2\n3,4", "not a channel"),
    ],
)
def test_bad_ray_files_are_refused(text, message):
    Path("rays.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        read("rays.txt")


def test_a_unit_that_looks_wrong_gets_a_warning():
    Path("rays.csv").write_text("user,gain,phase,azimuth\n1,-90,170,30\n")
    with pytest.warns(InputWarning, match="phase is read as radians"):
        read("rays.csv")


def test_check_values_of_the_ray_traced_files():
    path = data("nist-qd/OpenAreaHotspot/qdOutput.json")
    rays = parse_qd(path.read_text(), path, 0)
    best, counts = rays.amplitude.argmax(), np.bincount(rays.user)
    assert (rays.users, counts.min(), counts.max(), rays.carrier_hz) == (15, 6, 21, 60e9)
    assert rays.user[best] + 1 == 6
    assert 20 * np.log10(rays.amplitude[best]) == pytest.approx(-103.351, abs=5e-4)
    angles = np.degrees([rays.azimuth_rad[best], rays.zenith_rad[best]])
    assert angles == pytest.approx([33.2258, 94.4101], abs=5e-5)

    path = data("nist-qd/ParkingLot/qdOutput.json")
    rays = parse_qd(path.read_text(), path, 0)
    first = rays.amplitude[rays.step == 0]
    assert (rays.steps, rays.users, len(first), rays.carrier_hz) == (61, 1, 58, 28e9)
    assert 20 * np.log10(first.max()) == pytest.approx(-77.2096, abs=5e-5)


def test_check_values_of_the_mat_files():
    for cell, (antennas, norm) in enumerate([(16, 28.3167), (32, 36.0189), (64, 46.3691)], 1):
        matrix = read(data("mat-cell/channel.mat"), variable=f"H_total{{{cell}}}")
        assert matrix.shape == (1, antennas, 4)
        assert np.linalg.norm(matrix) == pytest.approx(norm, abs=5e-5)
    for name in ("complex_v7.mat", "complex_v73.mat"):
        with open_array(data(f"mat-v73/{name}"), None) as stored:
            assert stored.load().tolist() == [[1, -1, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 1j]]
