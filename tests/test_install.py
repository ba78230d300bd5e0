"""The README's ways in, and the oldest dependencies, in new environments and another folder."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest

from support import ROOT, need, need_device

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def only_what_is_installed(monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)


def sh(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=550, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.longest
@pytest.mark.timeout(1500)
def test_a_wheel_and_a_git_url_both_run_the_main_job_and_the_wheel_the_notebook():
    need((ROOT / ".git").exists(), "the git history")
    need_device("verilator")
    sh(sys.executable, "-m", "build", "--wheel", "--outdir", "dist", ROOT)
    sh(sys.executable, "-m", "venv", "my env")
    python, beambits = (Path("my env", "bin", name).absolute() for name in ("python", "beambits"))
    env = os.environ | {"BEAMBITS_CACHE": str(Path("cache").absolute())}
    for number, source in enumerate([next(Path("dist").glob("*.whl")), f"git+{ROOT.as_uri()}"]):
        sh(python, "-m", "pip", "uninstall", "--yes", "beambits")
        sh(python, "-m", "pip", "install", source)
        result = json.loads(sh(beambits, "run", "--json", "--out", f"run-{number}", env=env))
        assert result["device"] == "verilator"
        assert result["first_mismatch"] is None
        if not number:
            check_the_notebook(python, env)
            check_the_example_allocator(beambits)


def check_the_example_allocator(beambits):
    """In a folder with nothing else. The builds are shared with the other tests."""
    shutil.copytree(ROOT / "examples" / "allocator", "mine")
    own = ["--allocator", "rule.py:six_db", "--allocator-rtl", "six_db.v", "--json"]
    small = ["--antennas", "16", "--users", "3", "--blocks", "2", "--samples", "16"]
    for device in ("verilator", need_device("cocotb-icarus")):
        result = json.loads(sh(beambits, "run", *own, *small, "--device", device, cwd="mine"))
        assert result["allocation"]["chosen_by"] == "core"
    tiny = ["--max-chains", "5", "--max-bits", "4", "--lanes", "4", "--converter", "binary"]
    for simulator in ("verilator", "icarus"):
        flags = [*own, *tiny, "--sim", simulator, "--tests", "external_allocator|frames"]
        assert json.loads(sh(beambits, "verify", *flags, cwd="mine"))["passed"] > 10


def check_the_notebook(python, env):
    sh(python, "-m", "pip", "install", "--no-compile", "ipykernel", "nbclient", "pandas")
    shutil.copy(ROOT / "examples" / "choose_a_receiver.ipynb", "mine.ipynb")
    env = env | {"PATH": f"{python.parent}{os.pathsep}{env['PATH']}", "TMPDIR": str(Path.cwd())}
    sh(python.with_name("jupyter"), "execute", "--inplace", "mine.ipynb", env=env)
    cells = json.loads(Path("mine.ipynb").read_text())["cells"]
    outputs = [each for cell in cells for each in cell.get("outputs", ())]
    kinds = [kind for each in outputs for kind in each.get("data", ())]
    assert (kinds.count("image/png"), kinds.count("text/html")) == (3, 4)
    assert "site-packages/beambits" in str(outputs)
    assert "Warning" not in str(outputs)
    assert "'architecture': 'subarray'" in "".join(outputs[-1]["data"]["text/plain"])


def lowest_versions():
    """What building, running and a cluster need, each held at its stated minimum."""
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    project = settings["project"]
    wanted = settings["build-system"]["requires"] + project["dependencies"]
    for requirement in wanted + project["optional-dependencies"]["cluster"]:
        pinned, count = re.subn(">=", "==", requirement)
        assert count == 1, f"{requirement} states no minimum"
        yield pinned


def test_the_lowest_versions_run_the_main_jobs(rng):
    need_device("verilator")
    sh(sys.executable, "-m", "venv", "env")
    pip = [Path("env/bin/python").absolute(), "-m", "pip", "install", "--no-compile"]
    sh(*pip, *lowest_versions())
    sh(*pip, "--no-build-isolation", "--no-index", f"{ROOT}[cluster]")
    beambits = Path("env/bin/beambits").absolute()
    env = os.environ | {"BEAMBITS_CACHE": str(Path("cache").absolute())}

    def passes(command):
        result = json.loads(sh(beambits, *command.split(), "--json", env=env))
        assert result["first_mismatch"] is None
        return result

    for command in re.findall(r"^  (\w+)  ", sh(beambits, "--help"), re.M):
        assert "Usage" in sh(beambits, command, "--help")
    # A Typer that is too old for its Click passes None for what is missing.
    for command in (["stream"], ["sweep", "--vary", "seed=1"]):
        done = subprocess.run([beambits, *command], capture_output=True, text=True, timeout=100)
        assert done.returncode == 2, done.stderr
        assert "Missing" in done.stderr

    assert passes("run --device verilator --record --out run")["device"] == "verilator"
    assert Path("run/report.html").exists()
    passes("replay run")

    channel = rng.normal(size=(2, 32)).view([("real", float), ("imag", float)])
    with h5py.File("h.mat", "w", userblock_size=512) as file:
        file.create_dataset("H", data=channel, compression="gzip")
        file["H"].attrs["MATLAB_class"] = np.bytes_("double")
    with Path("h.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    passes("run --channel h.mat --axes antenna,user --snr-db 0 --blocks 2")

    np.save("x.npy", rng.normal(size=(3000, 16)).view(complex))
    passes("stream x.npy --axes sample,antenna --out streamed")
    assert passes("stream streamed/quantized.sigmf-meta")["blocks"] == 3

    sh(beambits, "sweep", "--vary", "budget_bits=1,2", "--blocks", "2", "--out", "swept")
    assert Path("swept/sweep.png").exists()
