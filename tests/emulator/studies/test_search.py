"""The search, against ``predict`` for every design."""

import itertools
from functools import cache

import numpy as np
import pytest

from beambits import Scenario, predict
from beambits.studies.designs import ReceiverDesign
from beambits.studies.payoff import study_channels
from beambits.studies.search import evaluation
from beambits.studies.search.evaluation import subcarrier_step
from beambits.studies.search.evaluator import Evaluator, StudyContext
from beambits.studies.search.journal import Journal
from beambits.studies.search.search import Goal, Search
from beambits.studies.search.sensitivity import ranges
from beambits.studies.search.space import families

ARCHITECTURES = ["hybrid", "lens", "subarray", "digital"]
SMALL = Scenario(users=2, channel_model="geometric", max_bits=5)
LINKS = {
    "line": SMALL.replace(antennas=8, chains=8, snr_db=5, combiner="lmmse", lens_loss_db=0.3),
    # Under MRC at a high SNR, more chains or bits often give less.
    "mrc": SMALL.replace(antennas=8, users=3, chains=6, snr_db=20, seed=3, phase_shifter_mw=2),
    "panel": SMALL.replace(
        array="2x4", waveform="ofdm", resource_blocks=1, snr_db=10, baseband_pj_per_bit=50
    ),
    "estimated": SMALL.replace(antennas=6, csi="estimated", samples=128, snr_db=5, max_bits=4),
}


def evaluator(scenario, drops=2):
    return Evaluator(study_channels(scenario, drops), StudyContext(map, Journal()))


def searched(scenario, loss):
    own = evaluator(scenario)
    search = Search(own, list(families(own.link, ARCHITECTURES, loss)), loss)
    search.settle([Goal(name, fixed) for name in ARCHITECTURES for fixed in (True, False)])
    return search


@cache
def brute_force(name):
    """Each design's scenario, throughput and power by part."""
    link, found = LINKS[name].replace(blocks=20, blocks_per_drop=10), []
    tiles = {8: ["1x2", "1x4", "1x8"], 6: ["1x2", "1x3", "1x6"]}[link.antennas]
    tiles = ["2x1", "1x2", "2x2", "1x4", "2x4"] if link.array else tiles
    receivers = [
        *(
            {"architecture": a, "chains": n + 1}
            for a in ARCHITECTURES[:2]
            for n in range(link.chains)
        ),
        *({"architecture": "subarray", "subarray": tile} for tile in tiles),
        {"architecture": "digital"},
    ]
    rules = [{"allocator": each} for each in ("fixed", "mmsqe", "rev-mmsqe", "mixed", "optimal")]
    rules += [{"allocator": "energy", "rate_loss": each} for each in (0.01, 0.04, 0.1, 0.2, 0.4)]
    timings = [{}, {"period": 5}, {"switching": "slow"}]
    for receiver, rule, timing in itertools.product(receivers, rules, timings):
        for bits in range(1, link.max_bits + 1):
            result = predict(
                scenario := link.rebuilt(**receiver, **rule, **timing, budget_bits=bits)
            )
            found.append((scenario, result.throughput_bps.predicted, result.power_w))
    return found


@pytest.mark.slow
@pytest.mark.parametrize("name", ["line", "mrc", "panel", "estimated"])
def test_nothing_that_meets_the_target_is_cheaper(name):
    every = brute_force(name)
    most = max(rate for scenario, rate, _ in every if scenario.architecture == "hybrid")
    for loss in (0.03, 0.2):
        search = searched(LINKS[name], loss)
        assert search.reference.throughput_bps > 0.999 * most
        assert len(search.found) < 0.4 * sum(family.size for family in search.space)
        for architecture, fixed in itertools.product(ARCHITECTURES, (True, False)):
            enough = [
                power.total
                for scenario, rate, power in every
                if scenario.architecture == architecture and rate >= search.target_bps
                if scenario.allocator == "fixed" or not fixed
            ]
            best = search.cheapest(Goal(architecture, fixed))
            assert min(enough, default=np.inf) >= 0.98 * (best.power_w if best else np.inf)


def test_a_range_ends_where_another_design_wins_and_no_sooner():
    search, link = searched(LINKS["line"], 0.1), LINKS["line"]
    limits, winner = ranges(search), search.cheapest(Goal())

    def watts(design, **price):
        return predict(design.on(search.evaluator.link).scenario.replace(**price)).power_w.total

    successors = 0
    for key, part in (
        ("lna_mw", "lna"),
        ("phase_shifter_mw", "phase_shifters"),
        ("rf_chain_mw", "rf_chains"),
        ("adc_fj_per_step", "adc"),
    ):
        for value, successor in limits[key]:
            own = watts(winner.design, **{key: value or 1e-9})
            least = min(
                power.total + getattr(power, part) * (value / getattr(link, key) - 1)
                for _, rate, power in brute_force("line")
                if rate >= search.target_bps
            )
            assert least > 0.975 * own
            if successor:
                successors += 1
                assert watts(successor.design, **{key: value}) == pytest.approx(0.99 * own)
    assert successors >= 3


@pytest.mark.parametrize(
    "link",
    [
        {"hysteresis_db": 3, "interfering_cells": 1, "combiner": "lmmse"},
        {"channel_model": "geometric", "combiner": "zf", "lna_mw": 0, "baseband_pj_per_bit": 9},
        {"waveform": "ofdm", "resource_blocks": 2, "fair": True},
        {"waveform": "ofdm", "resource_blocks": 2, "delay_spread_ns": 500},
        {"csi": "estimated", "samples": 256},
    ],
)
def test_a_design_s_figures_are_those_of_predict(link):
    own = evaluator(Scenario(antennas=16, users=2, snr_db=5, **link))
    designs = [
        ReceiverDesign("energy", 5, 3, "block", 5, 0.1, "lens", None),
        ReceiverDesign("mmsqe", 7, 2, "block", 1, None, "hybrid", None),
        ReceiverDesign("mixed", 4, 6, "slow", 1, None, "subarray", "1x4"),
    ]
    for design, found in zip(designs, own.evaluate(designs), strict=True):
        result = predict(design.on(own.link).scenario)
        assert found.throughput_bps == pytest.approx(result.throughput_bps.predicted, rel=1e-5)
        assert found.power_w == pytest.approx(result.power_w.total)


@pytest.mark.parametrize("spread_ns", [30, 300])
def test_a_sample_of_the_subcarriers_gives_the_share_that_a_design_keeps(spread_ns):
    own = evaluator(Scenario(array="4x4", waveform="ofdm", snr_db=5, delay_spread_ns=spread_ns), 4)
    full = ReceiverDesign("fixed", 8, 7, "block", 1, None, "hybrid", None)
    designs = full, full._replace(chains=16, budget_bits=2, architecture="digital")
    sampled = [each.throughput_bps for each in own.evaluate(designs)]
    exact = [predict(each.on(own.link).scenario).throughput_bps.predicted for each in designs]
    assert subcarrier_step(own.link.scenario) > 10
    assert sampled[1] / sampled[0] == pytest.approx(exact[1] / exact[0], rel=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("timing", [("slow", 1), ("block", 5), ("block", 1)])
def test_two_blocks_of_a_drop_give_the_share_that_a_design_keeps(timing, monkeypatch):
    monkeypatch.setattr(evaluation, "_MOST_KEPT_VALUES", 1)
    link = Scenario(array="4x8", waveform="ofdm", resource_blocks=4, snr_db=-5, csi="estimated")
    link = link.replace(paths_per_antenna=0.6, delay_spread_ns=100)  # As rich as a street cell.
    own, full = evaluator(link, 16), ReceiverDesign("fixed", 16, 6, *timing, None, "hybrid", None)
    designs = full, full._replace(allocator="energy", budget_bits=3, rate_loss=0.05)
    most, other = own.evaluate(designs)
    exact = [predict(each.on(own.link).scenario) for each in designs]
    kept = exact[1].throughput_bps.predicted / exact[0].throughput_bps.predicted
    assert evaluation.blocks_taken(own.link.scenario) == 2
    assert other.throughput_over(most).value == pytest.approx(kept, rel=0.01)
    assert other.power_w == pytest.approx(exact[1].power_w.total, rel=0.03)
