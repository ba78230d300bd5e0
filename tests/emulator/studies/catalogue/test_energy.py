"""The study of the energy allocator, against its targets."""

import numpy as np
import pytest

from beambits import Scenario, predict, theory
from beambits.channels.source import Channels
from beambits.frontend.flash import toggles
from beambits.frontend.quantizer import beta_table
from beambits.plan.device import RunningDevice
from beambits.plan.hello import hello_for
from beambits.plan.plan import LinkPlan
from beambits.studies.catalogue.energy import evaluate
from beambits_sim import Device, allocate
from support import data, need_device

pytestmark = pytest.mark.usefixtures("in_process")


@pytest.mark.slow
def test_energy_meets_its_targets_with_bits_from_the_rtl():
    base = Scenario(budget_bits=4, blocks_per_drop=2, blocks=4000, seed=2026)
    with Device(need_device("verilator")).started(hello_for(base)) as endpoint:
        printed, default, fair = (
            [
                value
                for value, _ in evaluate(
                    ("", LinkPlan.of(Channels(base.replace(**settings)), RunningDevice(endpoint)))
                ).measures
            ]
            for settings in ({}, {"allocator": "energy"}, {"allocator": "energy", "fair": True})
        )
    assert default[0] >= 1.8
    assert default[1] >= 0.98
    assert fair[0] >= 1.4
    assert fair[1] >= 0.97
    assert fair[2] >= printed[2] - 0.01


@pytest.mark.slow
def test_energy_meets_its_targets_from_per_chain_snrs_alone():
    scenario = Scenario(
        allocator="energy", budget_bits=4, blocks_per_drop=2, blocks=4000, seed=2026
    )
    channels = np.array([block.matrix for block in Channels(scenario)])
    bits = allocate(np.sum(np.abs(channels) ** 2, axis=-1), scenario, need_device("verilator")).bits
    kinds = {"predicted": bits[1::2], "fixed": 4, "ideal": None}
    betas = {kind: 0 if b is None else beta_table("uniform")[b] for kind, b in kinds.items()}
    every = np.ones(channels[1::2].shape[:-1])
    rates = {kind: theory.rates(channels[1::2], beta * every) for kind, beta in betas.items()}
    power_w = scenario.power_model.parts_w(bits[1::2], toggles(bits[::2], bits[1::2]))
    rate = {name: values.sum() for name, values in rates.items()}
    assert rate["predicted"] / rate["ideal"] >= 0.98
    assert rate["predicted"] / rate["fixed"] * 340.143 / power_w["total"].mean() >= 1.8


@pytest.mark.slow
def test_rate_loss_holds_on_a_ray_traced_channel():
    scenario = Scenario(channel=data("nist-qd/ParkingLot/qdOutput.json"), budget_bits=4)
    printed, energy = (predict(scenario.replace(allocator=a)) for a in ("rev-mmsqe", "energy"))
    assert energy.sum_rate_bps_hz.predicted >= 0.98 * printed.sum_rate_bps_hz.predicted
    assert energy.power_w.total < printed.power_w.total / 2
