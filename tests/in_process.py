"""The command line and the quick devices inside the test's own process.

Starting Python for either takes about a second, which is far longer than most sessions. Tests of
results and messages ask for the ``in_process`` fixture. Tests of signals, limits, start-up and
clean-up do not, and neither does any slow test.
"""

import io
import signal
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from threading import Event
from unittest import mock

from beambits.link.client import Endpoint
from beambits.link.server import serve_backend
from beambits_sim import Device
from beambits_sim.cli import main
from beambits_sim.devices.local import LocalDevice
from beambits_sim.toolchain.scratch import socket_folder

_HIDDEN_BY_PYTHON = DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning
_running_as_child = Device.running


def command(arguments):
    """Runs ``beambits`` with those arguments, and returns what ``subprocess.run`` would."""
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.getsignal(number))
        stack.enter_context(mock.patch.object(sys, "argv", ["beambits", *arguments]))
        stack.enter_context(redirect_stdout(out))
        stack.enter_context(redirect_stderr(err))
        stack.enter_context(warnings.catch_warnings())
        warnings.resetwarnings()
        for category in _HIDDEN_BY_PYTHON:
            warnings.simplefilter("ignore", category)
        status = 0
        try:
            main()
        except SystemExit as stop:
            status = stop.code or 0
    printed = (each.buffer.getvalue().decode() for each in (out, err))
    return subprocess.CompletedProcess(arguments, status, *printed)


@contextmanager
def running(device, prepared):
    """``Device.running``, with the same server and protocol in a thread.

    Verilog that a test has changed may hang or crash, so it keeps a process of its own.
    """
    is_quick = isinstance(prepared, LocalDevice) and prepared.name in ("model", "verilator")
    if not is_quick or device.verilog or device.waves:
        with _running_as_child(device, prepared) as endpoint:
            yield endpoint
        return
    stop = Event()
    with socket_folder() as folder, ThreadPoolExecutor() as pool:
        address = f"ipc://{folder}/device"
        options = {"timeout_s": 3600, "idle_limit_s": 3600, "should_stop": stop.is_set}
        server = pool.submit(serve_backend, prepared.info, prepared.open, address, **options)

        def check():
            if server.done():
                server.result()  # Raises whatever ended it.

        try:
            yield Endpoint(address, device.timeout_s, check=check)
        finally:
            stop.set()
