"""Sessions on a device whose bits are not the reference's, or that offers no features."""

from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from beambits import Recording, Scenario
from beambits.analysis import aqnm
from beambits.frontend.quantizer import beta_table
from beambits.plan.channels import open_channels
from beambits.session import run as session_run
from beambits.transport import protocol
from beambits.transport.backend import ModelBackend
from beambits.transport.protocol import DeviceInfo
from beambits_sim import FrontEnd, run
from support import served_in_thread

SHORT = Scenario(antennas=16, blocks=150, samples=32, budget_bits=3, tx_power_dbm=45)


class Willful(ModelBackend):
    """In some of its allocations it takes a bit from the finest chain."""

    def __init__(self, info, when):
        super().__init__(info)
        self.when, self.answers, self.converted = when, [], 0

    def allocate(self, gains):
        (bits,) = self._reference.bits(gains)
        bits[bits.argmax()] -= self.when(len(self.answers))
        self.answers.append(bits.tolist())
        self.set_bits(bits)
        return bits[None]

    def convert(self, inputs, last):
        self.converted += len(inputs)
        return super().convert(inputs, last)


@contextmanager
def willful(when, kind="voltage"):
    info = DeviceInfo(device="willful", max_chains=128, max_bits=7, input=kind)
    backend = Willful(info, when)
    with served_in_thread(info, backend) as backend.address:
        yield backend


@pytest.mark.parametrize(
    ("settings", "when"),
    [
        ({}, lambda n: n in (0, 40, 41, 43, 90, 149)),
        ({}, lambda n: True),
        ({"period": 4}, lambda n: n % 5 == 3),
        ({"settling_samples": 2, "comparator_noise_lsb": 0.5}, lambda n: n % 7 == 6),
        ({"csi": "estimated", "blocks": 12, "samples": 200, "period": 2}, lambda n: n % 3 == 1),
        ({"antennas": 256, "samples": 14000, "blocks": 3}, lambda n: n == 1),
    ],
    ids=["at times", "always", "period", "settling", "estimated", "long blocks"],
)
@pytest.mark.slow
def test_the_model_acts_on_the_bits_of_the_device(settings, when, monkeypatch):
    """A device without features makes each block wait for its bits, which must change nothing."""
    monkeypatch.setattr(session_run, "save_reproducer", lambda *_: None)
    scenario, files = SHORT.replace(**settings), []
    kind = "thermometer" if scenario.flawed_comparators else "voltage"
    for folder, features in (("assumed", protocol.FEATURES), ("awaited", ())):
        monkeypatch.setattr(protocol, "FEATURES", features)
        with willful(when, kind) as device:
            result = run(scenario, device.address, out=folder, record=True)
        blocks = list(Recording.open(folder).blocks())
        assert [block["bits"] for block in blocks if block["allocated"]] == device.answers
        assert [block["block"] for block in blocks] == list(range(scenario.blocks))
        assert device.converted * scenario.chains == result.samples
        wrong = sum(map(when, range(len(device.answers))))
        assert result.mismatches.allocations + result.borderline_allocations == wrong > 0
        assert (result.mismatches.codes, result.mismatches.counters) == (0, 0)
        names = ("blocks.jsonl", "samples.sigmf-data", "linear.sigmf-data")
        files.append([Path(folder, name).read_bytes() for name in names])
    assert files[0] == files[1]


def test_rates_are_predicted_for_the_bits_of_the_device(monkeypatch):
    monkeypatch.setattr(session_run, "save_reproducer", lambda *_: None)
    scenario = SHORT.replace(blocks=12, period=2, combiner="lmmse")
    with willful(lambda n: n % 2) as device:
        run(scenario, device.address, out="run")
    for block, channel in zip(Recording.open("run").blocks(), open_channels(scenario), strict=True):
        rates = aqnm.rates(channel.matrix, beta_table("uniform")[block["bits"]], "lmmse")
        assert block["rates_bps_hz"]["predicted"] == pytest.approx(rates, rel=1e-9)


@pytest.mark.parametrize("length", [20_000, 1_000_000], ids=["all sent", "halted midway"])
def test_a_front_end_scales_for_the_bits_of_the_device(length, rng):
    samples = rng.normal(size=(length, 4)).view(complex)
    scenario = Scenario(antennas=2, chains=2, allocator="fixed", budget_bits=3)
    with willful(lambda n: n == 1) as device, FrontEnd(scenario, device.address) as front_end:
        outputs = [front_end(samples) for _ in range(3)]
    assert [out.bits.tolist() for out in outputs] == [[3, 3], [2, 3], [3, 3]]
    error = np.var(outputs[1].signal - np.fft.ifft(samples, norm="ortho"), axis=0) / 2
    beta = np.array([0.1188, 0.03744])  # Of Max's uniform quantizers.
    assert error == pytest.approx(beta / (1 - beta), rel=0.04)
