import csv
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from beambits import Scenario, predict, theory
from beambits.channels.source import Channels
from beambits.frontend.flash import toggles
from beambits.frontend.quantizer import beta_table
from beambits.plan.device import RunningDevice
from beambits.plan.hello import hello_for
from beambits.plan.plan import LinkPlan
from beambits.studies.catalogue import idealisations
from beambits.studies.catalogue.energy import evaluate
from beambits_sim import Device, allocate, study
from support import cli_json, data, need_device, need_sionna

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
    assert 0.15 < result["energy_gain_at_4_bits"] < 0.25 and len(result["claims"]) > 20
    pictures = list(Path("p").glob("*.png"))
    assert len(pictures) == 12 and all(series(picture.with_suffix(".csv")) for picture in pictures)
    rates = series("p/rtl_vs_aqnm.csv")
    assert rates["b̄ = 1, measured", 20] == pytest.approx(rates["b̄ = 1, AQNM", 20], rel=0.02)
    assert rates["b̄ = 1, measured", 50] < 0.97 * rates["b̄ = 1, AQNM", 50]


@pytest.mark.slow
def test_energy_meets_its_targets_with_bits_from_the_rtl():
    base = Scenario(budget_bits=4, blocks_per_drop=2, blocks=4000, seed=2026)
    with Device(need_device("verilator")).started(hello_for(base)) as endpoint:
        printed, default, fair = (
            [
                value
                for value, _ in evaluate(
                    ("", LinkPlan.of(Channels(base.replace(**settings)), RunningDevice(endpoint)))
                ).measures
            ]
            for settings in ({}, {"allocator": "energy"}, {"allocator": "energy", "fair": True})
        )
    assert default[0] >= 1.8 and default[1] >= 0.98
    assert fair[0] >= 1.4 and fair[1] >= 0.97 and fair[2] >= printed[2] - 0.01


@pytest.mark.slow
def test_energy_meets_its_targets_from_per_chain_snrs_alone():
    scenario = Scenario(
        allocator="energy", budget_bits=4, blocks_per_drop=2, blocks=4000, seed=2026
    )
    channels = np.array([block.matrix for block in Channels(scenario)])
    bits = allocate(np.sum(np.abs(channels) ** 2, axis=-1), scenario, need_device("verilator")).bits
    kinds = {"predicted": bits[1::2], "fixed": 4, "ideal": None}
    betas = {kind: 0 if b is None else beta_table("uniform")[b] for kind, b in kinds.items()}
    every = np.ones(channels[1::2].shape[:-1])
    rates = {kind: theory.rates(channels[1::2], beta * every) for kind, beta in betas.items()}
    power_w = scenario.power_model.parts_w(bits[1::2], toggles(bits[::2], bits[1::2]))
    rate = {name: values.sum() for name, values in rates.items()}
    assert rate["predicted"] / rate["ideal"] >= 0.98
    assert rate["predicted"] / rate["fixed"] * 340.143 / power_w["total"].mean() >= 1.8


@pytest.mark.slow
def test_rate_loss_holds_on_a_ray_traced_channel():
    scenario = Scenario(channel=data("nist-qd/ParkingLot/qdOutput.json"), budget_bits=4)
    printed, energy = (predict(scenario.replace(allocator=a)) for a in ("rev-mmsqe", "energy"))
    assert energy.sum_rate_bps_hz.predicted >= 0.98 * printed.sum_rate_bps_hz.predicted
    assert energy.power_w.total < printed.power_w.total / 2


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


@pytest.mark.slow
def test_bubble_correction_recovers_effective_bits():
    study("comparators", "c", need_device("verilator"), drops=2)
    bits = series("c/offset_bits.csv")
    assert bits["4 bits, corrected", 0.25] == pytest.approx(4, abs=0.1)
    assert 6 > bits["6 bits, corrected", 4] > bits["6 bits, uncorrected", 4]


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
