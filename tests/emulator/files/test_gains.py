import warnings
from pathlib import Path

import numpy as np
import pytest

from beambits import InputError, InputWarning
from beambits.files import gains


def read_snrs(path, **settings):
    return gains.read_snrs(path, **settings)[0]


ROWS = [[0.5, 12.25, 0.0], [1500.0, 3.0, 0.125]]
PLAIN = "0.5,12.25,0\n1500,3,0.125\n"


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "Messung März 2024\n\nc0,c1,c2\n" + PLAIN + "\n,,\n",
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "\t").replace(".", ","),
        PLAIN.replace(",", "  "),
        PLAIN.replace("1500", '"1,500.0"'),
        PLAIN.replace("1500", "1 500"),
        "0,5;1.225e1;0\n1.500,0;3;0,125\n",
        PLAIN.replace(",", ", ").replace("\n", ",\n"),
        '"0,5","12,25","0"\n"1500","3","0,125"\n',
        "# made by savetxt\n5.0e-01 1.225E+01 0.0e+00\n1.5e+03 3.0e+00 1.25e-01\n",
        "# index,c0,c1,c2\n0,0.5,12.25,0\n1,1500,3,0.125\n",
        "Time (s),a,b,c\n0.1,0.5,12.25,0\n0.2,1500,3,0.125\n",
        "c0,c1,c2,timestamp_ms\n0.5,12.25,0,7\n1500,3,0.125,9\n",
        "# 20 dB of attenuation\nframe,time_s,a,b,c\n4,9,0.5,12.25,0\n5,9,1500,3,0.125\n",
        ",0,1,2\n0,0.5,12.25,0\n1,1500,3,0.125\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_rows_as_people_save_them(text, encoding):
    Path("rows.csv").write_text(text, encoding=encoding, newline="\r\n")
    assert read_snrs(Path("rows.csv")).tolist() == ROWS


def test_a_column_that_counts_gets_a_warning():
    Path("rows.txt").write_text('"V1" "V2"\n"1" 0.5 3\n"2" 4 5\n"3" 6 7\n')
    with pytest.warns(InputWarning, match="numbers the rows"):
        read_snrs(Path("rows.txt"))


def test_one_row_in_an_array_file():
    np.save("row.npy", np.arange(3))
    assert read_snrs(Path("row.npy")).tolist() == [[0, 1, 2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,5\n", "line 2: 2 values"),
        ("x,2.5,3\n4,5,6\n", "line 1: 'x'"),
        ("1,2,3\n#DIV/0!,5,6\n", "line 2"),
        ("1,,3\n", "line 1"),
        ("1,-3\n", "not dB"),
        ("1,nan\n", "nan at row 0, chain 1"),
        ('"1,500",2\n', "thousands separator"),
        ("1.500;2,5\n", "thousands separator"),
        ("n/a,n/a\n1,2\n", "line 1"),
        ("1.0D+00 2.0D+00\n1 2\n", "line 1"),
        ("snr_dB_0,snr_dB_1\n10,20\n", "headed as dB"),
        ("Site 7\n# SNR [dB]\n\n10,20\n", "headed as dB; add --unit db"),
        ("only words\n", "no rows"),
    ],
)
def test_damaged_and_ambiguous_rows_are_refused(text, message):
    Path("rows.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_snrs(Path("rows.csv"))


def test_decibels_are_read_once_they_are_confirmed():
    np.savez("rows.npz", snr_dB=[-10, 0, 20])
    with pytest.raises(InputError, match="--unit db"):
        read_snrs(Path("rows.npz"))
    assert read_snrs(Path("rows.npz"), unit="db")[0] == pytest.approx([0.1, 1, 100])
    np.save("snr_db.npy", [3, 5])
    with pytest.warns(InputWarning, match="named dB"):
        read_snrs(Path("snr_db.npy"))


def test_a_column_is_one_receiver_unless_axes_say_otherwise():
    Path("rows.csv").write_text("chain,snr\n0,1\n1,8\n2,64\n")
    assert read_snrs(Path("rows.csv")).tolist() == [[1, 8, 64]]
    assert read_snrs(Path("rows.csv"), axes="row,chain").tolist() == [[1], [8], [64]]
    np.save("rows.npy", np.transpose(ROWS))
    assert read_snrs(Path("rows.npy"), axes="chain,row").tolist() == ROWS


@pytest.mark.parametrize("text", ["0.1,5,3\n0.2,4,9\n0.3,8,1\n", "epoch,c0,c1\n17,5,3\n"])
def test_a_first_column_that_may_be_time_gets_a_warning(text):
    Path("rows.csv").write_text(text)
    with pytest.warns(InputWarning, match="head it index"):
        read_snrs(Path("rows.csv"))


@pytest.mark.parametrize(
    ("doubtful", "message", "mended"),
    [
        ("755;1.018\n", "separates thousands", "755;1018\n"),
        ("755;1.018\n", "separates thousands", "755,1.018\n"),
        ("c2,c1,c0\n7,5,3\n", "lowest number first", "c0,c1,c2\n3,5,7\n"),
        ("c1,c10,c2\n7,5,3\n", "lowest number first", "c1,c2,c10\n7,3,5\n"),
        ("q0,i0,q1,i1\n7,5,3,9\n", "I before Q", "i0,q0,i1,q1\n5,7,9,3\n"),
        ("ant1_imag,ant1_real\n7,5\n", "I before Q", "ant1_real,ant1_imag\n5,7\n"),
    ],
)
def test_a_doubtful_reading_gets_a_warning_whose_advice_ends_it(doubtful, message, mended):
    Path("rows.csv").write_text(doubtful)
    with pytest.warns(InputWarning, match=message):
        read_snrs(Path("rows.csv"))
    Path("rows.csv").write_text(mended)
    with warnings.catch_warnings(action="error"):
        read_snrs(Path("rows.csv"))
