"""Where the phase shifters' loss sits, and for how long a toggle draws power."""

import numpy as np
import pytest

from beambits import Scenario, load_scenario, predict
from beambits_sim import run
from support import ROOT, warned

pytestmark = pytest.mark.usefixtures("in_process")
LINK = Scenario(antennas=16, users=3, blocks=8, tx_power_dbm=40)


@pytest.mark.parametrize("architecture", ["hybrid", "subarray"])
def test_a_loss_behind_the_lnas_is_a_noise_figure_by_friis(architecture):
    link = LINK.rebuilt(architecture, noise_figure_db=3)
    friis_db = 10 * np.log10(10**0.3 + (10**0.9 - 1) / 10**1.2)
    behind = predict(link.replace(insertion_loss_db=9, lna_gain_db=12)).sum_rate_bps_hz
    assert vars(behind) == pytest.approx(
        vars(predict(link.replace(noise_figure_db=friis_db)).sum_rate_bps_hz)
    )
    assert behind.ideal > 1.5 * predict(link.replace(insertion_loss_db=9)).sum_rate_bps_hz.ideal


@pytest.mark.parametrize(
    ("settings", "block_s"),
    [
        ({"samples": 256}, 256e-9),
        ({"samples": 256, "csi": "estimated", "chains": 16}, 256e-9),
        ({"waveform": "ofdm", "resource_blocks": 8}, 125e-6),
    ],
)
def test_a_toggle_costs_its_power_times_its_duration(settings, block_s):
    link = LINK.replace(**settings)
    whole = predict(link).power_w.switching
    brief = link.replace(switch_duration_s=2e-9)
    for result in (predict(brief), run(brief, "model")):
        assert result.power_w.switching == pytest.approx(whole * 2e-9 / block_s, rel=0.01)
    assert whole > 0


def test_the_recent_parts_load_and_each_has_a_source():
    path = ROOT / "examples" / "recent_parts.toml"
    figures = [line for line in path.read_text().splitlines() if line[:1].isalpha()][1:]
    assert all("mmwComm" in line or "Assumed" in line for line in figures) and len(figures) > 10
    with warned() as doubts:
        result = predict(load_scenario(path, antennas=16, allocator="fixed", blocks=2))
    assert result.power_w.lna == pytest.approx(16 * 5.34e-3)
    assert not [doubt for doubt in doubts if "lna" in doubt]
