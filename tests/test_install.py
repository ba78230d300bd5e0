"""The ways in that the README gives, each in a new environment and from another folder."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from support import ROOT, need, need_device

pytestmark = pytest.mark.slow


def sh(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=550, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_a_wheel_and_a_git_url_both_run_the_main_job():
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
        assert result["device"] == "verilator" and result["first_mismatch"] is None
