"""``paper``, as users call it. Each study's tests are in ``studies/catalogue``."""

import csv
from pathlib import Path

import pytest

from support import cli_json, need_device

pytestmark = pytest.mark.usefixtures("in_process")


def series(path):
    with Path(path).open() as table:
        return {(row[0], float(row[1])): float(row[2]) for row in list(csv.reader(table))[1:]}


@pytest.mark.slow
def test_paper_writes_every_figure_with_its_numbers():
    result = cli_json(
        "paper", "--out", "p", "--quick", "--drops", 100, "--device", need_device("verilator")
    )
    assert [sum(row) for row in result["bit_shares_percent"]] == pytest.approx([100] * 3, abs=0.1)
    assert 0.15 < result["energy_gain_at_4_bits"] < 0.25
    assert len(result["claims"]) > 20
    pictures = list(Path("p").glob("*.png"))
    assert len(pictures) == 12
    assert all(series(picture.with_suffix(".csv")) for picture in pictures)
    rates = series("p/rtl_vs_aqnm.csv")
    assert rates["b̄ = 1, measured", 20] == pytest.approx(rates["b̄ = 1, AQNM", 20], rel=0.02)
    assert rates["b̄ = 1, measured", 50] < 0.97 * rates["b̄ = 1, AQNM", 50]
