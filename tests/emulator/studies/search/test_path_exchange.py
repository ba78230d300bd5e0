"""A worker takes up the descents of another, and gets the same figures from them."""

import pytest

from beambits import Scenario
from beambits.allocation.greedy import descent
from beambits.studies.designs import ReceiverDesign
from beambits.studies.payoff_link import study_channels
from beambits.studies.search import path_exchange
from beambits.studies.search.evaluation import Analyser, forget_channels


def test_a_second_worker_makes_no_descent_again(monkeypatch):
    monkeypatch.setattr(path_exchange, "_WORTH_A_FILE_BYTES", 1)
    analyser = Analyser(study_channels(Scenario(antennas=16, users=2), 2), "link")
    design = ReceiverDesign("greedy", 8, 4, "block", 1, None, "hybrid", None, "chains", 1e6)
    forget_channels()
    with path_exchange.exchanging_paths(map) as share:
        (first,) = share(analyser.evaluate, [design])
        forget_channels()
        monkeypatch.setattr(path_exchange, "_known_files", set())
        monkeypatch.setattr(descent, "descend", lambda *_: pytest.fail("a descent was made again"))
        (second,) = share(analyser.evaluate, [design])
    forget_channels()
    assert (second.throughput_bps, second.power_w) == (first.throughput_bps, first.power_w)
