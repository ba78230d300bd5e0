"""Child processes that cannot outlive this one."""

import os
import re
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from beambits.base.errors import DeviceError
from beambits_sim.toolchain.scratch import scratch_environment

CommandLine = Sequence[str | Path]

# The child leads a process group, which also holds a watcher on a pipe from us. However we end,
# SIGKILL included, the pipe closes and the watcher kills the group, grandchildren and all.
_GUARD = 'exec 3<&0; (read -r _ <&3; kill -s KILL 0) >/dev/null 2>&1 & exec "$@" </dev/null 3<&-'
_GRACE_S = 6.0
_pool = threading.local()  # In a worker of `worker_pool`, has the event that abandons its work.


class ToolFailed(DeviceError):
    """A tool ran to its end, and its status was not 0."""


@contextmanager
def started(
    command: CommandLine,
    log: Path,
    *,
    cwd: Path | None = None,
    env: Mapping[str, str] | None = None,
) -> Iterator[subprocess.Popen[bytes]]:
    """Runs ``command`` with its output in ``log``. On exit it is asked to stop, then made to."""
    with log.open("wb") as output:
        process = subprocess.Popen(
            ["/bin/sh", "-c", _GUARD, "sh", *command],
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=subprocess.STDOUT,
            cwd=cwd,
            env=os.environ | scratch_environment() | dict(env or {}),
            start_new_session=True,
        )
    try:
        yield process
    finally:
        try:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_GRACE_S)
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
            assert process.stdin
            process.stdin.close()
            process.wait(_GRACE_S)


def run_tool(
    what: str,
    command: CommandLine,
    cwd: Path,
    *,
    limit_s: float,
    env: Mapping[str, str] | None = None,
    check: bool = True,
) -> str:
    """Runs ``command`` to its end and returns its output. ``what`` names the step in errors."""
    log = cwd / "tool.log"
    with started(command, log, cwd=cwd, env=env) as process:
        if not wait_until(lambda: process.poll() is not None, what, limit_s):
            raise DeviceError(f"{what} took more than {limit_s:g} s and was stopped")
    if process.returncode and check:
        # Once it has run ABC, Yosys prints its errors only to its own log.
        logs = [log] if log.stat().st_size else sorted(cwd.glob("*.log"), key=os.path.getsize)
        raise ToolFailed(f"{what} failed: {last_words(logs[-1])}")
    return log.read_text(errors="replace")


def wait_until(is_done: Callable[[], bool], what: str, limit_s: float) -> bool:
    """Whether ``is_done`` came true in time. Raises if this thread's :func:`worker_pool` ends."""
    abandoned = getattr(_pool, "abandoned", threading.Event())
    deadline = time.monotonic() + limit_s
    while not is_done():
        if abandoned.wait(0.02):
            raise DeviceError(f"{what} was abandoned")
        if time.monotonic() > deadline:
            return False
    return True


@contextmanager
def worker_pool(workers: int) -> Iterator[ThreadPoolExecutor]:
    """Threads for :func:`run_tool`. Leaving early, as on Ctrl-C, stops the tools that they run."""
    abandoned = threading.Event()
    pool = ThreadPoolExecutor(
        workers, initializer=setattr, initargs=(_pool, "abandoned", abandoned)
    )
    try:
        yield pool
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


def last_words(log: Path) -> str:
    """The lines of a log that most likely say what went wrong."""
    lines = [line for line in log.read_text(errors="replace").splitlines() if line.strip()]
    errors = [line for line in lines if re.search(r"(?<!_)error\b", line, flags=re.I)]
    return "\n".join(line[:300] for line in errors[:3] or lines[-3:]) or "it printed nothing"
