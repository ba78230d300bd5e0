"""What single users get, users drawn from a file for each drop, and what a rule may ask for."""

import csv
import functools
import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from beambits import InputError, Scenario, predict
from beambits.results.distribution import Distribution
from beambits_sim import FrontEnd, allocate, run, study, sweep
from support import slow, warned

pytestmark = pytest.mark.usefixtures("in_process")
LINK = Scenario(antennas=16, users=4, snr_db=0, channel_model="geometric", combiner="lmmse")


def lines(folder):
    return [json.loads(line) for line in Path(folder, "blocks.jsonl").read_text().splitlines()]


def assert_statistics(result, kind, bps):
    found = result.user_throughput_bps
    wanted = stats.gmean(bps, axis=None), *np.percentile(bps, [5, 50])
    statistics = found.geometric_mean, found.fifth_percentile, found.median
    assert [getattr(each, kind) for each in statistics] == pytest.approx(wanted, rel=1e-3)


def test_the_statistics_are_over_users_and_drops_and_count_a_last_short_drop():
    link = LINK.replace(blocks=43, blocks_per_drop=5, samples=512, power_control=0.9)
    result = run(link, "model", out="r")
    for kind in ("measured", "predicted", "ideal"):
        rates = np.array([line["rates_bps_hz"][kind] for line in lines("r")])
        bps = 1e9 * np.array([rates[at : at + 5].mean(axis=0) for at in range(0, 43, 5)])
        assert_statistics(result, kind, bps)
    assert_statistics(predict(link), "ideal", bps)
    assert predict(link).user_throughput_bps.median.measured is None
    axes = result.plot(Figure().subplots(), "users")
    assert axes.lines[-1].get_xdata()[[0, -1]] == pytest.approx([bps.min() / 1e6, bps.max() / 1e6])


def test_a_file_s_blocks_are_its_drops_and_overheads_count(rng):
    h = rng.normal(size=(7, 8, 3, 2)).view(complex)[..., 0]
    link = Scenario(axes="block,antenna,user", snr_db=0, csi="estimated", samples=256, chains=8)
    result = run(link, "model", channel=h, out="r")
    rates = np.array([line["rates_bps_hz"]["predicted"] for line in lines("r")])
    assert_statistics(result, "predicted", rates * 1e9 * 15 / 16)


def test_a_measured_geometric_mean_is_withheld_where_a_rate_is_lost_in_its_scatter():
    link = LINK.replace(snr_db=-40, blocks=20, blocks_per_drop=1, samples=64)
    mean = run(link, "model").user_throughput_bps.geometric_mean
    assert mean.measured is None and mean.predicted > 0


def test_a_distribution_of_many_numbers_stays_small_and_close(rng):
    numbers, found = rng.lognormal(15, 1, 200_000), Distribution()
    found.add(numbers.tolist())
    assert len(found._bins) < 10_000
    assert found.percentiles([5, 50]) == pytest.approx(np.percentile(numbers, [5, 50]), rel=1e-3)
    assert found.geometric_mean == pytest.approx(stats.gmean(numbers))


def test_a_sweep_has_the_statistics_as_columns_and_draws_them_after_resuming():
    link = LINK.replace(blocks=20, blocks_per_drop=2, blockers=1)
    for _ in range(2):
        points = sweep(link, {"blocker_db": [0, 30]}, "s", workers=1)
    alone = predict(link.replace(blocker_db=30)).user_throughput_bps
    assert points[1]["user_throughput_bps_median_predicted"] == alone.median.predicted
    labels = points.plot(Figure().subplots(), "users").get_legend_handles_labels()[1]
    assert labels == ["blocker_db 0.0", "blocker_db 30.0", "Unquantized"]


def population(rng, users=40):
    """One ray for each user, whose gain tells who it is."""
    gains_db = -100 - 0.5 * np.arange(users)
    rays = np.column_stack(
        [np.arange(users), gains_db, np.zeros(users), rng.uniform(-60, 60, users)]
    )
    np.savetxt("rays.csv", rays, delimiter=",", header="user,gain_db,phase_deg,azimuth_deg")
    return Scenario(channel="rays.csv", antennas=8, pick_users="random", architecture="digital")


def test_each_drop_draws_its_users_from_a_file(rng):
    link = population(rng).replace(users=1, blocks=120, blocks_per_drop=2, samples=8)
    result = run(link, "model", out="r")
    # 20 dBm over a noise of −79 dBm is 99 dB.
    who = [round((-1 - 10 * np.log10(line["beam_snr"][0])) / 0.5) for line in lines("r")]
    assert who[::2] == who[1::2] and set(who) <= set(range(40)) and len(set(who)) > 25
    assert who[0] == predict(link.replace(blocks=2)).channel.picked_users[0]
    assert result.channel.drops == 60 and "in each of 60 drops" in str(result)
    assert_statistics(
        result, "ideal", 1e9 * np.log2(1 + 8 * 10 ** (-0.1 - 0.05 * np.array(who[::2])))
    )


def test_an_array_s_users_are_drawn_too_and_its_blocker_stays(rng):
    np.save("h.npy", (1 + 1j) * np.append(1 + np.arange(9), 100)[None])
    link = Scenario(channel="h.npy", axes="antenna,user", pick_users="random", users=1, blockers=1)
    run(link.replace(snr_db=0, blocks=40, blocks_per_drop=1, samples=8), "model", out="r")
    # Each drop's user is scaled to 0 dB, and the blocker with it.
    sizes = [100 / np.sqrt(line["beam_snr"][0] - 1) for line in lines("r")]
    assert sizes == pytest.approx(np.rint(sizes), abs=1e-3) and set(np.rint(sizes)) == {
        *range(1, 10)
    }


@pytest.mark.slow
@pytest.mark.no_processes
def test_workers_give_the_same_figures_on_a_loaded_population(rng):
    load = {"blockers": 1, "blocker_db": 20, "blocker_duty": 0.5, "activity": 0.7}
    link = population(rng).replace(users=3, blocks=48, blocks_per_drop=4, samples=64, **load)
    link = link.replace(gain_error_db=1, allocator=sticky)
    with warned() as doubts:
        alone, shared = (run(link, "model", workers=count).to_dict() for count in (1, 2))
    del alone["samples_per_s"], shared["samples_per_s"]
    assert alone == shared and doubts == []


def sticky(snr, budget_bits, max_bits, previous_bits):
    return previous_bits % 3 + 1


@pytest.mark.parametrize("settings", [{}, {"waveform": "ofdm", "resource_blocks": 2}])
def test_a_rule_gets_what_it_names(settings):
    seen = []

    def rule(snr, budget_bits, max_bits, cost_w, beams, *, previous_bits, interference, channel):
        seen.append((snr, channel, interference, beams, previous_bits.copy(), cost_w))
        previous_bits += 1  # It is the rule's own copy.
        return previous_bits

    link = LINK.replace(allocator=rule, blockers=2, blocks=4, blocks_per_drop=2, **settings)
    run(link, "model", out="r")
    for line, (snr, channel, interference, beams, _, _) in zip(lines("r"), seen, strict=True):
        subcarriers = 24 if settings else 1
        assert channel.shape == (subcarriers, 8, 4) and interference.shape == (subcarriers, 8, 2)
        assert np.mean(np.abs(channel) ** 2, axis=0) == pytest.approx(snr, rel=1e-3)
        total = snr.sum(axis=1) + np.mean(np.abs(interference) ** 2, axis=0).sum(axis=1)
        assert total == pytest.approx(line["beam_snr"], rel=1e-3)
        assert beams.tolist() == line["beams"]
    assert [each[4].tolist() for each in seen] == [[0] * 8, [1] * 8] * 2  # A drop starts afresh.
    adcs_w = 2 * 494e-15 * link.sample_rate_hz * 2.0 ** np.arange(1, 8)
    assert seen[0][5] == pytest.approx([0, *(16 * 0.01 + 0.04 + adcs_w)])


def test_a_rule_s_channel_is_the_estimate_if_the_receiver_has_only_that():
    seen = []

    def rule(snr, budget_bits, max_bits, channel):
        seen.append(channel[0])
        return np.full(len(snr), 4)

    link = LINK.replace(allocator=rule, csi="estimated", samples=256, blocks=1)
    run(link, "model", out="r", record=True)
    true, estimate = (
        np.fromfile(f"r/{name}.sigmf-data", complex) for name in ("channels", "estimates")
    )
    assert seen[0].ravel() == pytest.approx(estimate) and not np.allclose(estimate, true, atol=0.01)


def test_where_there_is_no_link_a_rule_gets_all_but_the_channel(rng):
    assert allocate(np.ones((3, 2)), Scenario(allocator=sticky), "model").bits[:, 0].tolist() == [
        1,
        2,
        3,
    ]
    samples = rng.normal(size=(64, 16)).view(complex)
    with FrontEnd(Scenario(antennas=8, allocator=sticky), "model") as front_end:
        front_end(samples, bits=[2] * 4)
        assert front_end(samples).bits.tolist() == [3] * 4
    with pytest.raises(InputError, match="only SNRs are known here; use run"):
        allocate(np.ones((3, 2)), Scenario(allocator=lambda a, b, c, channel: 0), "model")


def test_a_rule_keeps_its_own_values_and_an_unknown_parameter_is_refused():
    def rule(snr, budget_bits, max_bits, beams, width=3):
        return np.where(np.arange(len(snr)) < beams, width, 0)

    result = predict(LINK.replace(allocator=functools.partial(rule, beams=2), blocks=1))
    assert result.bit_histogram[:4] == [6, 0, 0, 2]
    with pytest.raises(InputError, match="any of channel, interference, beams"):
        predict(LINK.replace(allocator=lambda snr, budget_bits, max_bits, chanel: 0))


@pytest.mark.parametrize("name", ["energy", slow("staleness"), slow("comparators")])
def test_a_study_takes_blockers_and_load_and_says_what_users_get(name):
    load = Scenario(blockers=1, blocker_db=0, activity=0.5, gain_error_db=1, switch_duration_s=1e-9)
    found = study(name, "s", "model", drops=2, scenario=load, workers=1)
    with Path("s/users.csv").open() as table:
        rows = list(csv.DictReader(table))
    for row in rows:
        predicted, ideal = (
            float(row[f"user_throughput_bps_median_{k}"]) for k in ("predicted", "ideal")
        )
        assert 0 < predicted < 2 * ideal
    assert len(rows) > 6 and found.plot(Figure().subplots(), "users").lines
    assert all(row.get("worst_user_vs_ideal") != 0 for row in found.rows)
