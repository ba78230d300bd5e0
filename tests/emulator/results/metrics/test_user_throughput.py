"""The throughputs of single users, against statistics that are computed apart."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from beambits import Scenario, predict
from beambits.results.distribution import Distribution
from beambits_sim import run, study, sweep
from support import slow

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
    assert mean.measured is None
    assert mean.predicted > 0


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
    assert len(rows) > 6
    assert found.plot(Figure().subplots(), "users").lines
    assert all(row.get("worst_user_vs_ideal") != 0 for row in found.rows)
