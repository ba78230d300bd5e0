"""Temporary and cache folders with names that the tools cannot take."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from beambits import DeviceError
from beambits_rtl import Design
from beambits_sim import verify
from beambits_sim.toolchain import scratch, tools
from support import cli, cli_json, need, need_device

# Only Linux takes a file name that is not UTF-8.
RAW = os.fsdecode(b"\xff") if sys.platform == "linux" else ""
AWKWARD = f"my tëmp '\"$x;#:{RAW}"
SMALL = "--antennas 4 --users 1 --blocks 1 --samples 4 --lanes 1 --max-bits 2"


def folder(name):
    Path(name).mkdir()
    return str(Path(name).absolute())


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """An environment with an empty cache, in which every folder has such a name."""
    parent = tmp_path_factory.mktemp("awkward")
    temporary = dict.fromkeys(("TMPDIR", "TMP", "TEMP"), folder(parent / AWKWARD))
    return os.environ | temporary | {"BEAMBITS_CACHE": str(parent / f"cache {AWKWARD}")}


@pytest.mark.parametrize(
    "device",
    [
        "cocotb-icarus",
        pytest.param("verilator", marks=pytest.mark.slow),
        pytest.param("cocotb-verilator", marks=pytest.mark.slow),
    ],
)
def test_a_device_builds_and_runs(awkward, device):
    result = cli_json("run", *SMALL.split(), "--device", need_device(device), env=awkward)
    assert result["device"] == device
    assert result["first_mismatch"] is None
    assert not list(Path(awkward["TMPDIR"]).iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "verify --sim icarus --tests allocations_change",
        "prove comparators_on",
        "synth --allocator dynamic-range --speed-grade 8 --max-chains 1 --max-bits 1 --lanes 1",
    ],
)
def test_the_other_tools_run(awkward, command):
    need_device("icarus"), need(tools.yosys().path and tools.yices().path, "the synth extra")
    cli(*command.split(), env=awkward)


@pytest.mark.parametrize("name", ["a b", "é" * 25, "x" * 90, f"x{RAW or '?'}", "$x", "a:b"])
def test_a_socket_gets_a_plain_path_that_fits(monkeypatch, name):
    monkeypatch.setattr(tempfile, "tempdir", folder(name))
    with scratch.socket_folder() as path:
        assert name not in path.parts
        assert len(str(path / "12345678").encode("ascii")) <= 103


def test_a_plain_folder_is_used_unless_it_leads_to_another_kind(monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", folder("plain"))
    assert scratch.scratch_root() == os.path.realpath("plain")
    Path("link").symlink_to(folder("a b"))
    monkeypatch.setattr(tempfile, "tempdir", str(Path("link").absolute()))
    assert scratch.scratch_root() == os.path.realpath("/tmp")
    monkeypatch.setattr(scratch, "_FALLBACKS", ("missing",))
    with pytest.raises(DeviceError, match="set TMPDIR"):
        scratch.scratch_root()


@pytest.mark.slow
@pytest.mark.parametrize("simulator", ["icarus", "verilator"])
def test_a_simulation_starts_with_no_variable_of_the_loader(simulator, monkeypatch):
    """macOS drops those on the way through a shell, as this stand-in for ``Popen`` does."""
    start = subprocess.Popen.__init__

    def without_them(self, *arguments, env=None, **options):
        kept = {k: v for k, v in (env or os.environ).items() if "LIBRARY_PATH" not in k}
        start(self, *arguments, env=kept, **options)

    monkeypatch.setattr(subprocess.Popen, "__init__", without_them)
    design = Design(max_chains=7, max_bits=4, lanes=2, external_comparators=True)
    assert verify(need_device(simulator), design=design, tests="allocations_change", seed=1).ok
