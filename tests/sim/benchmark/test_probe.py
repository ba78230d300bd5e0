"""A measurement in a process of its own."""

from beambits import Scenario
from beambits_sim.benchmark.probe import measure_apart


def test_what_the_process_prints_as_it_ends_does_not_spoil_the_result(monkeypatch):
    monkeypatch.setenv("PYTHONVERBOSE", "1")  # Python then names each module that it unloads.
    rate, peak_mb = measure_apart("run", Scenario(antennas=16, blocks=2, samples=512), "model")
    assert rate > 0
    assert peak_mb > 0
