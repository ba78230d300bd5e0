"""Imports run one way, and the public names exist."""

import ast
import graphlib
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
import typer

import beambits
import beambits_rtl
import beambits_sim
from beambits import theory
from beambits_sim.cli import app
from support import ROOT, cli


def imports(folder):
    for path in (ROOT / folder).rglob("*.py") if (ROOT / folder).is_dir() else [ROOT / folder]:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_the_model_knows_no_hardware():
    packages = {name.split(".")[0] for name in imports("emulator")}
    assert "numpy" in packages
    assert not packages & {"amaranth", "cocotb", "beambits_rtl", "beambits_sim"}


def test_the_rtl_takes_only_number_formats_from_the_model():
    names = set(imports("rtl"))
    taken = {name.rpartition(".")[0] for name in names if name.split(".")[0] == "beambits"}
    assert taken == {"beambits.base.formats", "beambits.base.lazy"}
    assert not {name.split(".")[0] for name in names} & {"cocotb", "zmq", "beambits_sim"}


@pytest.mark.parametrize("folder", ["emulator/beambits", "sim/beambits_sim"])
def test_each_package_imports_only_those_below_it_on_the_architecture_page(folder):
    package = Path(folder).name
    section = (ROOT / "docs" / "architecture.md").read_text().partition(f"### `{package}`")[2]
    packages = re.findall(r"^\| `(\w+)` \|", section.partition("\n#")[0], flags=re.M)
    held = {path.stem for path in (ROOT / folder).iterdir() if path.suffix in ("", ".py")}
    assert sorted(packages) == sorted(name for name in held if not name.startswith("__"))
    for at, inner in enumerate(packages):
        path = f"{folder}/{inner}" if (ROOT / folder / inner).is_dir() else f"{folder}/{inner}.py"
        used = {name.split(".")[1] for name in imports(path) if name.startswith(f"{package}.")}
        assert not used.intersection(packages[:at]), inner


def modules():
    """Each source file's tree, by the name of its module."""
    for top in ("emulator", "rtl", "sim"):
        for path in (ROOT / top).rglob("*.py"):
            name = ".".join(path.relative_to(ROOT / top).with_suffix("").parts)
            yield name.removesuffix(".__init__"), path


def test_no_files_import_each_other():
    paths = dict(modules())
    imported = {
        name: {each if each in paths else each.rpartition(".")[0] for each in imports(path)}
        for name, path in paths.items()
    }
    assert len(list(graphlib.TopologicalSorter(imported).static_order())) > len(paths)


def test_no_two_classes_have_one_name():
    names = Counter(
        node.name
        for _, path in modules()
        for node in ast.parse(path.read_text()).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert "Scenario" in names
    assert [name for name, count in names.items() if count > 1] == []


def test_docstrings_begin_with_their_subject():
    vague = re.compile(r"(What|How|Where|Which|Of|Those|It|Its)\b")
    texts = [
        node.value.value
        for _, path in modules()
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Expr) and isinstance(getattr(node.value, "value", None), str)
    ]
    assert len(texts) > 1000
    assert list(filter(vague.match, texts)) == []


@pytest.mark.parametrize("module", ["receiver", "estimators", "pilots", "ofdm"])
def test_the_estimating_receiver_cannot_reach_the_channel(module):
    """Nor a scenario or a seed, from which it could be drawn again."""
    code = f"import sys, beambits.baseband.{module}; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    forbidden = ("channels", "files", "sources", "analysis", "scenario.settings", "base.seeds")
    assert not [name for name in forbidden if f"beambits.{name}" in done.stdout]


def test_only_the_sionna_block_imports_torch():
    files = [path for top in ("emulator", "rtl", "sim") for path in (ROOT / top).rglob("*.py")]
    heavy = [p.name for p in files if {"torch", "sionna"} & {n.split(".")[0] for n in imports(p)}]
    assert heavy == ["sionna.py"]


@pytest.mark.parametrize("package", [beambits, theory, beambits_rtl, beambits_sim])
def test_public_names_exist_and_are_documented(package):
    manual = (ROOT / "docs" / "python.md").read_text()
    for name in package.__all__:
        assert getattr(package, name).__doc__
        assert f"`{name}`" in manual


def test_help_lists_every_command_and_groups_the_flags_of_run():
    commands = typer.main.get_command(app).commands
    assert sorted(re.findall(r"^  (\w+)  ", cli("--help").stdout, flags=re.M)) == sorted(commands)
    sections = dict(
        re.findall(r"^(\w.*):\n((?:  .*\n)+)", cli("run", "--help-all").stdout, flags=re.M)
    )
    assert "--axes" in sections["Your own file"]
    assert "--lanes" in sections["The core"]
    for flag in commands["run"].params:
        assert flag.name == "file" or sum(flag.opts[0] in text for text in sections.values())


@pytest.mark.parametrize("command", ["run", "sweep", "study", "stream"])
def test_help_fits_a_screen_or_two_and_says_how_to_get_the_rest(command, in_process):
    brief = cli(command, "--help").stdout
    assert len(brief.splitlines()) < 60
    assert "--antenna-order" not in brief
    assert "--antenna-order" in cli(*brief.split()[-2:]).stdout


def test_the_command_line_starts_without_heavy_imports():
    code = "import sys, beambits_sim.cli; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"numpy", "pydantic", "amaranth", "zmq", "tqdm"} & set(loaded.stdout.split())
