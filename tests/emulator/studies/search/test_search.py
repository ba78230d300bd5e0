"""The search, against trying every design and every allocation, and against reference values."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import scipy

from beambits import InputWarning, Scenario, predict
from beambits.analysis.rates import user_rates
from beambits.channels.block import BlockChannel
from beambits.plan.stated import stated_by
from beambits.studies.designs import IN_CORE, RUNGS, Goal, ReceiverDesign
from beambits.studies.payoff_link import study_channels
from beambits.studies.search import evaluation
from beambits.studies.search.evaluation import subcarrier_step
from beambits.studies.search.evaluator import Evaluator, StudyContext
from beambits.studies.search.journal import Journal
from beambits.studies.search.search import Requirement, Search
from beambits.studies.search.sensitivity import ranges
from beambits.studies.search.space import families
from by_hand import LENS, beams, blocked, ladder_w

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


def searched(scenario, requirement, architectures=ARCHITECTURES, drops=2):
    link = study_channels(scenario, None if scenario.channel else drops)
    if requirement.measure != "throughput":
        link = replace(link, scenario=link.scenario.replace(fair=True))
    own = Evaluator(link, StudyContext(map, Journal()))
    return Search(
        own,
        list(families(link, architectures, chain_limit=stated_by(link.scenario).chains)),
        requirement,
    )


def least_of_one_width(search, architecture, rung):
    """The rung's least power without fixed ADCs of two widths, which the references lack."""
    found = search.admitted(Goal(architecture, rung))
    return min(each.power_w for each in found if not each.design.coarse_bits)


def least_power(scores, watts, target):
    """The least mean power at which the mean score is ``target``, choosing one column a row."""
    rows, columns = scores.shape
    one_each = scipy.sparse.kron(scipy.sparse.eye(rows), np.ones(columns))
    constraints = [
        scipy.optimize.LinearConstraint(one_each, 1, 1),
        scipy.optimize.LinearConstraint(scores.ravel() / rows, target),
    ]
    costs = np.tile(watts, rows) / rows
    found = scipy.optimize.milp(costs, constraints=constraints, integrality=np.ones_like(costs))
    return found.fun if found.success else np.inf


@pytest.mark.parametrize(
    ("architecture", "link", "measure"),
    [
        ("lens", {"combiner": "lmmse", "blockers": 1, "blocker_duty": 0.3}, "throughput"),
        ("hybrid", {"combiner": "mrc", "phase_shifter_mw": 1}, "throughput"),
        ("digital", {"combiner": "zf"}, "throughput"),
        ("lens", {"combiner": "lmmse"}, "geometric-mean"),
    ],
)
def test_each_rung_is_within_2_percent_of_trying_every_allocation(architecture, link, measure, rng):
    """Six chains of 0 to 3 bits, whose ADCs are made costly enough to matter."""
    gains = rng.normal(size=(24, 6, 3, 2)).view(complex)[..., 0] * rng.exponential(size=(24, 6, 3))
    gains = gains * [1, 1, 3] if "blockers" in link else gains[..., :2]
    np.save("h.npy", gains if architecture == "digital" else np.fft.fft(gains, axis=1))
    scenario = Scenario(channel="h.npy", axes="block,antenna,user", snr_db=0, max_bits=3, **link)
    scenario = scenario.replace(adc_fj_per_step=4000, switch_on_mw=0, switch_off_mw=0)
    every_beam = {} if architecture == "digital" else {"chains": 6}
    scenario = scenario.rebuilt(architecture, **every_beam)
    search = searched(scenario, Requirement(0.15, measure), [architecture])

    channels = search.evaluator.link
    scenario, every = channels.scenario, np.array(list(itertools.product(range(4), repeat=6)))
    stacks = (BlockChannel.stack([block] * len(every)) for block in channels)
    rates = np.array([user_rates(scenario, stack, every)[0] for stack in stacks])
    scores, target = rates.sum(axis=2), search.target.bps / scenario.bandwidth_hz
    if measure != "throughput":
        scores, target = np.log(rates + 1e-9).mean(axis=2), np.log(target)
    watts = scenario.power_model.parts_w(every, (0, 0), 1)["total"]
    on, most = np.count_nonzero(every, axis=1), every.max(axis=1)
    is_one_width = every.sum(axis=1) == on * most

    def best(allowed):
        """Of the allocations of equal power, only the one of the best score can be needed."""
        levels = np.unique(watts[allowed].round(9))
        tops = [scores[:, allowed & np.isclose(watts, each)].max(axis=1) for each in levels]
        return least_power(np.transpose(tops), levels, target)

    def fixed(count, bits):
        if architecture != "digital":
            return best(is_one_width & (on == count) & (most == bits))
        (at,) = np.flatnonzero((every == bits * (np.arange(6) < count)).all(axis=1))
        built = scenario.rebuilt(
            "digital", antennas_used=count, allocator="fixed", budget_bits=bits
        )
        return predict(built).power_w.total if scores[:, at].mean() >= target else np.inf

    least = {
        "fixed": min(fixed(count, bits) for count in range(1, 7) for bits in (1, 2, 3)),
        "gating": min(best(is_one_width & np.isin(most, (0, bits))) for bits in (1, 2, 3)),
        "width": best(is_one_width),
        "chains": best(on >= 0),
    }
    for rung in RUNGS:
        assert 0.999 <= least_of_one_width(search, architecture, rung) / least[rung] < 1.02, rung

    # Fixed ADCs of two widths, against every use of those same ADCs.
    found = search.cheapest(Goal(architecture, "gating"))
    if (design := found.design).coarse_bits and architecture != "digital":
        fine, coarse = (every == design.budget_bits), (every == design.coarse_bits)
        exist = (fine | coarse | (every == 0)).all(axis=1)
        exist &= coarse.sum(axis=1) <= design.coarse_chains
        exist &= fine.sum(axis=1) <= design.chains - design.coarse_chains
        assert 0.999 <= found.power_w / best(exist) < 1.02


@pytest.mark.parametrize(
    ("architecture", "blockers", "measure", "gbps"),
    [
        ("lens", 0, "throughput", 12),
        ("lens", 1, "throughput", 12),
        ("lens", 1, "geometric-mean", 2.7),
        ("digital", 0, "throughput", 15.2),
        ("digital", 1, "throughput", 15.2),
        ("digital", 1, "geometric-mean", 3.5),
    ],
)
def test_the_ladder_meets_powers_that_were_found_apart(architecture, blockers, measure, gbps, rng):
    def score(rates):
        users = rates[..., :4]
        return users.sum(axis=-1) if measure == "throughput" else np.log(users + 1e-9).mean(axis=-1)

    h = blocked(rng)[..., : 4 + blockers]
    target = gbps if measure == "throughput" else np.log(gbps)  # The band is 1 GHz.
    if architecture == "lens":  # A chain has an LNA of 20 mW, and here a switch of 5 mW.
        watts = ladder_w(LENS * beams(h, (4, 8)), 25, score, target, chooses_beams=True)
    else:
        watts = ladder_w(h, 20, score, target, chooses_beams=False)

    np.save("h.npy", h.transpose(1, 2, 0).astype("c8"))
    link = Scenario(channel="h.npy", axes="antenna,user,block", array="4x8", snr_db=0, max_bits=8)
    link = link.replace(combiner="lmmse", switch_on_mw=0, switch_off_mw=0, blockers=blockers)
    search = searched(
        link.rebuilt(architecture), Requirement(0.05, measure, gbps * 1e9), [architecture]
    )
    found = [least_of_one_width(search, architecture, rung) for rung in RUNGS]
    assert found == pytest.approx(watts, rel=0.01)


# Each design costs far more to rate on these two, so brute force gets fewer.
BY_BRUTE_FORCE = LINKS | {
    "panel": LINKS["panel"].replace(array="2x2", max_bits=4),
    "estimated": LINKS["estimated"].replace(antennas=4, max_bits=3),
}


def brute_force(name, architectures):
    """Each design's scenario, throughput and power by part."""
    link, found = BY_BRUTE_FORCE[name].replace(blocks=20, blocks_per_drop=10), []
    tiles = {8: ["1x2", "1x4", "1x8"], 4: ["1x2", "1x4"]}[link.antennas]
    tiles = ["2x1", "1x2", "2x2"] if link.array else tiles
    receivers = [
        *(
            {"architecture": a, "chains": n + 1}
            for a in ARCHITECTURES[:2]
            for n in range(link.chains)
        ),
        *({"architecture": "subarray", "subarray": tile} for tile in tiles),
        {"architecture": "digital"},
    ]
    rules = [{"allocator": each} for each in ("fixed", "mmsqe", "rev-mmsqe")]
    rules += [{"allocator": "energy", "rate_loss": each} for each in (0.01, 0.04, 0.1, 0.2, 0.4)]
    timings = [{}, {"period": 5}, {"switching": "slow"}]
    receivers = [each for each in receivers if each["architecture"] in architectures]
    for receiver, rule, timing in itertools.product(receivers, rules, timings):
        for bits in range(1, link.max_bits + 1):
            result = predict(
                scenario := link.rebuilt(**receiver, **rule, **timing, budget_bits=bits)
            )
            found.append((scenario, result.throughput_bps.predicted, result.power_w))
    return found


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "architectures", "losses"),
    [
        ("line", ["hybrid", "lens"], [0.03, 0.2]),
        ("mrc", ["hybrid", "subarray", "digital"], [0.03, 0.2]),
        ("panel", ["hybrid", "subarray"], [0.1]),
        ("estimated", ["hybrid"], [0.1]),
    ],
)
def test_no_design_of_the_core_s_allocators_is_cheaper(name, architectures, losses):
    every = brute_force(name, architectures)
    most = max(rate for scenario, rate, _ in every if scenario.architecture == "hybrid")
    for loss in losses:
        search = searched(BY_BRUTE_FORCE[name], Requirement(loss), architectures)
        assert search.reference.throughput_bps > 0.999 * most
        for architecture, kind in itertools.product(architectures, ("fixed", IN_CORE)):
            enough = [
                power.total
                for scenario, rate, power in every
                if scenario.architecture == architecture and rate >= search.target.bps
                if scenario.allocator == "fixed" or kind == IN_CORE
            ]
            best = search.cheapest(Goal(architecture, kind))
            assert min(enough, default=np.inf) >= 0.98 * (best.power_w if best else np.inf)


@pytest.mark.slow
def test_a_range_ends_where_another_architecture_or_rung_wins_and_no_sooner():
    link = LINKS["line"].replace(lens_loss_db=3, phase_shifter_mw=4)  # So that the race is close.
    search = searched(link, Requirement(0.1))
    winner, successors = search.cheapest(Goal()).design, 0
    admitted = [each.design for each in search.admitted(Goal())]
    parts = {d: predict(d.on(search.evaluator.link).scenario).power_w for d in admitted}
    own = [d for d in admitted if d.architecture == winner.architecture and d.is_of(winner.rung)]
    for key, part in (
        ("lna_mw", "lna"),
        ("phase_shifter_mw", "phase_shifters"),
        ("rf_chain_mw", "rf_chains"),
        ("adc_fj_per_step", "adc"),
    ):
        for value, successor in ranges(search)[key]:
            more = value / getattr(link, key) - 1
            watts = {d: each.total + more * getattr(each, part) for d, each in parts.items()}
            least = min(watts[design] for design in own)
            assert min(watts.values()) > 0.9899 * least
            if successor:
                successors += 1
                assert successor.design not in own
                assert watts[successor.design] == pytest.approx(0.99 * least)
    assert successors >= 2


@pytest.mark.parametrize(
    "link",
    [
        {"hysteresis_db": 3, "interfering_cells": 1, "combiner": "lmmse"},
        {"channel_model": "geometric", "combiner": "zf", "lna_mw": 0, "baseband_pj_per_bit": 9},
        {"waveform": "ofdm", "resource_blocks": 2, "fair": True},
        {"waveform": "ofdm", "resource_blocks": 2, "delay_spread_ns": 500},
        {"csi": "estimated", "samples": 256},
        {"blockers": 1, "blocker_duty": 0.5, "activity": 0.6, "gain_error_db": 2},
    ],
)
def test_a_design_s_figures_are_those_of_predict(link):
    own = evaluator(Scenario(antennas=16, users=2, snr_db=5, **link))
    designs = [
        ReceiverDesign("energy", 5, 3, "block", 5, 0.1, "lens", None),
        ReceiverDesign("mmsqe", 7, 2, "block", 1, None, "hybrid", None),
        ReceiverDesign("mixed", 4, 6, "slow", 1, None, "subarray", "1x4"),
        ReceiverDesign("greedy", 8, 7, "block", 1, None, "hybrid", None, "chains", 10.0),
        ReceiverDesign("fixed", 3, 4, "block", 1, None, "subarray", "1x4", None, None, "rate", 12),
    ]
    for design, found in zip(designs, own.evaluate(designs), strict=True):
        result = predict(design.on(own.link).scenario)
        assert found.throughput_bps == pytest.approx(result.throughput_bps.predicted, rel=1e-5)
        assert found.power_w == pytest.approx(result.power_w.total)
        mean = result.user_throughput_bps.geometric_mean.predicted
        assert found.geometric_mean_bps == pytest.approx(mean, rel=1e-4)


@pytest.mark.parametrize("spread_ns", [30, 300])
def test_a_sample_of_the_subcarriers_gives_the_share_that_a_design_keeps(spread_ns):
    own = evaluator(Scenario(array="4x4", waveform="ofdm", snr_db=5, delay_spread_ns=spread_ns), 4)
    full = ReceiverDesign("fixed", 8, 7, "block", 1, None, "hybrid", None)
    designs = full, full._replace(chains=16, budget_bits=2, architecture="digital")
    sampled = [each.throughput_bps for each in own.evaluate(designs)]
    exact = [predict(each.on(own.link).scenario).throughput_bps.predicted for each in designs]
    assert subcarrier_step(own.link.scenario) > 10
    greedy = full._replace(allocator="greedy", adapt="chains", price=1e8)
    exact_w = predict(greedy.on(own.link).scenario).power_w.total  # So it had the same bits.
    assert own.evaluate([greedy])[0].power_w == pytest.approx(exact_w)
    assert sampled[1] / sampled[0] == pytest.approx(exact[1] / exact[0], rel=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("timing", [("slow", 1), ("block", 5), ("block", 1)])
def test_two_blocks_of_a_drop_give_the_share_that_a_design_keeps(timing, monkeypatch):
    monkeypatch.setattr(evaluation, "_MOST_CACHED_VALUES", 1)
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


def test_a_rule_that_asks_for_the_channel_is_shown_every_subcarrier():
    def by_band(snr, budget_bits, max_bits, channel):
        return np.full(len(snr), 3 if len(channel) == 240 else 1)

    link = Scenario(antennas=8, users=2, waveform="ofdm", resource_blocks=20, allocator=by_band)
    own, fixed = evaluator(link, 4), ReceiverDesign("fixed", 4, 3, "block", 1, None, "hybrid", None)
    first, second = own.evaluate([fixed, fixed._replace(allocator=str(link.rule))])
    assert subcarrier_step(fixed.on(own.link).scenario) > 1
    assert second.power_w == pytest.approx(first.power_w)


def test_a_rival_with_too_many_chains_is_left_out():
    link = study_channels(Scenario(antennas=8192, chains=16), 2)
    with pytest.warns(InputWarning, match="digital receivers of 8192 chains are left out"):
        kept = {family.architecture for family in families(link, ARCHITECTURES)}
    assert kept == {"hybrid", "lens", "subarray"}
