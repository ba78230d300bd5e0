"""Blockers, changing load and gain errors, against closed forms and direct simulation."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

from beambits import InputError, Scenario, predict
from beambits.baseband.receiver import Receiver
from beambits.frontend.clipping import driven
from beambits_sim import replay, run
from by_hand import LENS, STEPS, beams, blocked, gaussian, predicted_rates, quantize
from support import need_device, slow, warned

pytestmark = pytest.mark.usefixtures("in_process")

BLOCKED = {
    "axes": "antenna,user,block",
    "array": "4x8",
    "snr_db": 0,
    "combiner": "lmmse",
    "max_bits": 8,
    "blockers": 1,
    "allocator": "fixed",
}
LINK = {"antennas": 16, "users": 3, "snr_db": 0, "channel_model": "geometric", "combiner": "lmmse"}
WAVEFORMS = {"narrowband": {"samples": 2048}, "ofdm": {"waveform": "ofdm", "resource_blocks": 8}}


def lines(folder):
    return [json.loads(line) for line in Path(folder, "blocks.jsonl").read_text().splitlines()]


@pytest.mark.slow
@pytest.mark.parametrize("architecture", ["digital", "lens"])
def test_a_file_s_blocker_gives_the_rates_that_were_computed_apart(architecture, rng):
    h = blocked(rng)
    np.save("h.npy", h.transpose(1, 2, 0).astype("c8"))
    heard = h if architecture == "digital" else LENS * beams(h, (4, 8))
    rates = [predicted_rates(heard, bits)[:, :4].sum(axis=1).mean() for bits in (4, 8)]
    link = Scenario(channel="h.npy", architecture=architecture, chains=32, **BLOCKED)
    for bits, rate in zip((4, 8), rates, strict=True):
        predicted = predict(link.replace(budget_bits=bits))
        assert predicted.sum_rate_bps_hz.predicted == pytest.approx(rate, rel=0.001)
    assert (predicted.channel.users, predicted.channel.blockers) == (4, 1)
    result = run(link.replace(budget_bits=8, samples=256), need_device("verilator"))
    assert result.passed
    assert result.sum_rate_bps_hz.measured == pytest.approx(rates[1], rel=0.02)


@pytest.mark.parametrize("bits", [2, 5])
def test_an_adjacent_blocker_on_one_antenna_meets_its_closed_form(bits):
    """SINR = S / (1 + (1 + S + B) β / (1 − β)); with OFDM, S and B fill only their share."""
    beta = {2: 0.1188, 5: 0.003490}[bits]  # Max, 1960, Table II.
    signal, blocker = 100, 10**2.5
    link = Scenario(
        snr_db=20, blockers=1, blocker_db=25, blocker_band="adjacent", allocator="fixed", blocks=4
    ).replace(architecture="digital", budget_bits=bits)
    channel = np.array([[1 + 1j, 1j]])

    def rate(occupancy):
        return np.log2(1 + signal / (1 + (1 + occupancy * (signal + blocker)) * beta / (1 - beta)))

    narrow = run(link.replace(samples=16384), need_device("verilator"), channel=channel)
    assert narrow.passed
    assert narrow.sum_rate_bps_hz.ideal == pytest.approx(np.log2(101))
    assert narrow.sum_rate_bps_hz.predicted == pytest.approx(rate(1), rel=1e-3)
    assert narrow.sum_rate_bps_hz.measured == pytest.approx(rate(1), rel=0.015)
    wide = run(link.replace(waveform="ofdm"), "model", channel=channel).sum_rate_bps_hz
    assert wide.predicted == pytest.approx(rate(792 / 1024), rel=1e-3)
    if bits == 5:  # At 2 bits the distortion is not white.
        assert wide.measured == pytest.approx(rate(792 / 1024), rel=0.02)


def test_an_adjacent_blocker_on_an_array_matches_a_direct_simulation(rng):
    """The blocker is filtered out by regression on its own waveform."""
    h, bits, n = gaussian(rng, 8, 3) * [1, 1, 20], 5, 200_000
    link = Scenario(architecture="digital", allocator="fixed", budget_bits=bits, snr_db=0, blocks=4)
    link = link.replace(blockers=1, blocker_band="adjacent", samples=16384)
    result = run(link, "model", channel=h).sum_rate_bps_hz

    h = h / np.sqrt(np.mean(np.abs(h[:, :2]) ** 2))
    sent = gaussian(rng, n, 3)
    step = STEPS[bits] * np.sqrt((1 + np.sum(np.abs(h) ** 2, axis=1)) / 2)
    y = sent @ h.T + gaussian(rng, n, 8)
    y = quantize(y.real, step, bits) + 1j * quantize(y.imag, step, bits)
    y -= sent[:, 2:] @ np.linalg.lstsq(sent[:, 2:], y)[0]
    combined = y @ h[:, :2].conj()
    gain = np.mean(combined * sent[:, :2].conj(), axis=0)
    rate = np.log2(1 + np.abs(gain) ** 2 / np.var(combined - gain * sent[:, :2], axis=0)).sum()
    assert result.measured == pytest.approx(rate, rel=0.015)
    assert result.predicted == pytest.approx(rate, rel=0.05)
    assert rate < 0.8 * result.ideal


@pytest.mark.parametrize(("bits", "error_db"), [(1, 5), (3, 6), (3, -9), (5, 4.03)])
def test_the_gain_and_distortion_of_a_misdriven_adc_match_their_integrals(bits, error_db):
    step, edges = STEPS[bits] / 10 ** (error_db / 20), np.arange(-(2**bits) // 2, 2**bits // 2)

    def mean(function):
        value = lambda x: function(x) * stats.norm.pdf(x)  # noqa: E731
        return integrate.quad(value, -12, 12, points=edges * step, limit=200)[0]

    gain = mean(lambda x: x * quantize(x, step, bits))
    distortion = mean(lambda x: quantize(x, step, bits) ** 2) - gain**2
    found = np.ravel(driven("uniform", np.array([bits]), np.array([error_db])))
    assert found == pytest.approx([gain, distortion], rel=2e-3)


def test_gain_errors_are_drawn_for_each_chain_and_allocation_and_clip_as_predicted(rng):
    link = Scenario(allocator="fixed", budget_bits=4, snr_db=25, gain_error_db=6, period=2)
    link = link.replace(architecture="digital", blocks=24, samples=8192)
    result = run(link, need_device("verilator"), channel=np.array([[1 + 1j]]), out="r")
    errors = np.ravel([line["gain_error_db"] for line in lines("r")])
    assert result.passed
    assert (errors[::2] == errors[1::2]).all()
    assert 3 < errors.std() < 9

    sent, direct = 10**1.25 * gaussian(rng, 100_000), []
    y = sent + gaussian(rng, 100_000)
    for error_db in errors[::2]:
        step = STEPS[4] * y.real.std() / 10 ** (error_db / 20)
        z = quantize(y.real, step, 4) + 1j * quantize(y.imag, step, 4)
        direct.append(-np.log2(1 - abs(np.corrcoef(z, sent)[0, 1]) ** 2))
    rates = result.sum_rate_bps_hz
    assert [rates.measured, rates.predicted] == pytest.approx([np.mean(direct)] * 2, rel=0.01)
    exact = predict(link.replace(gain_error_db=0, period=1), channel=np.array([[1 + 1j]]))
    assert rates.predicted < 0.9 * exact.sum_rate_bps_hz.predicted


@pytest.mark.parametrize(
    ("architecture", "waveform", "csi", "band"),
    [  # Every kind of link meets two architectures, and every architecture four kinds.
        case(architecture, *link)
        for at, link in enumerate(product(WAVEFORMS, ["known", "estimated"], ["in", "adjacent"]))
        for case, architecture in (
            (pytest.param, ["hybrid", "subarray"][at.bit_count() % 2]),
            (slow, ["lens", "digital"][at.bit_count() % 2]),
        )
    ],
)
def test_a_loaded_link_is_measured_as_predicted_and_replays(architecture, waveform, csi, band):
    load = {"blockers": 2, "blocker_db": 15, "blocker_duty": 0.5, "activity": 0.6}
    link = Scenario(**LINK, **WAVEFORMS[waveform], **load, architecture=architecture, csi=csi)
    link = link.replace(blocker_band=band, gain_error_db=1, budget_bits=6, blocks=6)
    link = link.replace(blocks_per_drop=2, modulation="qpsk")
    result = run(link, "model", out="r", record=True)
    rates = result.sum_rate_bps_hz
    assert result.passed
    assert rates.measured == pytest.approx(rates.predicted, rel=0.04)
    assert predict(link).sum_rate_bps_hz.predicted == pytest.approx(rates.predicted, rel=1e-5)
    again = replay("r", "model")
    assert again.passed
    assert vars(again.sum_rate_bps_hz) == pytest.approx(vars(rates), rel=1e-4)
    assert vars(again.user_throughput_bps.median) == pytest.approx(
        vars(result.user_throughput_bps.median), rel=1e-4
    )


@pytest.mark.slow
@pytest.mark.no_processes
def test_a_drawn_blocker_has_its_power_comes_and_goes_and_leaves_the_users_as_they_were():
    calm = Scenario(**LINK | {"architecture": "digital"}, blocks=200, samples=4, blocks_per_drop=5)
    run(calm, "model", out="calm")
    run(calm.replace(blockers=1, blocker_db=17, blocker_duty=0.25), "model", out="blocked")
    added = np.subtract(*([line["beam_snr"] for line in lines(at)] for at in ("blocked", "calm")))
    is_on = added[:, 0] > 1
    assert added[is_on] == pytest.approx(10**1.7, rel=1e-4)
    assert not added[~is_on].any()
    assert stats.binomtest(is_on.sum(), 200, 0.25).pvalue > 0.01


def test_the_sparse_model_s_blocker_is_the_same_wave_behind_every_architecture():
    link = Scenario(antennas=16, users=2, snr_db=0, blockers=1, combiner="lmmse", sparse_beams=16)
    rates = [
        predict(link.rebuilt(name, chains=16, blocks=3)).sum_rate_bps_hz.ideal
        for name in ("hybrid", "digital")
    ]
    assert rates[0] == pytest.approx(rates[1])


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize("architecture", ["hybrid", "digital"])
def test_lmmse_nulls_a_blocker_from_its_estimate(architecture, waveform):
    link = Scenario(**LINK, **WAVEFORMS[waveform], architecture=architecture, allocator="fixed")
    link = link.replace(budget_bits=7, blockers=1, blocker_db=20, blocks=8, blocks_per_drop=2)

    def rate(**changes):
        return predict(link.replace(**changes)).sum_rate_bps_hz.predicted

    estimated = rate(csi="estimated")
    assert 0.7 * rate() < estimated < rate()
    assert estimated > 2 * rate(combiner="mrc")


@pytest.mark.parametrize("band", ["in", "adjacent"])
@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_nothing_true_of_a_blocker_reaches_a_receiver_that_estimates(monkeypatch, waveform, band):
    """Given another link's pilots, it decides as it did there, whatever its own blockers are."""
    heard, seen, choose = [], [], Receiver.choose

    def rule(snr, budget_bits, max_bits, channel, interference, beams):
        seen.append([snr, channel, interference, beams])
        return np.full(len(snr), 6)

    def listen(self, sounding, *rest):
        heard.append(sounding)
        return choose(self, heard[0], *rest)

    monkeypatch.setattr(Receiver, "choose", listen)
    link = Scenario(**LINK, **WAVEFORMS[waveform], csi="estimated", blocks=1, allocator=rule)
    link = link.replace(blocker_band=band, budget_bits=6)
    for blockers, level_db in ((1, 20), (3, 35)):
        with monkeypatch.context() as patch:
            patch.setattr("beambits.session.engine.rival_predictions", lambda _: iter(()))
            predict(link.replace(blockers=blockers, blocker_db=level_db))
    assert not np.allclose(heard[0][0].power, heard[1][0].power)
    assert set(vars(heard[0][0])) == {"beams", "bits", "power", "levels", "prefixes"}
    for first, second in zip(*seen, strict=True):
        np.testing.assert_array_equal(first, second)
    assert np.sum(np.abs(seen[0][2][0]) ** 2) > 100  # It has found the blocker by itself.


@pytest.mark.parametrize("csi", ["known", "estimated"])
def test_silent_users_count_in_no_statistic(csi):
    link = Scenario(**LINK, activity=0.5, blocks=120, blocks_per_drop=2, samples=128, csi=csi)
    result = run(link.replace(modulation="qpsk", budget_bits=5), "model", out="r")
    active = np.array([line["active"] for line in lines("r")])
    assert (active[::2] == active[1::2]).all()
    assert active.any(axis=1).all()
    assert 0.42 < active.mean() < 0.66

    def counted(pick):
        return np.ma.array([pick(line) for line in lines("r")], mask=~active)

    rates = counted(lambda line: line["rates_bps_hz"]["predicted"])
    assert not rates.data[~active].any()
    assert [each.predicted for each in result.user_rates_bps_hz] == pytest.approx(
        rates.mean(0).data
    )
    assert result.sum_rate_bps_hz.predicted == pytest.approx(rates.sum(axis=1).mean())
    errors = counted(lambda line: line["bit_errors"])
    assert result.mean_bit_error_rate.measured == pytest.approx(errors.mean())
    predicted = counted(lambda line: line["error_rates"]["predicted"]).mean()
    assert result.mean_bit_error_rate.predicted == pytest.approx(predicted)
    evm = 100 * np.sqrt(counted(lambda line: line["evm_squared"]).mean(axis=0))
    assert result.evm_percent == pytest.approx(evm.data)
    assert result.user_throughput_bps.fifth_percentile.predicted > 0


def test_a_user_that_never_sends_has_no_rate():
    link = Scenario(**LINK, activity=0.01, blocks=2, modulation="qpsk")
    result = run(link, "model", out="r")
    stored = json.loads(Path("r/run.json").read_text())["result"]["user_rates_bps_hz"]
    assert sorted(user["predicted"] is None for user in stored) == [False, True, True]
    assert np.isfinite(result.rows[0]["evm_percent"])


@pytest.mark.slow
@pytest.mark.no_processes
def test_a_file_s_blocker_keeps_its_own_gains_unless_told_otherwise(rng):
    h = gaussian(rng, 8, 3, 4) * [[1], [1], [10]]
    h[:, 2, 1:] = 0
    link = Scenario(axes="antenna,user,block", snr_db=3, blockers=1, architecture="digital")
    users = np.sum(np.abs(h[:, :2]) ** 2, axis=1).T
    scale = 10**0.3 / np.mean(np.abs(h[:, :2]) ** 2)
    own = scale * np.mean(np.abs(h[:, 2, 0]) ** 2)
    for name, changes, level in (("own", {}, own), ("given", {"blocker_db": 20}, 100)):
        run(link.replace(samples=4, **changes), "model", channel=h, out=name)
        added = np.array([line["beam_snr"] for line in lines(name)]) - scale * users
        assert added.mean(axis=1) == pytest.approx([level, 0, 0, 0], rel=1e-4, abs=1e-4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"blockers": -1}, "blockers cannot be -1"),
        ({"blocker_duty": 25}, "blocker_duty cannot be 25"),
        ({"blocker_band": "adjacnt"}, "did you mean 'adjacent'"),
        ({"activity": 0}, "activity cannot be 0"),
        ({"gain_error_db": -1}, "gain_error_db cannot be -1"),
        ({"switch_duration_s": 5}, "switch_duration_s cannot be 5"),
        ({"blockers": 3}, "leave no user; lower --blockers"),
        ({"blockers": 1, "pick_users": "2"}, "has users 0 to 1"),
        ({"blockers": 1, "users": 3}, "has 2 users beside its blockers"),
        ({"blockers": 1, "csi": "estimated", "pilots": 2}, "raise --pilots"),
    ],
)
def test_bad_values_get_a_cause_and_a_remedy(rng, settings, message):
    with pytest.raises(InputError, match=message):
        predict(Scenario(snr_db=0, **settings), channel=gaussian(rng, 8, 3))


def test_a_blocker_s_settings_say_when_there_is_none():
    with warned() as doubts:
        predict(Scenario(**LINK, blocker_db=40, blocks=1))
    assert doubts == ["--blocker-db has no effect: there are none; add --blockers 1"]
