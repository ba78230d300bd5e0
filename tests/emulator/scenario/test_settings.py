from pathlib import Path

import pytest

from beambits import InputError, Scenario, load_scenario
from beambits.allocation.table import ALLOCATORS
from beambits.files.ray_columns import SECONDS
from beambits.frontend.architectures import ARCHITECTURES
from beambits.scenario.declaration import declare
from beambits.scenario.declared import _settings_of

TEXT = "# Größe der Zelle\n\nAntennas = 64\nbudget-bits = 3\nallocator = 'MMSQE'\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_scenario_reads_the_same_however_it_was_saved(encoding, newline):
    Path("s.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert load_scenario("s.toml") == Scenario(antennas=64, budget_bits=3, allocator="mmsqe")


def test_overrides_win_and_defaults_follow_them():
    Path("s.toml").write_text("antennas = 64\nusers = 2")
    scenario = load_scenario("s.toml", antennas=32)
    assert (scenario.antennas, scenario.chains, scenario.users) == (32, 16, 2)
    assert scenario.replace(antennas=8).chains == 4
    assert scenario.replace(chains=3).replace(antennas=8).chains == 3


def test_a_saved_scenario_reads_back_whole():
    scenario = Scenario(doppler_hz=5, fair=True, seed=2**62, tx_power_dbm=-3.25)
    Path("s.toml").write_text(scenario.to_toml())
    assert load_scenario("s.toml").model_dump() == scenario.model_dump()


def test_a_channel_is_found_beside_the_scenario():
    Path("a").mkdir()
    Path("a/s.toml").write_text("channel = 'h.npy'")
    assert load_scenario("a/s.toml").channel == Path("a/h.npy")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("antenas = 4", "unknown scenario key 'antenas'; did you mean 'antennas'"),
        ("allocator = 'energie'", "did you mean 'energy'"),
        ("antennas = 4\nchains = 5", r"more chains \(5\) than antennas \(4\)"),
        ("budget_bits = 8", "above the most bits, 7"),
        ("users = 0", "users cannot be 0"),
        ("users = true", "true or false"),
        ("antennas = 100000", "antennas cannot be 100000"),
        ("tx_power_dbm = nan", "tx_power_dbm cannot be nan"),
        ("tx_power_dbm = 20,5", "decimal point"),
        ('channel = "C:\\data\\h.npy"', "single quotes"),
        ("My scenario\nusers = 2", "# before a comment"),
        ("[cell]\nusers = 2", "top level"),
        ("users = 2\nUsers = 3", "two spellings"),
        ("version = 2", "version 2"),
        ("", "empty"),
    ],
)
def test_bad_scenarios_get_a_cause_and_a_remedy(text, message):
    Path("s.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_scenario("s.toml")


def test_the_declared_choices_are_those_that_the_model_has():
    assert Scenario.choices("allocator") == list(ALLOCATORS)
    assert Scenario.choices("architecture") == list(ARCHITECTURES)
    assert set(Scenario.choices("delay_unit")) == set(SECONDS)


def test_a_setting_without_a_type_is_not_passed_over():
    class Topic:
        loss_db = declare("Loss", "Before the ADCs.", default=0.0)

    with pytest.raises(TypeError, match="loss_db has no type"):
        _settings_of(Topic)


def test_a_version_in_quotes_is_not_taken_for_a_later_one():
    Path("s.toml").write_text('version = "1"')
    with pytest.raises(InputError, match="write version = 1"):
        load_scenario("s.toml")
