"""Subcarriers, delays and panels as their users save them. Advice is followed, and checked."""

import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from beambits import InputError, InputWarning, Scenario, load_scenario, predict
from beambits_sim import run
from support import advised, warned
from wideband import Link

pytestmark = pytest.mark.usefixtures("in_process")

BAND = {"waveform": "ofdm", "axes": "subcarrier,antenna,user", "subcarrier_spacing_khz": 120}
PATHS = {"waveform": "ofdm", "axes": "antenna,user,path", "resource_blocks": 4}
BINS = np.arange(-24, 24)


@pytest.fixture
def link(rng):
    return Link(rng)


def ideal(link, channel=None, **settings):
    result = predict(Scenario(**link.settings | settings), channel=channel)
    return pytest.approx(result.sum_rate_bps_hz.ideal, rel=1e-3)


def undoubted(link, channel, **settings):
    with warned() as doubts:
        rate = ideal(link, channel, **settings)
    assert doubts == []
    return rate


def not_flat(link, channel, **settings):
    with pytest.warns(InputWarning, match="not flat"):
        return ideal(link, channel, **settings)


def after_advice(link, channel, **settings):
    """The rate once the only error or warning has been heeded, which must leave none."""
    try:
        with warned() as doubts:
            ideal(link, channel, **settings)
        (message,) = doubts
    except InputError as error:
        message = error
    return undoubted(link, channel, **settings | advised(message))


@pytest.mark.parametrize(
    ("users", "pilots", "estimator"), [(2, 2, "sparse"), (6, 1, "sparse"), (6, 2, "least-squares")]
)
def test_times_of_arrival_cost_an_estimator_nothing(users, pilots, estimator, rng):
    link, bins = Link(rng, users=users), np.arange(-90, 90)
    settings = link.settings | BAND | {"csi": "estimated", "pilots": pilots, "estimator": estimator}
    scenario = Scenario(**settings | {"blocks": 2, "budget_bits": 5, "chains": 18})
    on_time = predict(scenario, channel=link.band(bins))
    for late_s in (-100e-9, rng.uniform(0, 7e-6, users)):
        with warned() as doubts:
            late = predict(scenario, channel=link.band(bins, late_s=late_s))
        assert doubts == []
        assert late.estimate_error < 1.2 * on_time.estimate_error
        rate = on_time.sum_rate_bps_hz.predicted
        assert late.sum_rate_bps_hz.predicted == pytest.approx(rate, rel=0.03)


def test_a_conjugated_channel_is_noticed(rng):
    link = Link(rng, paths=12)
    band = link.band(np.arange(-200, 200), late_s=150e-9)
    for channel, expected in ((band, False), (band.conj(), True)):
        with warned() as doubts:
            ideal(link, channel, antenna_order="row,column", **BAND)
        assert ("conjugate" in str(doubts)) == expected


@pytest.mark.parametrize(
    ("late_s", "conjugated"),
    [(0, False), (-65e-9, False), ((600e-9, 1200e-9), False), ((100e-9, 220e-9), True)],
)
def test_timing_is_found(late_s, conjugated, rng):
    """With LMMSE, since an estimate's errors can raise the rate of MRC as well as lower it."""
    link, bins = Link(rng, rows=1, columns=16, users=2, paths=5), np.arange(-132, 132)
    scenario = Scenario(snr_db=0, csi="estimated", combiner="lmmse", blocks=4, **BAND)
    on_time = predict(scenario, channel=link.band(bins)).sum_rate_bps_hz.predicted
    band = link.band(bins, late_s=late_s).astype("c8")
    with warned() as doubts:
        result = predict(scenario, channel=band.conj() if conjugated else band)
    assert result.sum_rate_bps_hz.predicted == pytest.approx(on_time, rel=0.01)
    assert result.estimate_error < 0.02
    assert ["conjugate" in doubt for doubt in doubts] == [True] * conjugated


def test_the_spacing_that_is_taken_is_named(link):
    with warned() as doubts:
        ideal(link, link.band(BINS), waveform="ofdm", axes=BAND["axes"])
    assert "120 kHz is taken; set --subcarrier-spacing-khz" in doubts[0]


@pytest.mark.parametrize(("size", "edge", "gap", "null"), [(64, 28, 1, 0), (128, 58, 2, np.nan)])
def test_null_subcarriers_carry_nothing_and_count_in_no_mean(link, size, edge, gap, null):
    bins = np.arange(size) - size // 2
    used = (abs(bins) >= gap) & (abs(bins) <= edge)
    band = np.where(used[:, None, None], link.band(bins, 312.5e3), null)
    wifi = BAND | {"subcarrier_spacing_khz": 312.5}
    with warned() as doubts:
        result = run(
            Scenario(**link.settings, **wifi, budget_bits=7), "model", channel=band, out="r"
        )
    assert link.rate(band[used]) == pytest.approx(result.sum_rate_bps_hz.ideal, rel=1e-3)
    assert link.rate(band[used]) == pytest.approx(result.sum_rate_bps_hz.measured, rel=0.01)
    assert (result.channel.subcarriers, result.channel.null_subcarriers) == (sum(used), sum(~used))
    assert not [doubt for doubt in doubts if "few samples" not in doubt]
    assert predict(load_scenario("r/scenario.toml")).throughput_bps.predicted == pytest.approx(
        result.throughput_bps.predicted
    )
    assert link.rate(band[used]) == undoubted(link, band[used], **wifi)
    shifted, narrow = np.fft.ifftshift(band, 0), {"axes": BAND["axes"]}
    assert link.rate(band[used]) == after_advice(link, shifted, **wifi)
    centre = link.rate(band[bins == gap])
    assert centre == not_flat(link, band, **narrow)
    assert centre == not_flat(link, shifted, subcarrier_order="fft", **narrow)


def test_an_estimator_minds_the_gap_at_the_carrier(link):
    band = link.band(BINS, 312.5e3, late_s=900e-9) * (abs(BINS) > 1)[:, None, None]
    settings = link.settings | BAND | {"subcarrier_spacing_khz": 312.5, "snr_db": 20}
    scenario = Scenario(**settings, csi="estimated", pilots=3, budget_bits=7)
    assert predict(scenario, channel=band).estimate_error < 0.002


def test_fft_order_is_noticed_by_its_jump_and_then_gives_the_centre(link):
    bins = np.arange(-100, 101)
    shifted = np.fft.ifftshift(band := link.band(bins), 0)
    assert link.rate(band) == after_advice(link, shifted, **BAND)
    narrow = {"axes": BAND["axes"], "subcarrier_order": "fft"}
    assert link.rate(band[bins == 0]) == ideal(link, shifted, **narrow)


@pytest.mark.parametrize(("gain", "delay"), [(0, -1), (np.nan, np.nan), (0, 0)])
def test_a_path_that_misses_some_antennas_reaches_the_rest(link, gain, delay, rng):
    """As from Sionna RT with ``synthetic_array=False``. One path misses every antenna."""
    misses = rng.random(link.a.shape) < 0.2
    misses[:, 2, 3] = True
    a, tau = np.where(misses, gain, link.a), np.where(misses, delay, link.tau + 400e-9)
    tau[~misses] += rng.uniform(0, 2e-10, np.sum(~misses))
    a, tau = a[None, :, :, None, :, None].astype("c8"), tau[None, :, :, None].astype("f4")
    np.savez("rt.npz", a=a, tau=tau)
    link.a = np.where(misses, 0, link.a)
    assert link.rate(link.band(BINS)) == undoubted(link, "rt.npz", variable="a", **PATHS)
    assert link.rate(link.band(BINS)) == ideal(link, (a, tau), **PATHS)
    assert link.rate(link.band([0])) == not_flat(link, "rt.npz", axes=PATHS["axes"])


def test_delays_come_from_anywhere_in_any_unit(link):
    expected = link.rate(link.band(BINS))
    Path("in").mkdir()
    np.save("in/a.npy", link.a), np.save("in/tau.npy", link.tau)
    np.savetxt("in/us.csv", 1e6 * link.tau, delimiter=",")
    scipy.io.savemat("both.mat", {"t": 1e9 * link.tau, "other": np.ones((3, 4))})
    np.savez("s.npz", a=link.a, tau=link.tau), np.savez("ns.npz", a=link.a, tau=1e9 * link.tau)
    assert expected == undoubted(link, "s.npz", variable="a", **PATHS)
    assert expected == after_advice(link, "ns.npz", variable="a", **PATHS)
    assert expected == undoubted(link, "in/a.npy", delays="tau.npy", **PATHS)
    assert expected == ideal(link, link.a, delays="in/tau.npy", **PATHS)
    assert expected == after_advice(link, "in/a.npy", delays="in/us.csv", **PATHS)
    assert expected == after_advice(link, "in/a.npy", delays="both.mat:t", **PATHS)
    assert expected == after_advice(link, "in/a.npy", delays="both.mat", delay_unit="ns", **PATHS)
    parts = ([link.a.real, link.a.imag], link.tau)  # As Sionna RT gives them by default.
    assert expected == ideal(link, parts, **PATHS | {"axes": "iq,antenna,user,path"})
    with pytest.raises(InputError, match=r"tua.npy does not exist"):
        ideal(link, "in/a.npy", delays="tua.npy", **PATHS)
    with pytest.raises(InputError, match="axes named"):
        predict(channel=(link.a, link.tau))


def test_a_run_s_folder_keeps_the_delays_that_python_gave(link):
    run(Scenario(**link.settings, **PATHS), "model", channel=(link.a, link.tau), out="r")
    Path("r").rename("moved")
    again = predict(load_scenario("moved/scenario.toml")).sum_rate_bps_hz.ideal
    assert again == pytest.approx(link.rate(link.band(BINS)), rel=1e-3)


def test_delays_that_fit_two_ways_are_not_guessed(rng):
    """Sionna PHY's batch has as many examples as there are antennas."""
    links = [Link(rng) for _ in range(18)]
    for link in links:  # So that each is at the batch's SNR.
        link.a /= np.sqrt(np.mean(np.abs(link.band(BINS)) ** 2))
    a, tau = np.complex64([link.a for link in links]), np.float32([link.tau for link in links])
    np.savez("phy.npz", a=a[:, None, :, :, None, :, None], tau=tau[:, None])
    settings = PATHS | {"axes": "block,antenna,user,path", "variable": "a", "blocks": 18}
    expected = np.mean([link.rate(link.band(BINS)) for link in links])
    assert expected == after_advice(link, "phy.npz", **settings)


@pytest.mark.parametrize("name", ["zipped.pt", "zipped.npz", "plain.pkl"])
def test_a_pickle_is_refused_unopened(name):
    class Marks:
        def __reduce__(self):
            return Path.touch, (Path("opened").absolute(),)

    Path(name).write_bytes(pickle.dumps(Marks()))
    if "zipped" in name:
        with zipfile.ZipFile(name, "w") as archive:
            archive.writestr("archive/data.pkl", pickle.dumps(Marks()))
    with pytest.raises(InputError, match=r"PyTorch.*\.numpy\(\)"):
        predict(channel=name)
    assert not Path("opened").exists()


def test_a_panel_in_another_order_is_noticed_and_can_be_told(rng):
    link = Link(rng, rows=4, columns=10, users=8, paths=2)
    h, expected = link.a.sum(axis=-1), link.rate(link.band([0]))
    scipy.io.savemat("by_column.mat", {"H": link.by_column(h)})
    assert expected == after_advice(link, "by_column.mat")
    assert expected == ideal(link, h.reshape(4, 10, 8).swapaxes(0, 1), axes="antenna,antenna,user")
    dual = np.stack([h, link.a @ np.exp(2j * np.pi * rng.random(2))])
    own, last = dual.reshape(80, 8), dual.swapaxes(0, 1)
    expected = link.rate(own[None])
    assert expected == undoubted(link, own, polarisations=2)
    assert expected == after_advice(link, last.reshape(80, 8), polarisations=2)
    axes = {"axes": "antenna,antenna,antenna,user"}
    scipy.io.savemat("dual.mat", {"H": last.reshape(4, 10, 2, 8)})
    assert expected == undoubted(link, "dual.mat", polarisations=2, **axes)
    with pytest.raises(InputError, match="give --array 4x10 --polarisations 2"):
        ideal(link, last.reshape(4, 10, 2, 8), array="8x10", **axes)


def test_panels_in_their_own_order_and_noise_get_no_warning(rng):
    with warned() as doubts:
        for users, paths in [(1, 1), (1, 6), (2, 3), (4, 20), (8, 2)] * 8:
            link = Link(rng, 4, 8, users, paths)
            ideal(link, link.a.sum(axis=-1))
            ideal(link, rng.normal(size=(32, 2 * users)).view(complex))
            ideal(link, link.band(BINS, late_s=rng.uniform(0, 1e-6)), **BAND)
    assert doubts == []
