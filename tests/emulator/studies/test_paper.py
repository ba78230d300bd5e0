"""The Monte Carlo, against values computed independently from the paper's equations."""

import numpy as np
import pytest
import scipy

from beambits.results.ratio_estimate import RatioEstimate
from beambits.studies import paper_figures
from beambits.studies.paper_claims import bit_shares, energy_gain
from beambits.studies.paper_figures import FINE, FIXED, MMSQE, REV, SLOW, PaperFigures, series


@pytest.fixture(scope="module")
def figures():
    """5,000 drops, at the paper's own size and power only."""
    only = {
        "ANTENNAS": (256,),
        "SCALING_ANTENNAS": (256,),
        "POWERS_DBM": (20,),
        "LOW_POWERS_DBM": (),
    }
    with pytest.MonkeyPatch.context() as patch:
        for name, values in (only | {"BUDGETS": (1, 2, 3, 4)}).items():
            patch.setattr(paper_figures, name, values)
        figures = PaperFigures()
        assert list(figures.simulate(5000, seed=0))[-1] == 5000
    return figures


def test_shares_rates_and_efficiency(figures):
    shares = [
        [42.2, 27.9, 24.2, 5.6, 0.2, 0, 0],
        [27.2, 17.6, 28.4, 22.6, 4.2, 0.1, 0],
        [19.9, 7.7, 17.8, 28.5, 22.2, 3.9, 0.1],
    ]
    np.testing.assert_allclose(bit_shares(figures), shares, atol=1)
    assert 0.18 <= energy_gain(figures) <= 0.22

    rates = {1: (0.636, 0.818, 0.843), 2: (0.832, 0.885, 0.894), 4: (0.915, 0.919, 0.920)}
    chart, unquantized = figures.by_budget, figures.by_budget.value(FINE, 1)
    for budget, expected in rates.items():
        ours = [chart.value(name, budget) / unquantized for name in (FIXED, SLOW, REV)]
        np.testing.assert_allclose(ours, np.divide(expected, 0.922), rtol=0.01)
    for budget, expected in ((1, 0.637), (2, 0.833)):
        ours = figures.by_power.value(series(MMSQE, budget), 20) / unquantized
        assert ours == pytest.approx(expected / 0.922, rel=0.01)


def test_confidence_intervals_cover_the_truth_95_times_in_100(rng):
    covered = 0
    for _ in range(2000):
        over, estimate = rng.uniform(1, 3, 200), RatioEstimate()
        for part in np.split(np.arange(200), 4):
            estimate.add(3 * over[part] + rng.normal(size=50), over[part])
        covered += abs(estimate.value - 3) < estimate.margin
    assert covered / 2000 == pytest.approx(0.95, abs=0.015)


def test_a_margin_from_few_drops_is_student_s(rng):
    values, estimate = rng.random(4), RatioEstimate()
    estimate.add(values)
    low, high = scipy.stats.ttest_1samp(values, 0).confidence_interval()
    assert estimate.margin == pytest.approx((high - low) / 2)
