"""Fixed ADCs of two widths, against their power by hand and against trying every allocation."""

import itertools

import numpy as np
import pytest

from beambits import InputError, Scenario, channel_matrices, predict, theory
from beambits_sim import run

LINK = Scenario(
    antennas=6, users=2, channel_model="geometric", snr_db=5, combiner="lmmse", blockers=1,
    blocker_duty=0.5, blocks=8, blocks_per_drop=2, budget_bits=6, coarse_bits=3, coarse_chains=2,
    switch_on_mw=0, switch_off_mw=0, adc_fj_per_step=2000, quantizer="lloyd-max",
)  # fmt: skip
LATE = {"control_interval_s": 128e-9, "doppler_hz": 0}


@pytest.mark.parametrize("timing", [{}, LATE], ids=["told", "late"])
def test_fixed_adcs_keep_their_two_widths_through_a_device(timing, in_process):
    scenario = LINK.replace(architecture="digital", allocator="fixed", switch_on_mw=3, **timing)
    result = run(scenario, "model", keep_blocks=True)
    assert result.passed
    assert (result.per_block.bits == [6, 3, 6, 6, 3, 6]).all()
    assert result.power_w.adc == pytest.approx(2 * 2000e-15 * 1e9 * (4 * 2**6 + 2 * 2**3))
    assert result.power_w.switching == 0


@pytest.mark.parametrize("architecture", ["digital", "hybrid"])
def test_gating_keeps_to_the_adcs_that_exist_and_comes_near_the_best_use_of_them(architecture):
    size = {"chains": 6} if architecture == "hybrid" else {}
    scenario = LINK.replace(
        architecture=architecture, allocator="greedy", adapt="gating", price=2e9, **size
    )
    if architecture == "digital":
        every = list(itertools.product(*((0, bits) for bits in (6, 3, 6, 6, 3, 6))))
    else:
        every = [e for e in itertools.product((0, 3, 6), repeat=6) if e.count(3) <= 2]
        every = [each for each in every if each.count(6) <= 4]
    bits, analog_w = np.array(every), 0.06 if architecture == "digital" else 0.1
    watts = np.where(bits > 0, analog_w + 4e-3 * 2.0**bits, 0).sum(axis=1)
    chosen = predict(scenario, keep_blocks=True).per_block.bits
    assert set(np.unique(chosen)) == {0, 3, 6}
    found, best = [], []
    for channel, own in zip(channel_matrices(scenario)[:, 0], chosen, strict=True):
        rates = theory.rates(channel, theory.paper_beta_table()[bits], "lmmse", users=2)
        values = rates.sum(axis=1) - 2 * watts
        found.append(values[every.index(tuple(own))])
        best.append(values.max())
    assert np.sum(found) > 0.98 * np.sum(best)


@pytest.mark.parametrize(
    ("change", "remedy"),
    [
        ({"coarse_bits": None}, "give both, or neither"),
        ({"coarse_bits": 6}, "lower coarse_bits"),
        ({"chains": 2}, "lower coarse_chains"),
        ({"csi": "estimated"}, "needs ADCs of one width"),
    ],
)
def test_widths_that_cannot_be_are_refused(change, remedy):
    with pytest.raises(InputError, match=remedy):
        LINK.replace(allocator="fixed", **change)
