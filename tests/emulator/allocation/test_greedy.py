"""The optimiser, against the receiver's own rates and against trying every allocation."""

import itertools

import numpy as np
import pytest

from beambits import InputError, Scenario, predict
from beambits.allocation.greedy.descent import Start, descend
from beambits.allocation.greedy.problem import Objective, Problem
from beambits.allocation.greedy.steps import STEPS, Adcs
from beambits.analysis.rates import user_rates
from beambits.channels.observation import observe
from beambits.plan.channels import open_channels

LINK = Scenario(antennas=16, chains=8, users=3, channel_model="geometric", snr_db=8, blocks=4)


def stated(scenario):
    """The blocks of a scenario, and what the optimiser is given of them."""
    blocks = dict(enumerate(open_channels(scenario)))
    problem = Problem.of(observe(scenario, blocks, with_channels=True))
    return list(blocks.values()), problem, Objective.of(scenario.policy)


@pytest.mark.parametrize("combiner", ["mrc", "lmmse", "zf"])
@pytest.mark.parametrize(
    "link",
    [
        {},
        {"blockers": 1, "interfering_cells": 1},
        {"blockers": 1, "blocker_band": "adjacent", "waveform": "ofdm", "resource_blocks": 2},
    ],
    ids=["calm", "blocked", "adjacent"],
)
@pytest.mark.parametrize("bits", [[3, 0, 5, 2, 4, 1, 3, 6], [0, 4, 0, 0, 1, 0, 5, 0]])
def test_every_step_is_priced_at_the_rates_that_the_receiver_would_have(combiner, link, bits):
    scenario = LINK.replace(combiner=combiner, blocks=1, **link)
    (block,), problem, objective = stated(scenario)
    bits = np.array([bits])
    targets = np.zeros_like(bits), np.maximum(bits - 1, 0)
    now, *steps = (Adcs.at(each, problem, objective) for each in (bits, *targets))
    before, after = STEPS[combiner](problem, now, steps)

    def rates(sinr):
        return np.log2(1 + sinr[0]).mean(axis=0)

    assert rates(before)[:, 0] == pytest.approx(user_rates(scenario, block, bits[0])[0], rel=1e-3)
    for target, sinr in zip(targets, after, strict=True):
        for chain in range(8):
            changed = np.where(np.arange(8) == chain, target[0], bits[0])
            true = user_rates(scenario, block, changed)[0]
            assert rates(sinr)[:, chain] == pytest.approx(true, rel=1e-3)


@pytest.mark.parametrize("coarsens", [False, True])
def test_a_path_has_true_scores_and_does_not_depend_on_the_other_rows(coarsens):
    scenario = LINK.replace(antennas=128, chains=100, blocks=3, blocks_per_drop=1)
    blocks, problem, objective = stated(scenario)
    together = descend(problem, objective, Start(4, coarsens))
    (alone,) = descend(problem.rows([1]), objective, Start(4, coarsens))
    assert np.array_equal(alone.bits, together[1].bits)
    assert np.array_equal(alone.rank.argsort(), together[1].rank.argsort())
    assert (alone.bits[0] == 4).all()
    assert not alone.bits[-1].any()
    true = [user_rates(scenario, blocks[1], bits.astype(int))[0].sum() for bits in alone.bits]
    assert alone.scores == pytest.approx(true, rel=1e-4)


@pytest.mark.parametrize("fair", [False, True])
def test_the_bits_are_nearly_the_best_of_all_for_their_price(fair):
    free = {"switch_on_mw": 0, "switch_off_mw": 0, "adc_fj_per_step": 8000}
    link = LINK.replace(chains=5, max_bits=3, combiner="lmmse", blocks=1, blockers=1, **free)
    (block,) = open_channels(link)
    chain_w, price = link.power_model.chain_w(3), 1.5 if fair else 2e9

    def value(bits):
        rates = user_rates(link, block, np.array(bits))[0]
        score = np.log(rates + 1e-12).sum() if fair else link.bandwidth_hz * rates.sum()
        return score - price * chain_w[list(bits)].sum()

    best = max(itertools.product(range(4), repeat=5), key=value)
    result = predict(link.replace(allocator="greedy", price=price, fair=fair))
    assert 0 < sum(best) < 15
    assert result.bit_histogram == np.bincount(best, minlength=4).tolist()


def test_each_freedom_is_kept_to():
    def widths(**given):
        link = LINK.replace(allocator="greedy", price=2e9, blocks=1, combiner="lmmse").rebuilt(
            "lens", adc_fj_per_step=2000
        )
        return np.flatnonzero(predict(link.replace(**given)).bit_histogram).tolist()

    assert widths(adapt="gating", budget_bits=3) == [0, 3]
    assert len(widths(adapt="width")) == 2 < len(widths(adapt="chains"))


def test_without_a_price_it_keeps_to_the_budget_and_beats_the_paper_s_rule():
    link = LINK.replace(combiner="lmmse", budget_bits=2, blocks=20)
    greedy, papers, fixed = (
        predict(link.replace(allocator=a)) for a in ("greedy", "mmsqe", "fixed")
    )
    assert greedy.power_w.adc <= fixed.power_w.adc
    assert greedy.throughput_bps.predicted > papers.throughput_bps.predicted


def test_a_price_on_switching_keeps_bits_as_they_are():
    link = LINK.replace(allocator="greedy", price=1e9, blocks=30, blocks_per_drop=30)
    cheap, dear = (predict(link.replace(switch_on_mw=mw, switch_off_mw=mw)) for mw in (0.01, 10))
    assert dear.power_w.switching / 10 < 0.7 * cheap.power_w.switching / 0.01


@pytest.mark.parametrize(
    "receiver", [{"chains": 2}, {"architecture": "subarray", "subarray": "1x8"}]
)
def test_beams_by_rate_hear_a_weak_user_whom_the_strongest_beams_miss(receiver):
    """One user is strong on every beam but a few, on which a second one is weaker."""
    analog = Scenario(antennas=16, **receiver).analog
    beams = np.zeros((2, 16), complex)
    beams[0, [1, 9]], beams[1, [4, 12]] = 10, 5
    link = Scenario(**receiver, allocator="fixed", budget_bits=7, combiner="lmmse", blocks=1)
    channel = analog.to_antennas(beams).T
    link = link.replace(snr_db=10 * np.log10(np.mean(abs(channel) ** 2)))  # So the noise is 1.
    by_power, by_rate = (
        predict(link.replace(beam_choice=how, axes="antenna,user"), channel=channel)
        for how in ("power", "rate")
    )
    assert by_power.sum_rate_bps_hz.ideal == pytest.approx(np.log2(201))
    assert by_rate.sum_rate_bps_hz.ideal == pytest.approx(np.log2(101 * 26))


def test_a_receiver_with_fewer_antennas_is_one_on_a_channel_of_those_alone(rng):
    channel = rng.normal(size=(12, 6)).view(complex)
    link = Scenario(architecture="digital", allocator="fixed", axes="antenna,user", blocks=1)
    thinned, small = (
        predict(link.replace(antennas_used=7), channel=channel),
        predict(link, channel=channel[:7]),
    )
    assert thinned.throughput_bps.predicted == pytest.approx(small.throughput_bps.predicted)
    assert thinned.power_w.total == pytest.approx(small.power_w.total)
    with pytest.raises(InputError, match=r"antennas.used"):
        predict(link.replace(antennas_used=13), channel=channel)
