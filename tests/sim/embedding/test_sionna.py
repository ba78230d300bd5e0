import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from support import ROOT, need_device, need_sionna

pytestmark = pytest.mark.slow


def test_the_example_decodes_through_the_rtl():
    need_sionna(), need_device("verilator")
    command = [sys.executable, ROOT / "examples" / "sionna_pusch.py"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=550)
    assert done.returncode == 0, done.stderr
    _, *rows, verdict = done.stdout.splitlines()
    assert verdict.endswith("through verilator, with no mismatch")
    unquantized, fixed, adaptive = np.loadtxt(rows)[:, 1:].T
    assert unquantized.sum() < adaptive.sum() < fixed.sum()
    assert adaptive[0] > 0.5
    assert adaptive[-1] < 0.2
    assert Path("bler.png").read_bytes().startswith(b"\x89PNG")
