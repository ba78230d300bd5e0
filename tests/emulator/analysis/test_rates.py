"""No scenario's throughput passes what physics allows."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beambits import Scenario, load_scenario, predict
from beambits.base.qam import carried
from beambits.baseband.modulation import complex_normal, draw_symbols
from beambits.plan.channels import open_channels
from beambits.plan.device import RunningDevice
from beambits.plan.hello import hello_for
from beambits.plan.plan import LinkPlan
from beambits.session.measurement import measure
from beambits_sim import Device

BITS = {"qpsk": 2, "16qam": 4, "64qam": 6, "gaussian": np.inf}
LINKS = st.fixed_dictionaries(
    {
        "antennas": st.sampled_from([1, 4, 16]),
        "users": st.integers(1, 4),
        "architecture": st.sampled_from(["hybrid", "lens", "digital"]),
        "modulation": st.sampled_from(list(BITS)),
        "allocator": st.sampled_from(["fixed", "rev-mmsqe", "energy"]),
        "budget_bits": st.sampled_from([1, 1, 2, 6]),
        "combiner": st.sampled_from(["mrc", "zf", "lmmse"]),
        "channel_model": st.just("geometric"),
        "csi": st.sampled_from(["known", "estimated"]),
        "snr_db": st.integers(-10, 40),
        "seed": st.integers(0, 999),
    }
)
WAVEFORMS = st.sampled_from([{"samples": 4096}, {"waveform": "ofdm", "resource_blocks": 4}])


@pytest.fixture(scope="module")
def endpoint():
    with Device("model").started(hello_for(Scenario())) as started:
        yield started


@pytest.mark.parametrize("name", ["qpsk", "16qam", "64qam"])
@pytest.mark.parametrize("snr", [0.1, 3, 30, 300])
def test_a_constellation_carries_its_mutual_information(name, snr, rng):
    sent, noise = np.sqrt(snr) * draw_symbols(rng, name, (40_000,)), complex_normal(rng, (40_000,))
    distances = np.abs((sent + noise)[:, None] - np.unique(sent)) ** 2
    doubt = np.log2(np.exp(np.abs(noise[:, None]) ** 2 - distances).sum(axis=1)).mean()
    assert carried(name, np.log2(1 + snr)) == pytest.approx(BITS[name] - doubt, abs=0.02)


@settings(max_examples=60)
@given(LINKS, WAVEFORMS)
def test_throughput_is_within_the_constellation_the_adcs_and_the_best_receiver(
    endpoint, link, waveform
):
    scenario = Scenario(blocks=2, blocks_per_drop=1, **link, **waveform)
    result = measure(LinkPlan.of(open_channels(scenario), RunningDevice(endpoint)))
    symbols_per_s = (
        scenario.lengths.data_symbols / scenario.lengths.block_samples(1) * scenario.sample_rate_hz
    )
    best = predict(scenario.replace(combiner="lmmse", csi="known", chains=scenario.antennas))
    bits = np.arange(8) @ result.bit_histogram / 2, scenario.chains * scenario.budget_bits
    for kind, throughput in vars(result.throughput_bps).items():
        scatter = 0.02 if kind == "measured" else 1e-6
        most = min(scenario.users * BITS[scenario.modulation], best.sum_rate_bps_hz.ideal + scatter)
        assert 0 <= throughput <= 1.000001 * most * symbols_per_s
        assert throughput <= 2 * bits[kind == "fixed"] * scenario.sample_rate_hz
        assert getattr(result.energy_efficiency_bit_j, kind) <= throughput / 0.2


def test_one_bit_adcs_that_slice_qpsk_do_not_beat_fine_ones(endpoint):
    link = {"antennas": 16, "chains": 16, "users": 1, "modulation": "qpsk", "allocator": "fixed"}
    for snr_db in (-3, 10):
        scenario = Scenario(**link, channel_model="geometric", snr_db=snr_db, blocks=6)
        coarse = measure(
            LinkPlan.of(open_channels(scenario.replace(budget_bits=1)), RunningDevice(endpoint))
        )
        fine = predict(scenario.replace(budget_bits=7)).throughput_bps.predicted
        assert coarse.throughput_bps.measured <= 1.001 * fine <= 2.002e9
    assert fine == pytest.approx(2e9, rel=0.01)
    assert coarse.sum_rate_bps_hz.measured > 3  # It keeps its meaning, beyond QPSK's 2 bits.


def test_each_subcarrier_is_held_to_the_constellation():
    channel = np.array([1e3, 1e-6] * 6)[:, None, None] * np.exp(1j * np.ones((12, 2, 1)))
    link = {"waveform": "ofdm", "axes": "subcarrier,antenna,user", "snr_db": 40, "blocks": 1}
    scenario = Scenario(**link, allocator="fixed", budget_bits=7)
    gaussian, qpsk = (
        predict(scenario.replace(modulation=m), channel=channel) for m in ("gaussian", "qpsk")
    )
    symbols_per_s = gaussian.throughput_bps.predicted / gaussian.sum_rate_bps_hz.predicted
    assert qpsk.throughput_bps.predicted == pytest.approx(symbols_per_s)  # 2 bits on half of them.
    assert qpsk.sum_rate_bps_hz == gaussian.sum_rate_bps_hz


@pytest.mark.parametrize(("spacing_khz", "correlation"), [(15, -0.055), (120, 0.975), (960, 1)])
def test_doppler_follows_the_slots(spacing_khz, correlation, tmp_path):
    link = {"waveform": "ofdm", "resource_blocks": 11, "subcarrier_spacing_khz": spacing_khz}
    scenario = Scenario(antennas=16, users=4, doppler_hz=400, blocks=100, **link)
    scenario = scenario.replace(paths_per_antenna=1, power_control=1)
    gains = np.array([block.matrix[0] for block in open_channels(scenario)])
    found = np.vdot(gains[:-1], gains[1:]).real / np.vdot(gains, gains).real * 100 / 99
    assert found == pytest.approx(correlation, abs=0.04)
    saved = scenario.replace(block_duration_s=125e-6).to_toml()
    (file := tmp_path / "s.toml").write_text(saved)
    assert load_scenario(file).block_s == 125e-6
    file.write_text(saved.replace('architecture = "hybrid"\n', ""))  # As a6fc1bb saved it.
    assert load_scenario(file).block_s == pytest.approx(15e-3 / spacing_khz)
