"""Equal scenarios give equal results, and a saved scenario is equal to its original."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from beambits import InputError, Scenario, load_scenario, predict
from beambits.scenario.declared import SETTINGS
from beambits_sim import stream

pytestmark = pytest.mark.usefixtures("in_process")

CHOICES = {
    "antennas": [32, 256],
    "architecture": ["digital", "subarray", "lens"],
    "chains": [4, 16],
    "users": [2, 8],
    "blocks": [3, 100],
    "samples": [16, 1024],
    "waveform": ["ofdm"],
    "resource_blocks": [1],
    "bandwidth_hz": [1e8, 1e9],
    "block_duration_s": [None, 125e-6],
    "allocator": ["rev-mmsqe", "energy"],
    "fair": [True],
    "rate_loss": [0.02],
    "carrier_ghz": [28.0],
    "snr_db": [0.0],
}
requests = st.lists(st.sampled_from(list(CHOICES)), unique=True, max_size=5).flatmap(
    lambda keys: st.fixed_dictionaries({key: st.sampled_from(CHOICES[key]) for key in keys})
)
in_one_folder = {"suppress_health_check": [HealthCheck.function_scoped_fixture]}


@pytest.fixture(autouse=True)
def _channel(rng):
    np.save("h.npy", 1e-5 * rng.normal(size=(32, 12, 2, 2)).view(complex)[..., 0])


def made(**request):
    """The scenario, or None if it is refused."""
    try:
        return Scenario(channel="h.npy", axes="antenna,user,block", **request)
    except InputError:
        return None


def outcome(scenario):
    if scenario.waveform == "ofdm" and scenario.resource_blocks > 1:
        return "too slow"
    try:
        return predict(scenario).to_dict()
    except InputError as refusal:
        return str(refusal)


def saved(scenario):
    Path("s.toml").write_text(scenario.to_toml())
    return load_scenario("s.toml")


@settings(max_examples=80, **in_one_folder)
@given(requests)
def test_a_saved_scenario_is_equal_and_gives_the_same_results(request):
    if scenario := made(**request):
        again = saved(scenario)
        assert again == scenario
        assert hash(again) == hash(scenario)
        assert outcome(again) == outcome(scenario)


@settings(max_examples=25, **in_one_folder)
@given(requests)
def test_a_default_that_is_given_changes_the_results_only_if_it_changes_equality(request):
    """Every setting is tried, so a new one that an input settles must be declared as open."""
    if not (scenario := made(**request)):
        return
    stated = {key: getattr(scenario, key) for key in SETTINGS if key not in scenario.given}
    alike = {
        key: value for key, value in stated.items() if made(**request, **{key: value}) == scenario
    }
    assert len(alike) > 40
    assert outcome(scenario.replace(**alike)) == outcome(scenario)


def test_a_file_s_users_are_taken_unless_some_are_asked_for():
    assert made() != made(users=8)
    assert len(predict(saved(made())).user_rates_bps_hz) == 12
    assert len(predict(saved(made(users=8))).user_rates_bps_hz) == 8


def test_a_saved_scenario_streams_every_block(rng):
    signal = rng.normal(size=(120 * 8, 8)).view(complex)
    scenario = Scenario(samples=8, axes="sample,antenna")
    assert stream(signal, saved(scenario), "model").blocks == 120
    assert stream(signal, saved(scenario.replace(blocks=100)), "model").blocks == 100


def test_a_repr_shows_what_was_given():
    scenario = Scenario(budget_bits=2, array="4x4")
    assert repr(scenario) == "Scenario(array='4x4', budget_bits=2)"
