"""How a client fills its batches, and what becomes of one that fails."""

import json
from pathlib import Path

import numpy as np
import pytest

from beambits import DeviceError, Scenario
from beambits.sources import simulation
from beambits.transport.backend import ModelBackend
from beambits.transport.client import Connection, Endpoint
from beambits.transport.protocol import MOST_PAYLOAD_BYTES, DeviceInfo, Hello
from beambits_sim import run
from support import served_in_thread

INFO = DeviceInfo(device="test", max_chains=128, max_bits=7, input="voltage")


def test_short_blocks_share_their_messages(monkeypatch):
    sent, flush = [], Connection.flush

    def counted(connection):
        sent.append(len(connection._held))
        flush(connection)

    monkeypatch.setattr(Connection, "flush", counted)
    assert run(Scenario(blocks=200, samples=64), "model").passed
    assert sum(sent) > 3 * 200
    assert len(sent) < 200 / 4


def test_few_blocks_with_large_channels_are_in_flight(monkeypatch):
    made, ahead, pieces = [], [], simulation._pieces
    monkeypatch.setattr(simulation, "_pieces", lambda *given: made.append(1) or pieces(*given))
    scenario = Scenario(antennas=512, users=128, samples=4, blocks=60)  # 512 KiB a channel.
    with pytest.warns(match="few samples"):
        run(scenario, "model", progress=lambda done, _: ahead.append(len(made) - done // 4))
    assert len(made) == 60
    assert max(ahead) <= 13


def test_the_longest_request_is_not_batched():
    longest = np.zeros(MOST_PAYLOAD_BYTES, np.uint8)
    with (
        served_in_thread(INFO, ModelBackend(INFO)) as address,
        Endpoint(address).connect(Hello(chains=128, budget_bits=2)) as connection,
    ):
        for op in ("counters", "counters", "convert", "counters"):
            connection.submit(op, longest if op == "convert" else b"", last=op == "convert")
        sizes = [connection.receive().size for _ in range(4)]
    assert sizes == [0, 0, MOST_PAYLOAD_BYTES // 2, 0]


@pytest.mark.parametrize("fails_at", [0, 99, 100])
def test_blocks_before_a_failure_are_checked_and_kept(fails_at):
    class Failing(ModelBackend):
        done = 0

        def convert(self, inputs, last):
            if self.done == fails_at:
                raise DeviceError("the RTL has stalled")
            codes, tags = super().convert(inputs, last)
            self.done += 1
            return codes ^ (self.done == fails_at), tags

    with (
        served_in_thread(INFO, Failing(INFO)) as address,
        pytest.raises(DeviceError, match="has stalled"),
    ):
        run(Scenario(antennas=16, blocks=400, samples=64), address, out="run")
    assert Path("run/blocks.jsonl").read_text().count("\n") == fails_at
    if fails_at:
        result = json.loads(Path("run/run.json").read_text())["result"]
        assert result["mismatches"]["codes"] == 2 * 8 * 64
