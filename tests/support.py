"""Shared by the tests: public data, tools, and real processes."""

import importlib.util
import io
import json
import os
import re
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import (
    ExitStack,
    contextmanager,
    nullcontext,
    redirect_stderr,
    redirect_stdout,
    suppress,
)
from pathlib import Path

import numpy as np
import psutil
import pytest

from beambits import InputWarning
from beambits.channels.given import read_steps
from beambits.plan.stated import stated_by
from beambits.transport.server import serve_backend
from beambits_rtl import Design
from beambits_sim.cli import invoke
from beambits_sim.toolchain import tools
from beambits_sim.toolchain.source import Source

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "beambits_sim"]


def slow(*values):
    """A case of a parametrized test that is left to ``make test-slow``."""
    return pytest.param(*values, marks=pytest.mark.slow)


def need(present, what):
    """Skips without it, except in CI, which must have everything."""
    if not present:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{what} is missing")


def data(name):
    """One of other people's public files."""
    path = ROOT.parent / "shared" / "data" / name
    need(path.exists(), f"the shared file {name}")
    return path


def cells(members):
    """What ``savemat`` writes as a cell array."""
    held = np.empty(len(members), object)
    held[:] = list(members)
    return held


def advised(message):
    """The first flag with a value that a message's remedy names, as a scenario's setting."""
    flag, value = re.search(
        r"--([a-z-]+) ('[^']*'|[^\s;]*[^\s;,])", str(message).partition(";")[2]
    ).groups()
    return {flag.replace("-", "_"): value.strip("'")}


@contextmanager
def warned():
    """The messages of all warnings, once the block has ended."""
    messages = []
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
        yield messages
    messages += [str(each.message) for each in caught]


def mrc_sum_rate(h):
    """Unquantized, for (antennas, users) over the noise, on the stronger half of the beams."""
    beams = np.fft.ifft(h, axis=0, norm="ortho")
    kept = beams[np.argsort(-np.sum(np.abs(beams) ** 2, axis=1))[: len(h) // 2]]
    gram = np.abs(kept.conj().T @ kept)
    own = np.diag(gram)
    return np.sum(np.log2(1 + own**2 / (np.sum(gram**2, axis=1) - own**2 + own)))


def need_device(name):
    wanted = [tools.icarus()] if "icarus" in name else []
    if "verilator" in name:
        wanted = [tools.verilator(), tools.compiler(), tools.make()]
    for tool in wanted:
        need(tool.path, tool.name)
    return name


def need_board():
    need_device("verilator")
    need(tools.liteeth().path, "the board extra")


def need_sionna():
    need(importlib.util.find_spec("sionna"), "the sionna extra")


def command(arguments, **options):
    return subprocess.run(
        [*COMMAND, *arguments], capture_output=True, text=True, timeout=500, **options
    )


def command_in_process(arguments):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = invoke(arguments)
    return subprocess.CompletedProcess(arguments, status, out.getvalue(), err.getvalue())


plain_command = command  # The `in_process` fixture replaces it.


def cli(*arguments, status=0, **options):
    """Runs a command, and checks its status. With ``options`` it is always a process of its own."""
    runner = command if options else plain_command
    done = runner(list(map(str, arguments)), **options)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def cli_json(*arguments, **options):
    return json.loads(cli(*arguments, "--json", **options).stdout)


@contextmanager
def process(command, **options):
    """Its standard output and error go to the file ``log``. It is killed at the end."""
    log = Path(f"process-{time.monotonic_ns()}.log").absolute()
    with log.open("w") as output:
        child = subprocess.Popen(list(map(str, command)), stdout=output, stderr=output, **options)
    child.log = log
    try:
        yield child
    finally:
        child.kill()
        child.wait(30)


@contextmanager
def served(*flags, bind="tcp://127.0.0.1:*", command=("serve",), **options):
    with process([*COMMAND, *command, "--bind", bind, *flags], **options) as server:
        found = wait_for(lambda: re.search(r"serving at (\S+)\n", server.log.read_text()), 400)
        server.address = found[1]
        yield server


@contextmanager
def served_in_thread(info, backend):
    """The address of a server in this process, so that a test can look into its backend."""
    bound, stop = [], []
    with ThreadPoolExecutor() as pool:
        hooks = {"on_ready": bound.append, "should_stop": lambda: bool(stop)}
        pool.submit(serve_backend, info, lambda: nullcontext(backend), "tcp://127.0.0.1:*", **hooks)
        try:
            yield wait_for(lambda: bound)[0]
        finally:
            stop.append(True)


@contextmanager
def cluster(workers=1):
    """A scheduler, with its ``address`` and ``workers``. They work in the folder ``far``."""
    need(tools.dask().path, "Dask")
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    dask = [sys.executable, "-m", "dask"]
    Path("far").mkdir(exist_ok=True)
    with ExitStack() as stack:
        scheduler = stack.enter_context(process([*dask, "scheduler", *local, "--port", 0]))
        pattern = r"Scheduler at:\s+(\S+)\n"
        scheduler.address = wait_for(lambda: re.search(pattern, scheduler.log.read_text()))[1]
        worker = [*dask, "worker", scheduler.address, *local, "--no-nanny", "--nthreads", 1]
        scheduler.workers = [
            stack.enter_context(process(worker, cwd="far")) for _ in range(workers)
        ]
        wait_for(lambda: all("Registered to" in each.log.read_text() for each in scheduler.workers))
        yield scheduler


def wait_for(condition, limit_s=120):
    deadline = time.monotonic() + limit_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "what was awaited did not happen"
        time.sleep(0.05)
    return result


def descendants(child):
    return psutil.Process(child.pid).children(recursive=True)


def running(processes):
    alive = []
    for each in processes:
        with suppress(psutil.NoSuchProcess):
            alive += [each] * (each.is_running() and each.status() != psutil.STATUS_ZOMBIE)
    return alive


def lines_in(path):
    return Path(path).read_bytes().count(b"\n") if Path(path).exists() else 0


def changed_verilog(module, old, new, design=None):
    """The generated Verilog with the first ``old`` in one module replaced."""
    text = Source(design or Design()).text()
    start = text.index(f"module \\beambits_controller.{module} ")
    at = text.index(old, start, text.index("endmodule", start))
    path = Path("changed.v").absolute()
    path.write_text(text[:at] + new + text[at + len(old) :])
    return path


def steps_read(scenario):
    """What the scenario's channel file holds, before any link budget is applied."""
    return read_steps(scenario, stated_by(scenario), None)
