"""The study that takes the paper's idealisations away."""

import csv

import pytest
from matplotlib.figure import Figure

from beambits.studies.catalogue import idealisations
from beambits_sim import study
from support import need_sionna

pytestmark = pytest.mark.usefixtures("in_process")


@pytest.mark.slow
def test_the_idealisations_begin_at_the_papers_gain(monkeypatch):
    monkeypatch.setattr(idealisations, "_STEPS", {"paper": {}})
    monkeypatch.setattr(idealisations, "_NARROWBAND_DROPS", 6)
    (path,) = study("idealisations", "i", drops=2, workers=1)
    with path.open() as table:
        printed, energy, _ = csv.DictReader(table)
    assert 1.15 < float(printed["efficiency_vs_all"]) < 1.25
    assert float(printed["efficiency_vs_best"]) < float(energy["efficiency_vs_best"])
    assert float(energy["efficiency_vs_best"]) < float(energy["efficiency_vs_all"])


@pytest.mark.slow
def test_every_step_of_the_idealisations_runs(monkeypatch):
    """On a small panel and a narrow band."""
    need_sionna()
    small = {"waveform": "ofdm", "array": "2x4", "resource_blocks": 2, "users": 2}
    monkeypatch.setitem(idealisations._STEPS, "OFDM on a panel", small)
    monkeypatch.setattr(idealisations, "_NARROWBAND_DROPS", 1)
    monkeypatch.setattr(
        idealisations, "BASE", idealisations.BASE.replace(antennas=8, users=2, max_bits=4)
    )
    done = study("idealisations", "i", drops=2, workers=1)
    assert len(done.rows) == 3 * len(idealisations._STEPS)
    assert all(row["best_power_w"] <= row["best_fixed_power_w"] for row in done.rows)
    assert done.rows[-1]["power_w"] < done.rows[-4]["power_w"] / 1.3  # Phase shifters are passive.
    done.plot(Figure().subplots()).figure.savefig("bars.png", bbox_inches="tight")
