"""The study of comparators' offsets."""

import csv
from pathlib import Path

import pytest

from beambits_sim import study
from support import need_device

pytestmark = pytest.mark.usefixtures("in_process")


def series(path):
    with Path(path).open() as table:
        return {(row[0], float(row[1])): float(row[2]) for row in list(csv.reader(table))[1:]}


@pytest.mark.slow
def test_bubble_correction_recovers_effective_bits():
    study("comparators", "c", need_device("verilator"), drops=2)
    bits = series("c/offset_bits.csv")
    assert bits["4 bits, corrected", 0.25] == pytest.approx(4, abs=0.1)
    assert 6 > bits["6 bits, corrected", 4] > bits["6 bits, uncorrected", 4]
