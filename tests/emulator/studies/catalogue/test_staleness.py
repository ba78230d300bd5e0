"""The study of old allocations."""

import csv
from pathlib import Path

import numpy as np
import pytest

from beambits_sim import study

pytestmark = pytest.mark.usefixtures("in_process")


def series(path):
    with Path(path).open() as table:
        return {(row[0], float(row[1])): float(row[2]) for row in list(csv.reader(table))[1:]}


@pytest.mark.slow
def test_stale_allocations_cost_rate():
    """In the file, a user 30 m away passes the array, and a wall 10 m behind it reflects."""
    rays = ["time,user,gain,phase,azimuth"]
    for step, along_m in enumerate(np.linspace(-3, 3, 61)):
        for out_m, loss_db in ((30, 0), (50, 6)):
            waves = np.hypot(out_m, along_m) * 28e9 / 3e8
            gain_db, phase = -20 * np.log10(4 * np.pi * waves) - loss_db, -2 * np.pi * (waves % 1)
            rays += [f"{step},1,{gain_db},{phase},{np.degrees(np.arctan2(along_m, out_m))}"]
    Path("passing.csv").write_text("\n".join(rays))
    study("staleness", "jakes", drops=2)
    study("staleness", "moving", channel="passing.csv")
    for folder in ("jakes", "moving"):
        rates = series(f"{folder}/staleness.csv")
        assert 1 > rates["energy", 1] > rates["energy", 5] > rates["energy", 50]
    jakes = series("jakes/staleness.csv")
    assert jakes["fixed", 1] == jakes["fixed", 100]
