"""The phase shifters' loss and noise, the ADCs' power, and for how long a toggle draws power."""

from pathlib import Path

import numpy as np
import pytest

from beambits import InputError, Scenario, load_scenario, predict
from beambits.frontend.quantizer import beta_table
from beambits.scenario.flags import as_flags
from beambits_sim import allocate, run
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


@pytest.mark.parametrize(
    ("left_out", "loss_db"),
    [
        (("lna_noise_figure_db", "phase_shifter_noise_figure_db"), 0.11),
        (("phase_shifter_noise_figure_db",), 1.20),
        ((), 2.54),
    ],
)
def test_the_recent_parts_lose_what_their_cascade_does(left_out, loss_db):
    """The losses were computed apart, stage by stage."""
    link = {"antennas": 16, "users": 1, "blocks": 2, "snr_db": -40, "allocator": "fixed"}
    parts = load_scenario(ROOT / "examples" / "recent_parts.toml", **link)
    parts = parts.replace(**dict.fromkeys(left_out))
    with warned():
        result = predict(parts)
    lossless = predict(Scenario(**link)).sum_rate_bps_hz.ideal  # Such a rate goes as the SNR.
    assert 10 * np.log10(lossless / result.sum_rate_bps_hz.ideal) == pytest.approx(
        loss_db, abs=0.01
    )
    shifters, adcs = 8 * 16 * 14.7e-3, 8 * 2 * 2**2 * 65e-15 * 1e9
    assert result.power_w.total == pytest.approx(
        16 * 5.34e-3 + shifters + 8 * 37.92e-3 + adcs + 0.2
    )


SAR_MW = (3.0, 3.0, 3.4, 4.1, 6.1)  # A static floor, and then under twice for each bit.


def adcs_mw(bits):
    return np.append(0, SAR_MW)[bits].sum(axis=-1)


@pytest.mark.parametrize("allocator", ["rev-mmsqe", "energy", "mixed", "optimal", "greedy"])
def test_a_data_sheet_s_power_is_each_allocator_s_cost(allocator):
    link = LINK.replace(adc_mw=SAR_MW, max_bits=5, budget_bits=3, allocator=allocator, samples=64)
    result = run(link, "model", keep_blocks=True)
    drawn_mw = adcs_mw(result.per_block.bits)
    assert result.power_w.adc == pytest.approx(2 * drawn_mw.mean() / 1e3)
    assert result.allocation.adc_budget_w == pytest.approx(2 * 8 * 3.4e-3)
    assert result.allocation.overspent_blocks == np.count_nonzero(drawn_mw > 8 * 3.4 + 1e-9)
    if allocator in ("mixed", "optimal", "greedy"):
        assert drawn_mw.max() <= 8 * 3.4 + 1e-9
        assert result.per_block.bits.max() == 5


def test_algorithm_1_may_overspend_a_data_sheet_s_budget_and_says_so():
    steep = LINK.replace(adc_mw=[4**bits for bits in range(7)], budget_bits=3)
    assert "it overspends in 8 of 8 blocks" in str(predict(steep))


@pytest.mark.parametrize("table_mw", [SAR_MW, (0.1001, 0.31416, 0.977, 1.618034, 9.9)])
def test_the_optimal_bits_under_a_data_sheet_are_those_of_brute_force(table_mw, rng):
    link = Scenario(adc_mw=table_mw, max_bits=5, budget_bits=3, allocator="optimal")
    snrs, every = rng.exponential(size=(20, 5)) ** 4, np.array([*np.ndindex(*[6] * 5)])
    every = every[np.append(0, table_mw)[every].sum(axis=1) <= 5 * table_mw[2] + 1e-9]
    errors = beta_table(link.quantizer)[every] @ snrs.T
    assert np.array_equal(allocate(snrs, link, "model").bits, every[errors.argmin(axis=0)])


def test_a_table_of_flash_adcs_changes_nothing_and_survives_a_file():
    flash = LINK.replace(allocator="greedy", price=1e8)
    table = flash.replace(adc_mw=[0.494 * 2**bits for bits in range(1, 8)])
    assert vars(predict(table).power_w) == pytest.approx(vars(predict(flash).power_w))
    Path("saved.toml").write_text(table.to_toml())
    assert load_scenario("saved.toml") == table
    assert "--adc-mw 0.988,1.976," in as_flags(table)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"adc_mw": "1,2,3"}, "ends at 3 bits, and a chain may have 7; .*--max-bits 3"),
        ({"adc_mw": [4, 2], "max_bits": 2}, "falls from 4 to 2 at 2 bits"),
        ({"adc_mw": "1,two"}, "list an ADC's milliwatts from 1 bit up"),
        ({"adc_mw": [float("nan")] * 7}, "list an ADC's milliwatts from 1 bit up"),
        ({"lna_noise_figure_db": 6}, "above the whole receiver's, 5 dB"),
    ],
)
def test_parts_that_cannot_be_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Scenario(**settings)


@pytest.mark.parametrize("powers_down", ["chains", "nothing"])
@pytest.mark.parametrize("csi", ["known", "estimated"])
def test_fixed_adcs_that_drop_their_low_bits_save_only_after_the_adcs(powers_down, csi):
    gated = LINK.replace(baseband_pj_per_bit=10, max_bits=5, samples=64, csi=csi)
    gated = gated.replace(allocator="energy", rate_loss=0.2)
    dropping = gated.replace(powers_down=powers_down)
    result, usual = run(dropping, "model", keep_blocks=True), run(gated, "model")
    assert vars(predict(dropping).power_w) == pytest.approx(vars(result.power_w))
    assert result.throughput_bps == usual.throughput_bps
    assert result.power_w.baseband == usual.power_w.baseband
    chains_on = result.power_w.rf_chains / 40e-3
    assert chains_on == pytest.approx(
        8 if powers_down == "nothing" else usual.power_w.rf_chains / 40e-3
    )
    assert result.power_w.adc == pytest.approx(chains_on * 2 * 2**5 * 0.494e-3)
    if csi == "known":
        changes = np.diff((result.per_block.bits > 0).astype(int), axis=0)
        mw = 2 * 31 * (3.47 * (changes > 0).sum() + 0.94 * (changes < 0).sum()) / 8
        assert mw
        assert result.power_w.switching == pytest.approx(mw / 1e3 * (powers_down == "chains"))
