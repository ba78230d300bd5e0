"""Imports run one way, and the public names exist."""

import ast
import subprocess
import sys

import pytest

import beambits
import beambits_rtl
import beambits_sim
from beambits import theory
from support import ROOT


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module


def test_the_model_knows_no_hardware():
    packages = {name.split(".")[0] for name in imports("emulator")}
    assert "numpy" in packages
    assert not packages & {"amaranth", "cocotb", "beambits_rtl", "beambits_sim"}


def test_the_rtl_takes_only_number_formats_from_the_model():
    names = set(imports("rtl"))
    assert {name for name in names if name.split(".")[0] == "beambits"} == {"beambits.base.formats"}
    assert not {name.split(".")[0] for name in names} & {"cocotb", "zmq", "beambits_sim"}


@pytest.mark.parametrize("package", [beambits, theory, beambits_rtl, beambits_sim])
def test_public_names_exist_and_are_documented(package):
    manual = (ROOT / "docs" / "python.md").read_text()
    for name in package.__all__:
        assert getattr(package, name).__doc__
        assert f"`{name}`" in manual


def test_the_command_line_starts_without_heavy_imports():
    code = "import sys, beambits_sim.cli; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"numpy", "pydantic", "amaranth", "zmq", "rich"} & set(loaded.stdout.split())
