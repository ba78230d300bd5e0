import os
from pathlib import Path

# The releases' stored results come from OpenBLAS's AVX2 kernels. Those for AVX-512 round otherwise,
# and move a weak user's rate by more than ``tests/release`` allows. NumPy reads this as it loads.
if Path("/proc/cpuinfo").exists() and " avx2 " in Path("/proc/cpuinfo").read_text():
    os.environ["OPENBLAS_CORETYPE"] = "Haswell"

import hypothesis
import numpy as np
import pytest

from beambits.scenario.spelling import as_flag
from beambits_sim.devices.hosting import devices_in_threads
from support import command_in_process

os.environ["OPENBLAS_NUM_THREADS"] = "1"
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")

# These run under GNU Radio's Python, and inside a simulator.
collect_ignore = ["emulator/streaming/flowgraph_run.py", "sim/board/ethernet_bench.py"]


def pytest_collection_modifyitems(items):
    """Puts the longest tests first, so that no core is left to finish one alone."""
    items.sort(key=lambda item: not item.get_closest_marker("longest"))


@pytest.fixture
def rng():
    return np.random.default_rng(2016)


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _messages_with_flags(monkeypatch):
    """As the command line prints them. ``test_calls`` has the words that Python's callers get."""
    monkeypatch.setattr("beambits.base.errors.as_keyword", as_flag)


@pytest.fixture
def in_process(request, monkeypatch):
    """Starts no process for a command or a quick device, unless the test is marked for it.

    Starting Python for either takes about a second, which is far longer than most sessions.
    """
    marked = request.node.get_closest_marker
    if not marked("no_processes") and (marked("slow") or marked("processes")):
        yield
        return
    monkeypatch.setattr("support.plain_command", command_in_process)
    with devices_in_threads():
        yield
