"""A file in ``results/metrics`` is all that a new metric takes."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

from beambits import Scenario, predict
from beambits.results import metrics
from beambits_sim import FrontEnd, run, stream
from support import cli

pytestmark = pytest.mark.usefixtures("in_process")

FINEST = """
from beambits.results.metric import Mean, Metric


class FinestBits(Metric):
    key = "finest_bits"

    def start(self):
        self._bits = Mean()

    def add(self, record):
        self._bits.add(record.bits.max(axis=-1), record.each_block)

    def result(self):
        return float(self._bits.value)

    @staticmethod
    def summary_rows(figure):
        return [("Finest ADC (bits)", figure)]
"""


@pytest.fixture(autouse=True)
def _with_a_new_metric(monkeypatch):
    Path("more").mkdir()
    Path("more/finest.py").write_text(FINEST)
    monkeypatch.setattr(metrics, "__path__", [*metrics.__path__, str(Path("more").absolute())])
    metrics.every_metric.cache_clear()
    yield
    metrics.every_metric.cache_clear()
    sys.modules.pop(f"{metrics.__name__}.finest", None)


def test_a_new_metric_reaches_every_result(rng):
    link = Scenario(antennas=8, users=2, blocks=4, tx_power_dbm=40)
    result = run(link, "model", out="r")
    lines = map(json.loads, Path("r/blocks.jsonl").read_text().splitlines())
    finest = np.mean([max(line["bits"]) for line in lines])
    assert result.finest_bits == predict(link).finest_bits == finest > link.budget_bits
    assert json.loads(Path("r/run.json").read_text())["result"]["finest_bits"] == finest
    printed = cli("run", "r/scenario.toml", "--device", "model").stdout
    assert f"Finest ADC (bits) {finest:.4g}" in " ".join(printed.split())
    assert result.rows[0]["finest_bits"] == finest

    samples = rng.normal(size=(256, 16)).view(complex)
    fixed = Scenario(antennas=8, allocator="fixed", budget_bits=3)
    assert stream(samples, fixed.replace(axes="sample,antenna"), "model").finest_bits == 3
    with FrontEnd(fixed, "model") as front_end:
        front_end(samples)
    assert front_end.result().to_dict()["finest_bits"] == 3


@pytest.mark.parametrize("key", ["estimate_error", "passed", "chains_on"])
def test_a_new_metric_cannot_take_the_place_of_another_figure(key):
    Path("more/finest.py").write_text(FINEST.replace("finest_bits", key))
    with pytest.raises(TypeError, match=key):
        _ = predict(Scenario(antennas=8, users=2, blocks=1)).rows
