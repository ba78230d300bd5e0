"""A change of any setting alters the result, is refused, or draws a warning that says why not."""

import re
from pathlib import Path

import numpy as np
import pytest

from beambits import InputError, Scenario, load_scenario, predict
from beambits.studies.payoff_link import study_channels
from beambits_sim import FrontEnd, allocate, run, stream, sweep
from support import need_sionna, served, slow, warned

pytestmark = pytest.mark.usefixtures("in_process")

CHANGES = {
    "array": "2x8",
    "polarisations": 2,
    "antennas": 32,
    "antenna_order": "column,row",
    "architecture": "lens",
    "subarray": "1x8",
    "chains": 5,
    "insertion_loss_db": 2,
    "lna_gain_db": 12,
    "lna_noise_figure_db": 1,
    "phase_shifter_noise_figure_db": 15,
    "adc_mw": (1, 2, 3, 5, 8, 13, 21),
    "powers_down": "chains",
    "switch_duration_s": 1e-9,
    "blockers": 2,
    "blocker_db": 11,
    "blocker_duty": 0.3,
    "blocker_burst_s": 1e-5,
    "control_interval_s": 4e-8,
    "control_delay_s": 1e-7,
    "clock_mhz": 3000,
    "gain_control": "fixed",
    "noise_margin_db": 3,
    "release_intervals": 4,
    "blocker_band": "adjacent",
    "activity": 0.4,
    "gain_error_db": 4,
    "adapt": "gating",
    "price": 3e9,
    "blocked_weight": 9,
    "coarse_chains": 2,
    "coarse_bits": 1,
    "tolerance_db": 1,
    "allocator_input": "level=1",
    "beam_choice": "rate",
    "antennas_used": 8,
    "lens_loss_db": 1,
    "users": 2,
    "modulation": "qpsk",
    "waveform": "ofdm",
    "bandwidth_hz": 1e8,
    "resource_blocks": 3,
    "subcarriers": 30,
    "null_subcarriers": "0",
    "subcarrier_spacing_khz": 480,
    "csi": "estimated",
    "pilots": 5,
    "blocks": 5,
    "blocks_per_drop": 3,
    "samples": 96,
    "sent_symbols": 8,
    "block_duration_s": 1e-3,
    "seed": 1,
    "tx_power_dbm": 35,
    "carrier_ghz": 39,
    "noise_figure_db": 1,
    "power_control": 0.5,
    "channel_model": "geometric",
    "paths_per_antenna": 0.5,
    "sparse_beams": 12,
    "cell_radius_m": 90,
    "min_distance_m": 100,
    "shadowing_db": 2,
    "delay_spread_ns": 200,
    "elevation_spread_deg": 50,
    "interfering_cells": 2,
    "doppler_hz": 100,
    "channel": "other.npy",
    "variable": "other",
    "axes": "user,antenna",
    "delays": "late",
    "delay_axes": "path,user",
    "delay_unit": "ms",
    "sample_type": "sc16",
    "subcarrier_order": "fft",
    "columns": "user,gain,phase,azimuth",
    "pick_users": "0,2",
    "phase_includes_delay": True,
    "traced_power_dbm": 10,
    "snr_db": 7,
    "base_station": 1,
    "allocator": "mixed",
    "budget_bits": 4,
    "max_bits": 3,
    "fair": True,
    "rate_loss": 0.4,
    "hysteresis_db": 30,
    "switching": "slow",
    "period": 2,
    "quantizer": "lloyd-max",
    "comparator_offset_lsb": 9,
    "comparator_noise_lsb": 9,
    "settling_samples": 20,
    "bubble_correction": False,
    "combiner": "zf",
    "estimator": "least-squares",
    "lna_mw": 1,
    "phase_shifter_mw": 1,
    "rf_chain_mw": 1,
    "baseband_mw": 1,
    "adc_fj_per_step": 9,
    "switch_on_mw": 9,
    "switch_off_mw": 9,
    "beam_switch_mw": 9,
    "baseband_pj_per_bit": 9,
}
SMALL = {"antennas": 16, "users": 3, "blocks": 6, "budget_bits": 3, "tx_power_dbm": 45}
FILE = {"blocks": 6, "budget_bits": 3, "snr_db": 0}
WIDE = {"waveform": "ofdm", "resource_blocks": 2}


def figures(result):
    """Its numbers, but for those that only repeat the input or depend on the machine."""
    whole = result if isinstance(result, dict) else result.to_dict()
    kept = {key: it for key, it in whole.items() if key not in ("samples_per_s", "channel")}
    return np.array(re.findall(r"(?<= )-?\d[\d.e+-]*|(?<=\[)-?\d[\d.e+-]*", str(kept)), float)


def analysed(scenario, device):
    return predict(scenario)


def measured(scenario, device):
    return run(scenario, device)


def streamed(scenario, device):
    return stream("samples.npy", scenario, device)


def called(scenario, device):
    with FrontEnd(scenario, device) as front_end:
        blocks = np.load("samples.npy").reshape(6, -1, 16)
        errors = [front_end(block).signal.var().item() for block in blocks]
        return front_end.result().to_dict() | {"errors": errors}


def allocated(scenario, device):
    result = allocate(np.geomspace(1e-2, 1e4, 16), scenario, device).to_dict()
    return result | {"bits": np.ravel(result["bits"]).tolist()}


USES = {
    "the paper's": (analysed, SMALL),
    "fixed, at an SNR": (analysed, SMALL | {"allocator": "fixed", "snr_db": 0}),
    "slow and digital": (analysed, SMALL | {"switching": "slow", "architecture": "digital"}),
    "one user": (
        analysed,
        SMALL | {"users": 1, "snr_db": 0, "allocator": "energy", "paths_per_antenna": 1},
    ),
    "short drops": (analysed, SMALL | {"blocks_per_drop": 1, "architecture": "lens"}),
    "a moving panel": (analysed, SMALL | WIDE | {"array": "4x4", "doppler_hz": 900}),
    "estimated": (analysed, SMALL | {"csi": "estimated", "samples": 128, "allocator": "energy"}),
    "behind LNAs": (analysed, SMALL | {"insertion_loss_db": 6, "lna_gain_db": 9, "snr_db": 0}),
    "blocked": (analysed, SMALL | {"blockers": 1, "allocator": "fixed"}),
    "a blocked matrix": (
        analysed,
        FILE | {"channel": "wide.npy", "blockers": 2, "blocker_duty": 0.5, "allocator": "mmsqe"},
    ),
    "one matrix": (analysed, FILE | {"channel": "h.npy"}),
    "steps": (analysed, FILE | {"channel": "steps.npy", "axes": "block,antenna,user"}),
    "paths": (analysed, FILE | WIDE | {"channel": "paths.npz", "axes": "antenna,user,path"}),
    "rays": (analysed, FILE | {"channel": "rays.csv", "antennas": 16}),
    "umi": (analysed, SMALL | {"channel_model": "umi", "blocks": 4}),
    "cdl": (analysed, SMALL | {"channel_model": "cdl-a", "blocks": 4, "snr_db": 0}),
    "a session": (measured, SMALL | {"samples": 256}),
    "a stream": (streamed, {"axes": "sample,antenna", "samples": 64, "budget_bits": 3}),
    "a front end": (called, {"antennas": 16, "budget_bits": 3}),
    "rows of SNRs": (allocated, {"budget_bits": 3}),
}
SLOW = ("umi", "cdl", "a session", "a stream", "a front end", "rows of SNRs")


@pytest.fixture
def device():
    with served("--device", "model") as server:
        yield server.address


@pytest.fixture(autouse=True)
def _files(rng):
    def normal(*shape):
        return rng.normal(size=(*shape, 2)).view(complex)[..., 0] * rng.lognormal(0, 1.5, shape)

    np.save("h.npy", normal(16, 3)), np.save("other.npy", normal(16, 3))
    np.save("wide.npy", np.hstack([np.load("h.npy"), 30 * np.load("other.npy")[:, :2]]))
    np.save("steps.npy", np.fft.fft(normal(6, 16, 3), axis=1))
    tau = rng.random((3, 4)) * 1e-7
    np.savez("paths.npz", a=normal(16, 3, 4), tau=tau, late=3 * tau)
    np.save("samples.npy", np.fft.fft(normal(6, 1, 16) * normal(6, 64, 16)).reshape(-1, 16))
    rays = np.column_stack([np.arange(9) // 3, -100 * rng.random((4, 9)).T])
    rays[:, 4] = abs(rays[:, 4])
    np.savetxt("rays.csv", rays, delimiter=",", header="user,gain_db,phase_deg,azimuth,delay_ns")


def test_every_setting_is_walked():
    assert CHANGES.keys() == Scenario.model_fields.keys()


@pytest.mark.parametrize("name", [slow(name) if name in SLOW else name for name in USES])
def test_a_change_has_an_effect_or_else_a_warning(name, request):
    if name in ("umi", "cdl"):
        need_sionna()
    job, base = USES[name]
    device = job is not analysed and request.getfixturevalue("device")
    before, silent, false = figures(job(Scenario(**base), device)), [], []
    for key, value in CHANGES.items():
        if getattr(Scenario(**base), key) == value:
            continue
        try:
            with warned() as doubts:
                changed = Scenario(**base | {key: value})
                fits_served = changed.max_bits == 7 and not changed.flawed_comparators
                after = figures(job(changed, device if fits_served else "model"))
        except InputError:
            continue
        is_same = before.shape == after.shape and np.allclose(before, after, 1e-5, 1e-12)
        said = rf"(?<![\w-])(--)?{key.replace('_', '[-_]')}\b(?!-).* no effect"
        said += "|loss are not applied" * key.endswith("loss_db")
        is_said = any(re.search(said, doubt) for doubt in doubts)
        silent += [key] * (is_same and not is_said)
        # Doppler changes how a block is drawn, and a panel's shape sets the antenna count.
        false += [key] * (is_said and not is_same and key not in ("doppler_hz", "array"))
    assert (silent, false) == ([], [])


def test_a_saved_scenario_draws_no_warning():
    for _, settings in (USES["a moving panel"], USES["estimated"], USES["steps"]):
        Path("saved.toml").write_text(Scenario(**settings | {"antennas": 16, "users": 3}).to_toml())
        with warned() as doubts:
            predict(load_scenario("saved.toml"))
        assert doubts == []


def test_a_sweep_warns_of_what_no_point_uses():
    grid = {"allocator": ["fixed", "energy"], "rate_loss": [0.1, 0.2]}
    with warned() as doubts:
        sweep(Scenario(**SMALL), grid, "some", workers=1)
    assert doubts == []
    with warned() as doubts:
        grid = {"comparator_offset_lsb": [0, 4]}
        sweep(Scenario(**SMALL, modulation="16qam"), grid, "none", workers=1)
    assert "comparator_offset_lsb has no effect" in doubts[0]
    assert "bit error rates" in doubts[1]
    assert all("--device" in doubt for doubt in doubts)


def test_a_study_says_what_it_overrides_and_uses_every_part_s_figure():
    given = {"blocks_per_drop": 50, "budget_bits": 5, "lens_loss_db": 1, "hysteresis_db": 3}
    with warned() as doubts:
        study_channels(Scenario(antennas=8, **given), 2)
    assert [doubt.split()[0] for doubt in sorted(doubts)] == ["--blocks-per-drop", "--budget-bits"]
