"""The channels of TR 38.901, which come from Sionna."""

import sys

import numpy as np
import pytest

from beambits import InputError, InputWarning, Scenario, predict
from beambits.channels import tr38901
from beambits.frontend.array import AntennaArray
from beambits.plan.channels import open_channels
from support import need_sionna

OFDM = {"waveform": "ofdm", "resource_blocks": 4}


def first_block(scenario, array=None):
    return next(open_channels(scenario, array).on_all_beams())


@pytest.fixture
def paths(rng):
    """Gains of (antennas, users, paths), delays of (users, paths), and what they sum to."""
    gains, delays = rng.normal(size=(8, 3, 10)).view(complex), rng.uniform(0, 4e-7, (3, 5))
    gains[:, 1, 3:], delays[1, 3:] = 0, -1
    late = delays - np.where(delays < 0, 1, delays).min(axis=1, keepdims=True)
    turns = np.exp(-2j * np.pi * (np.arange(48) - 24)[:, None, None, None] * 120e3 * late)
    response = np.sum(gains * turns, axis=-1)
    return gains, delays, response / np.sqrt(np.mean(np.abs(response) ** 2))


@pytest.mark.slow
def test_without_sionna_the_error_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "sionna.phy.channel.tr38901", None)
    with pytest.raises(InputError, match=r'pip install "\.\[sionna\]"'):
        predict(Scenario(channel_model="umi", seed=1234))


@pytest.mark.slow
@pytest.mark.parametrize("model", ["umi", "uma", "cdl-a", "cdl-d"])
def test_tr38901_drops_are_seeded_and_differ(model):
    need_sionna()
    scenario = Scenario(channel_model=model, array="4x8", polarisations=2, users=3, **OFDM)
    first, other = (first_block(scenario.replace(seed=seed)).matrix for seed in (0, 1))
    tr38901._seeded.cache_clear()
    assert (first_block(scenario).matrix == first).all()
    assert (other != first).all()
    with pytest.warns(InputWarning, match="not flat"):
        predict(Scenario(channel_model=model, antennas=8, blocks=2))


@pytest.mark.slow
def test_sionnas_elements_are_put_in_our_order():
    """CDL-D's line of sight meets the base station at a zenith of 98.5°, from the user's side."""
    need_sionna()
    array, azimuth = AntennaArray(4, 8), 0.5
    paths = tr38901._seeded(0, "cdl-d", array, 28e9, 3e-8, (np.exp(1j * azimuth),))
    wave = np.exp(-2j * np.pi * array.lag_cycles(np.array([azimuth]), np.radians([98.5])))[0]
    gains = paths.gains[0]
    assert abs(np.vdot(wave, gains)) > 0.9 * np.linalg.norm(wave) * np.linalg.norm(gains)
