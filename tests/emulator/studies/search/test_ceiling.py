"""The search over tiles, against trying every fixed design, and its ceiling against every beam."""

import itertools

import numpy as np
import pytest

from beambits import Scenario, predict
from beambits.scenario.geometry import sides, tiles_of
from beambits.studies.designs import FIXED_IN_CORE, Goal
from beambits.studies.payoff_link import study_channels
from beambits.studies.search.ceiling import sum_rate_bound
from beambits.studies.search.evaluator import Evaluator, StudyContext
from beambits.studies.search.journal import Journal
from beambits.studies.search.search import Requirement, Search
from beambits.studies.search.space import described, families
from support import slow


def test_no_choice_of_beams_passes_the_bound_on_the_sum_rate(rng):
    snr = rng.exponential(size=(200, 3, 4, 3)) ** 3 * 10 ** rng.uniform(-2, 2, (200, 1, 1, 3))
    choices = itertools.product(range(4), repeat=3)
    best = np.max([np.log2(1 + snr[:, range(3), c].sum(axis=1)).sum(axis=1) for c in choices], 0)
    each_alone = np.log2(1 + snr.max(axis=2).sum(axis=1)).sum(axis=1)
    bound = sum_rate_bound(snr)
    assert np.all(bound >= best - 1e-9)
    assert bound.sum() < each_alone.sum()


def random_link(seed):
    """A panel whose few paths favour some direction, so that tiles of one size differ widely."""
    rng = np.random.default_rng(seed)
    rows, columns = [(2, 4), (4, 3), (2, 6), (4, 4), (3, 3)][seed % 5]
    users, paths = rng.integers(1, 4, 2)
    cycles = rng.random((2, users, paths)) * rng.permutation([0.05, 1])[:, None, None]
    lags = np.einsum("drc,dup->rcup", np.indices((rows, columns)), cycles)
    gains = rng.normal(size=(users, paths, 2)).view(complex)[..., 0]
    np.save("h.npy", (np.exp(2j * np.pi * lags) * gains).sum(axis=-1).reshape(-1, users))
    return Scenario(
        channel="h.npy",
        axes="antenna,user",
        array=f"{rows}x{columns}",
        snr_db=rng.uniform(-8, 8),
        combiner=str(rng.choice(["lmmse", "mrc", "zf"] if users == 1 else ["lmmse", "mrc"])),
        max_bits=5,
        adc_fj_per_step=rng.choice([100, 500, 3000]),
    )


@pytest.mark.parametrize("seed", [0, 1, *map(slow, range(2, 7))])
def test_no_fixed_sub_array_beats_the_search_and_none_that_it_rules_out_is_enough(seed):
    scenario = random_link(seed)
    link = study_channels(scenario, None)
    space = list(families(link, ["hybrid", "subarray"]))
    search = Search(
        Evaluator(link, StudyContext(map, Journal())), space, Requirement(0.1 + seed % 3 / 10)
    )

    least_w = {}
    for tile in tiles_of(scenario.antenna_array):
        size = np.prod(sides(tile))
        for used, bits in itertools.product(
            range(size, link.scenario.antennas + 1, size), range(5)
        ):
            built = {"subarray": tile, "antennas_used": int(used), "budget_bits": bits + 1}
            result = predict(scenario.rebuilt("subarray", allocator="fixed", **built))
            if result.throughput_bps.predicted >= search.target.bps:
                least_w[tile] = min(least_w.get(tile, np.inf), result.power_w.total)

    best = search.cheapest(Goal("subarray", FIXED_IN_CORE))
    assert (best.power_w if best else np.inf) <= 1.001 * min(least_w.values(), default=np.inf)
    listed = described(space, search.ruled_out)["subarray"]
    assert set(listed["subarray"]) == {d.subarray for d in search.found} - {None}
    assert not least_w.keys() & set(listed["ruled_out"])
    assert sorted(listed["subarray"] + listed["ruled_out"]) == sorted(
        tiles_of(scenario.antenna_array)
    )
