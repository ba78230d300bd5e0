"""Serves a device on this machine for as long as it is needed: in a process, or in a thread."""

import itertools
import os
import pickle
import shutil
import sys
import tempfile
import threading
from abc import abstractmethod
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path

from beambits.base.errors import DeviceError, warn
from beambits.plan.device import PlannedDevice
from beambits.transport.backend import Backend
from beambits.transport.client import Endpoint
from beambits.transport.protocol import DeviceInfo
from beambits.transport.server import serve_backend
from beambits_sim.devices.driver import with_own_settings
from beambits_sim.toolchain.listener import FINAL_MARK
from beambits_sim.toolchain.processes import last_words, started
from beambits_sim.toolchain.scratch import socket_folder

_DAY_S = 86400
_MOST_LINES_SHOWN = 50

_prefers_threads = threading.Event()


class HostedDevice(PlannedDevice):
    """A device whose server this machine runs: a simulator, or the driver of a board."""

    timeout_s: float

    @property
    @abstractmethod
    def info(self) -> DeviceInfo: ...

    @property
    def known_info(self) -> DeviceInfo:
        return self.info

    @property
    def can_share_process(self) -> bool:
        """Whether the device is sure not to hang, crash or print, and so can run in a thread."""
        return False

    @property
    def has_own_rtl(self) -> bool:
        """Whether it simulates RTL of the user's, who will want to see what that prints."""
        return False

    @abstractmethod
    def open(self) -> AbstractContextManager[Backend]: ...

    def running(self) -> AbstractContextManager[Endpoint]:
        device = self.built()
        assert isinstance(device, HostedDevice)
        if _prefers_threads.is_set() and device.can_share_process:
            return _in_thread(device)
        return _in_process(device)

    def serve_parent(self, address: str, stop: threading.Event) -> None:
        """Serves until ``stop``. The one client is our parent, which may be suspended for long."""
        serve_backend(
            self.info,
            self.open,
            address,
            timeout_s=_DAY_S,
            idle_limit_s=_DAY_S,
            should_stop=stop.is_set,
        )


@contextmanager
def devices_in_threads() -> Iterator[None]:
    """Within it, the ``model`` device and generated cores on Verilator run in a thread.

    That spares each session the second that Python takes to start, and lets a debugger step into
    the driver. Long sessions are slower, since the two sides share one interpreter.
    """
    _prefers_threads.set()
    try:
        yield
    finally:
        _prefers_threads.clear()


@contextmanager
def _in_process(device: HostedDevice) -> Iterator[Endpoint]:
    with socket_folder() as folder, ExitStack() as at_the_end:
        address = f"ipc://{folder}/device"
        log = folder / "device.log"
        if device.has_own_rtl:
            at_the_end.callback(_pass_on, log)
        job = folder / "job.pickle"
        job.write_bytes(pickle.dumps((device, address)))
        command = [sys.executable, "-P", "-m", "beambits_sim.devices.child", str(job)]
        with started(command, log, env={"OPENBLAS_NUM_THREADS": "1"}) as process:

            def check() -> None:
                if process.poll() is not None:
                    remedy = "correct your RTL" if device.has_own_rtl else "run beambits doctor"
                    raise DeviceError(
                        f"the {device.info.device} device died (status {process.returncode}; "
                        f"{last_words(log)}); {remedy}, and try again"
                    )

            own_log = log if device.has_own_rtl else None
            yield Endpoint(address, device.timeout_s, None, check, with_own_settings, own_log)
        if own_log and (said := own_log.read_text(errors="replace").partition(FINAL_MARK)[2]):
            raise DeviceError(f"as the simulation ended, {said.splitlines()[0]}; correct it")


def _pass_on(log: Path) -> None:
    """Shows what a user's RTL has printed. More than a screenful is kept in a file."""
    with suppress(OSError), log.open(errors="replace") as printed:
        lines = list(itertools.islice(printed, _MOST_LINES_SHOWN + 1))
        sys.stderr.writelines(lines[:_MOST_LINES_SHOWN])
        if len(lines) > _MOST_LINES_SHOWN:
            file, kept = tempfile.mkstemp(".log", "beambits-simulator-", ".")
            os.close(file)
            shutil.copyfile(log, kept)
            warn(f"the RTL printed more, which is all in {Path(kept).name}")


@contextmanager
def _in_thread(device: HostedDevice) -> Iterator[Endpoint]:
    stop = threading.Event()
    with socket_folder() as folder, ThreadPoolExecutor(1) as pool:
        address = f"ipc://{folder}/device"
        server = pool.submit(device.serve_parent, address, stop)

        def check() -> None:
            if server.done():
                server.result()  # Raises whatever ended it.

        try:
            yield Endpoint(address, device.timeout_s, check=check, reword=with_own_settings)
        finally:
            stop.set()
