"""The built-in allocators beside Algorithm 1."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from beambits import Scenario, predict
from beambits.allocation.chooser import BitChooser
from beambits.allocation.energy import shed_chains
from beambits.allocation.mixed import mixed_bits
from beambits.allocation.policy import Allocator, Observation
from beambits.allocation.table import ALLOCATORS
from beambits.scenario.declared import SETTINGS


@pytest.mark.parametrize(("budget", "fine"), [(1, 0), (2, 2), (4, 14), (7, 128), (9, 128)])
def test_mixed_adcs_go_to_the_strongest_chains(budget, fine):
    assert mixed_bits(np.arange(128.0), budget).tolist() == [1] * (128 - fine) + [7] * fine


def test_shedding_switches_off_as_many_chains_as_any_choice_could(rng):
    subsets = np.array(list(itertools.product([False, True], repeat=8)))
    for share in rng.random(30) / 2:
        gains = 10 ** rng.normal(0, 1, 8)
        shed = shed_chains(gains, share)
        assert gains[shed].sum() <= share * gains.sum()
        assert shed.sum() == subsets[subsets @ gains <= share * gains.sum()].sum(axis=1).max()


def gains_shown(view, **settings):
    return BitChooser(Scenario(**settings).policy, lambda block: block == 3)(view).gains.tolist()


def test_only_mmsqe_counts_other_cells():
    view = Observation(np.array([[[1.0, 2.0], [0.0, 0.0]]]), [0], np.array([[0.5, 9.0]]))
    assert gains_shown(view, allocator="mmsqe") == [[4.5, 10]]
    assert gains_shown(view, allocator="rev-mmsqe") == [[3, 0]]


@pytest.mark.parametrize("allocator", ["rev-mmsqe", "optimal"])
def test_hysteresis_holds_a_gain_until_it_moves_far_or_the_users_are_new(allocator):
    snr = np.array([[1, 1, 0], [3, 0.125, 0.125], [5, 0.25, 0], [6, 0.25, 0]])
    shown = gains_shown(Observation(snr[..., None], range(4)), allocator=allocator, hysteresis_db=6)
    assert shown == [[1, 1, 0], [1, 0.125, 0.125], [5, 0.125, 0], [6, 0.25, 0]]


def test_a_new_row_of_the_table_is_an_allocator_everywhere(monkeypatch):
    def odd(view, policy):
        return np.indices(view.total.shape)[1] % 2 * policy.budget_bits

    monkeypatch.setitem(ALLOCATORS, "odd", Allocator(odd, in_core=False))
    declared = replace(SETTINGS["allocator"], choices=tuple(ALLOCATORS))
    monkeypatch.setitem(SETTINGS, "allocator", declared)
    assert predict(Scenario(allocator="Odd", blocks=1)).bit_histogram[:3] == [64, 0, 64]
