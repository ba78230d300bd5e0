import struct
import sys
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import io, sparse

from beambits import DeviceError, InputError, InputWarning, Scenario, predict
from beambits.files.containers import open_array
from support import cells, data, mrc_sum_rate, steps_read


def read(path, **settings):
    return np.array(steps_read(Scenario(channel=path, **settings))[1])


def save_v73(path, name, array):
    with h5py.File(path, "w", userblock_size=512) as file:
        compound = np.rec.fromarrays([array.T.real, array.T.imag], names="real,imag")
        file.create_dataset(name, data=compound).attrs["MATLAB_class"] = np.bytes_("double")
    as_matlab(path)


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
    scaled = channel / np.sqrt(np.mean(np.abs(channel) ** 2))
    assert expected.blocks == 2
    assert expected.sum_rate_bps_hz.ideal == pytest.approx(np.mean([*map(mrc_sum_rate, scaled)]))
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


@pytest.mark.parametrize(
    ("name", "variable", "axes"),
    [
        ("sionna.npy", None, "iq,antenna,user,path"),
        ("quadriga.mat", "coeff{:}", "user,antenna,path"),
        ("deepmimo.mat", "DeepMIMO_dataset{1}.user{:}.channel", "user,antenna,block"),
    ],
)
def test_a_simulator_s_own_gains_give_their_rate(name, variable, axes, rng):
    """Each has axes of length 1 that go unnamed, and path loss in its gains."""
    a = 3e-6 * rng.normal(size=(16, 3, 8)).view(complex)  # Antennas, users, paths or blocks.
    a[:, 1, 2:] *= "block" in axes  # Padding, for a user with fewer paths.
    np.save("sionna.npy", np.float32([a.real, a.imag])[:, None, :, :, None, :, None])
    users = [own[None] for own in a.swapaxes(0, 1)]
    io.savemat("quadriga.mat", {"coeff": cells(users)})
    places = cells([{"channel": own, "loc": [40.0, 7, 2]} for own in users])
    io.savemat("deepmimo.mat", {"DeepMIMO_dataset": cells([{"user": places}])})
    steps = a.transpose(2, 0, 1) if "block" in axes else [a.sum(axis=-1)]
    rates = [mrc_sum_rate(h * 10 ** (99 / 20)) for h in steps]  # 20 dBm over −79 dBm.
    result = predict(Scenario(channel=name, variable=variable, axes=axes))
    assert result.sum_rate_bps_hz.ideal == pytest.approx(np.mean(rates), rel=1e-5)


def test_v73_cells_and_struct_arrays(channel):
    with h5py.File("c.mat", "w", userblock_size=512) as file:
        refs = [file.create_dataset(f"#refs#/{n}", data=channel[n].real.T).ref for n in range(2)]
        file.create_dataset("cells", data=[refs], dtype=h5py.ref_dtype).attrs["MATLAB_class"] = (
            "cell"
        )
        file.create_dataset("s/H", data=[refs], dtype=h5py.ref_dtype)
        file["elsewhere"] = h5py.ExternalLink("other.h5", "/H")
    as_matlab("c.mat")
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


def test_check_values_of_the_mat_files():
    for cell, (antennas, norm) in enumerate([(16, 28.3167), (32, 36.0189), (64, 46.3691)], 1):
        matrix = read(data("mat-cell/channel.mat"), variable=f"H_total{{{cell}}}")
        assert matrix.shape == (1, antennas, 4)
        assert np.linalg.norm(matrix) == pytest.approx(norm, abs=5e-5)
    for name in ("complex_v7.mat", "complex_v73.mat"):
        with open_array(data(f"mat-v73/{name}"), None) as stored:
            assert stored.load().tolist() == [[1, -1, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 1j]]


def as_matlab(path):
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def octave(group, name, kind, value=None):
    """A variable as Octave's ``save -hdf5`` writes it. Returns its value."""
    variable = group.create_group(name)
    variable.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
    variable["type"] = np.bytes_(kind)
    if value is None:
        return variable.create_group("value")
    variable["value"] = np.rec.fromarrays([value.T.real, value.T.imag], names="real,imag")
    return variable["value"]


def test_sparse_and_compound_arrays_beside_positions(channel):
    h, positions = (channel[0] * (channel[0].real > 0)).astype("c8").astype("c16"), np.ones((3, 3))
    columns = sparse.csc_array(h)
    for number, fields in enumerate(["re,im", "I,Q", "r,i", "Real,Imag"]):
        kind = "f8" if number % 2 else "f4"
        records = np.rec.fromarrays([h.real, h.imag], names=fields, formats=[kind, kind])
        np.savez(f"{number}.npz", H=records, positions=positions)
        with h5py.File(f"{number}.h5", "w") as file:
            file["H"], file["positions"] = records, positions
    np.save("swapped.npy", np.rec.fromarrays([h.imag, h.real], names="im,re"))
    sparse.save_npz("sparse.npz", columns)
    io.savemat("sparse5.mat", {"H": columns, "positions": positions})
    with h5py.File("sparse.h5", "w") as file:
        file.create_group("H").attrs.update({"encoding-type": "csc_matrix", "shape": h.shape})
        file["H"].update({key: getattr(columns, key) for key in ("data", "indices", "indptr")})
    with h5py.File("sparse73.mat", "w", userblock_size=512) as file:
        file.create_group("H").attrs.update({"MATLAB_class": "double", "MATLAB_sparse": len(h)})
        file["H/data"] = np.rec.fromarrays(
            [columns.data.real, columns.data.imag], names="real,imag"
        )
        file["H/ir"], file["H/jc"] = np.uint64(columns.indices), np.uint64(columns.indptr)
        file.create_dataset("positions", data=positions).attrs["MATLAB_class"] = np.bytes_("double")
    as_matlab("sparse73.mat")
    for path in Path().iterdir():
        assert (read(path)[0] == h).all(), path
    with pytest.warns(InputWarning, match=r"only complex array beside positions.*--variable 'H'"):
        read("sparse73.mat")


def test_an_array_that_cannot_be_read_is_still_a_choice():
    with h5py.File("h.h5", "w") as file:
        file["H"] = np.zeros((8, 2), [("magnitude", float), ("angle", float)])
        file["positions"] = np.ones((3, 2))
    np.savez("h.npz", H=np.array([np.ones(2), np.ones(3)], object), positions=np.ones((3, 2)))
    for path in ("h.h5", "h.npz"):
        with pytest.raises(InputError, match=r"H \(cannot be read\), positions.*--variable 'H'"):
            read(path)
        with pytest.raises(InputError, match=r"H holds (records of magnitude|pickled)"):
            read(path, variable="H")


def test_octave_hdf5_has_its_axes_in_reverse(channel):
    with h5py.File("h.h5", "w") as file:
        octave(file, "H", "complex matrix", channel)
        cell = octave(octave(file, "s", "scalar struct"), "c", "cell")
        for user in range(3):
            octave(cell, f"_{user}", "complex matrix", channel[..., user])
        # An empty matrix holds its dimensions in place of its values.
        octave(cell, "_3", "matrix", np.zeros(2)).parent.attrs["OCTAVE_EMPTY_MATRIX"] = 1
    with h5py.File("alone.h5", "w") as file:
        octave(file, "H", "complex matrix", channel)
    assert (read("alone.h5", axes="block,antenna,user") == channel).all()
    assert (read("h.h5", variable="H", axes="block,antenna,user") == channel).all()
    gathered = read("h.h5", variable="s.c{:}", axes="user,block,antenna")
    assert (gathered[..., :3] == channel).all()
    assert not gathered[..., 3].any()


@pytest.mark.parametrize(
    "names", ["H_real,H_imag", "Hre,Him", "real_H,imag_H", "I,Q", "H_r_up,H_i_up", "H/re,H/im"]
)
def test_two_variables_are_the_parts_of_one_array(channel, names):
    real, imag = names.split(",")
    with h5py.File("h.h5", "w") as file:
        file[real], file[imag] = channel[0].real, channel[0].imag
    assert (read("h.h5") == channel[0]).all()
    assert (read("h.h5", variable=names) == channel[0]).all()
    with pytest.warns(InputWarning, match="wholly real.*--variable REAL,IMAG"):
        read("h.h5", variable=real)
    if "/" not in names:
        io.savemat("h.mat", {real: channel[0].real, imag: channel[0].imag})
        assert (read("h.mat") == channel[0]).all()


def test_parts_with_other_names_must_be_named_and_must_match(channel):
    np.savez("h.npz", a=channel[0].real, b=channel[0].imag, c=channel[0].T.real)
    assert (read("h.npz", variable="a, b") == channel[0]).all()
    with pytest.raises(InputError, match=r"a \(8×3\) and c \(3×8\) cannot be the parts"):
        read("h.npz", variable="a,c")


def test_parts_on_an_axis_or_interleaved(channel):
    h = channel[0]
    forms = {
        "iq,antenna,user": np.stack([h.real, h.imag]),
        "antenna,iq,user": np.stack([h.real, h.imag], axis=1).reshape(16, 3),
        "antenna,user,iq": h.view(float),
        "user,antenna,iq": np.stack([h.real.T, h.imag.T], axis=-1)[None],
    }
    for axes, array in forms.items():
        np.save("h.npy", array)
        assert (read("h.npy", axes=axes) == h).all(), axes
    np.save("h.npy", forms["iq,antenna,user"])
    with pytest.warns(InputWarning, match="wholly real.*--axes iq,antenna,user"):
        read("h.npy", axes="block,antenna,user")
    for axes, message in [("antenna,user,iq", "does not fit iq"), ("iq,iq,antenna", "only one")]:
        with pytest.raises(InputError, match=message):
            read("h.npy", axes=axes)
    np.save("h.npy", h)
    with pytest.raises(InputError, match="complex already"):
        read("h.npy", axes="antenna,user,iq")


def test_only_matlab_drops_trailing_axes(channel):
    np.save("h.npy", channel[0])
    io.savemat("h.mat", {"H": channel[0]})
    assert (read("h.mat", axes="antenna,user,block") == channel[0]).all()
    with pytest.raises(InputError, match="8×3, but --axes names 3"):
        read("h.npy", axes="block,antenna,user")


@pytest.mark.parametrize(
    ("cell", "between", "header"),
    [
        (" ({0:.17e}{1:+.17e}j)", ",", ""),  # numpy.savetxt
        (" ({0:.17e}+{1:.17e}j)", " ", "# made by savetxt\n"),
        ("{0}{1:+}i", ",", ""),  # writematrix
        ("{0}{1:+}i", "\t", "Channel of site 7\nuser_a\tuser_b\tuser_c\n"),
        ("{0} {2} {3}i", "   ", ""),
        ("({0},{1})", " ", "# name: H\n# type: complex matrix\n# rows: 8\n# columns: 3\n"),
        ("({0}{1:+}j)", ",", "0,1,2\n"),  # pandas
    ],
)
def test_complex_matrices_as_text(channel, cell, between, header):
    rows = [
        between.join(cell.format(z.real, z.imag, "+-"[int(z.imag < 0)], abs(z.imag)) for z in row)
        for row in channel[0]
    ]
    Path("h.csv").write_text(header + "\n".join(rows))
    assert (read("h.csv") == channel[0]).all()


def test_text_with_an_index_decimal_commas_or_alternating_parts():
    Path("h.csv").write_text(";0;1\n0;1,5+2i;-3i\n1;4;1e-1-i\n")
    assert read("h.csv").tolist() == [[[1.5 + 2j, -3j], [4, 0.1 - 1j]]]
    Path("h.csv").write_text("1,2\n3,5\n")
    assert read("h.csv", axes="antenna,user,iq").tolist() == [[[1 + 2j], [3 + 5j]]]


def test_users_are_gathered_from_cells_and_structs(rng):
    """Eleven, so that {10} must follow {9}. They differ in paths, and one has none."""
    users = [rng.normal(size=(4, 2 * (1 + user % 3))).view(complex) for user in range(11)]
    users[4] = np.empty((0, 0))
    expected = np.array([user.sum(axis=1) if user.size else np.zeros(4) for user in users]).T
    structs = np.zeros(11, [("H", object), ("place", object)])
    for at, user in enumerate(users):
        structs[at] = user, np.ones(3)
    io.savemat("v5.mat", {"c": cells(users), "s": structs})
    with h5py.File("v73.mat", "w", userblock_size=512) as file:
        for at, user in enumerate(users):
            file[f"#refs#/{at}"] = user.T if user.size else np.zeros(2, np.uint64)
        file["#refs#/4"].attrs["MATLAB_empty"] = 1
        references = [[file[f"#refs#/{at}"].ref for at in range(11)]]
        for name in ("c", "s/H"):
            file.create_dataset(name, data=references, dtype=h5py.ref_dtype)
    as_matlab("v73.mat")
    for path in ("v5.mat", "v73.mat"):
        for variable in ("c{:}", "s(:).H"):
            found = read(path, variable=variable, axes="user,antenna,path")
            np.testing.assert_allclose(found[0], expected)
        with pytest.raises(InputError, match="differ along their block axis"):
            read(path, variable="c{:}", axes="user,antenna,block")
        with pytest.raises(InputError, match=r"gather a member .* --variable 'c\{:\}'"):
            read(path)


def test_paths_padded_with_nan(channel):
    paths = np.stack([channel[0] / 4, np.full((8, 3), np.nan), 3 * channel[0] / 4])
    np.save("h.npy", paths)
    np.testing.assert_allclose(read("h.npy", axes="path,antenna,user")[0], channel[0])
    paths[0, 5, 1] = np.nan
    with pytest.raises(InputError, match="NaN or infinity at antenna 5, user 1"):
        predict(Scenario(axes="path,antenna,user", snr_db=0), channel=paths)


def test_users_with_no_path_do_not_lift_the_others(channel):
    h = np.hstack([channel[0], np.zeros((8, 2))])
    with pytest.warns(InputWarning, match="2 of the 5 users taken have no path"):
        result = predict(Scenario(snr_db=-10, blocks=1), channel=h)
    scaled = channel[0] * np.sqrt(0.1 / np.mean(np.abs(channel[0]) ** 2))
    assert result.sum_rate_bps_hz.ideal == pytest.approx(mrc_sum_rate(scaled))
    assert result.channel.users_without_path == [3, 4]
    snr_db = 10 * np.log10(np.mean(np.abs(scaled) ** 2, axis=0))
    assert result.channel.snr_range_db == pytest.approx([snr_db.min(), snr_db.max()])


def test_users_are_picked_from_a_data_set_too_large_to_read_whole():
    settings = {"axes": "user,user,path,antenna"}
    with h5py.File("h.h5", "w") as file:
        gains = file.create_dataset("H", (10, 10, 2**10, 2**10), "c8", chunks=(1, 1, 8, 2**10))
        for user in (3, 17, 50, 99):
            gains[user // 10, user % 10, 0] = user * 1j
    assert read("h.h5", pick_users="99,3-4", **settings)[0, 0].tolist() == [99j, 3j, 0]


def test_users_are_picked_at_random_from_those_with_paths():
    np.save("h.npy", np.outer(np.ones(4), 1j * np.arange(300) * (np.arange(300) % 50 == 7)))
    draws = {
        tuple(read("h.npy", pick_users="random", users=3, seed=seed)[0, 0].imag)
        for seed in (0, 0, 1, 2)
    }
    assert len(draws) == 3
    assert all(len(set(draw)) == 3 and 0 not in draw for draw in draws)
    for settings, message in [
        ({"pick_users": "random"}, "has 6 users with paths, not 8"),
        ({"pick_users": [1, 300]}, "users 0 to 299, counted from 0, and not 300"),
        ({"pick_users": "1,1"}, "twice"),
        ({"pick_users": "best"}, "write random, or a list"),
        ({}, "--pick-users"),
    ]:
        with pytest.raises(InputError, match=message):
            read("h.npy", **settings)


def test_a_broken_library_is_not_blamed_on_the_file(monkeypatch, channel):
    save_v73("h.mat", "H", channel[0])
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(DeviceError, match=r"h5py cannot be loaded.*pip install"):
        read("h.mat")
