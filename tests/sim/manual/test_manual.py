"""The manual's reference tables, against what the commands and the core really have."""

import re

import pytest
import typer

from beambits import Scenario
from beambits_rtl.control.register_map import register_map
from beambits_rtl.design import OPTIONS, Design, with_implied
from beambits_sim import run
from beambits_sim.cli import app
from beambits_sim.manual import with_tables
from support import ROOT


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text()


@pytest.mark.parametrize("name", ["settings", "results", "registers"])
def test_the_tables_are_today_s(name):
    """If this fails, run ``make manual``."""
    assert "<!-- make manual" in page(name)
    assert page(name) == with_tables(page(name))


def test_every_setting_and_every_flag_has_a_row():
    keys = re.findall(r"^\| \[?`([a-z_]+)`", page("settings"), flags=re.M)
    assert keys == list(Scenario.model_fields)
    for command in typer.main.get_command(app).commands.values():
        for flag in command.params:
            if flag.opts[0].startswith("--") and flag.name not in (*keys, "help_all"):
                assert f"`{flag.opts[0]}`" in page("settings")


def test_every_key_of_a_run_has_a_row(in_process):
    late = Scenario(antennas=8, users=2, blocks=2, control_interval_s=128e-9, modulation="qpsk")
    result = run(late, "model").to_dict()
    assert "control" in result
    for key, value in result.items():
        is_listed = isinstance(value, dict) and key != "counters"
        assert (f"`{key}.{{{','.join(value)}}}`" if is_listed else f"`{key}") in page("results")


@pytest.mark.parametrize("option", [name for name, each in OPTIONS.items() if each.has_flag])
def test_every_register_and_field_that_an_option_adds_has_a_row(option):
    values = {"converter": "binary", "name": "other", "output_fifo": 4, "look_ahead": 64}
    value = values.get(option, True if OPTIONS[option].default is False else 4)
    needs = {"adc_latency": {"external_comparators": True}}.get(option, {})
    for register in register_map(Design(**with_implied({option: value} | needs))).values():
        assert f"| {re.sub('_HI$', '_LO', register.name.upper())}" in page("registers")
        for field in register.fields:
            assert f"`{field.name}`" in page("registers")
