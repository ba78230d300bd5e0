"""Users that each drop draws from a file."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from beambits import Scenario, predict
from beambits_sim import run
from support import warned

pytestmark = pytest.mark.usefixtures("in_process")


def lines(folder):
    return [json.loads(line) for line in Path(folder, "blocks.jsonl").read_text().splitlines()]


def assert_statistics(result, kind, bps):
    found = result.user_throughput_bps
    wanted = stats.gmean(bps, axis=None), *np.percentile(bps, [5, 50])
    statistics = found.geometric_mean, found.fifth_percentile, found.median
    assert [getattr(each, kind) for each in statistics] == pytest.approx(wanted, rel=1e-3)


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
    assert who[::2] == who[1::2]
    assert set(who) <= set(range(40))
    assert len(set(who)) > 25
    assert who[0] == predict(link.replace(blocks=2)).channel.picked_users[0]
    assert result.channel.drops == 60
    assert "in each of 60 drops" in str(result)
    assert_statistics(
        result, "ideal", 1e9 * np.log2(1 + 8 * 10 ** (-0.1 - 0.05 * np.array(who[::2])))
    )


def test_an_array_s_users_are_drawn_too_and_its_blocker_stays(rng):
    np.save("h.npy", (1 + 1j) * np.append(1 + np.arange(9), 100)[None])
    link = Scenario(channel="h.npy", axes="antenna,user", pick_users="random", users=1, blockers=1)
    run(link.replace(snr_db=0, blocks=40, blocks_per_drop=1, samples=8), "model", out="r")
    # Each drop's user is scaled to 0 dB, and the blocker with it.
    sizes = [100 / np.sqrt(line["beam_snr"][0] - 1) for line in lines("r")]
    assert sizes == pytest.approx(np.rint(sizes), abs=1e-3)
    assert set(np.rint(sizes)) == {*range(1, 10)}


@pytest.mark.slow
@pytest.mark.no_processes
def test_workers_give_the_same_figures_on_a_loaded_population(rng):
    load = {"blockers": 1, "blocker_db": 20, "blocker_duty": 0.5, "activity": 0.7}
    link = population(rng).replace(users=3, blocks=48, blocks_per_drop=4, samples=64, **load)
    link = link.replace(gain_error_db=1, allocator=sticky)
    with warned() as doubts:
        alone, shared = (run(link, "model", workers=count).to_dict() for count in (1, 2))
    del alone["samples_per_s"], shared["samples_per_s"]
    assert alone == shared
    assert doubts == []


def sticky(snr, budget_bits, max_bits, previous_bits):
    return previous_bits % 3 + 1
