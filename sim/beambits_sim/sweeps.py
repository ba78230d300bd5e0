"""Sweeps, spread over local processes or a Dask cluster."""

import hashlib
import os
import signal
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent import futures
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from beambits.analysis.prediction import predict_channels
from beambits.channels.source import Channels
from beambits.errors import DeviceError, InputError
from beambits.files.text import read_text
from beambits.link.security import is_address
from beambits.scenario import Scenario
from beambits.session.engine import Progress, measure, no_progress
from beambits.session.exchange import hello_for
from beambits.studies.sweep import Row, Sweep, row_of
from beambits_sim.devices.launch import Device
from beambits_sim.toolchain import tools

POINT_LIMIT_S = 6 * 3600.0
"""A sweep in which no point finishes for this long is stopped."""

_CLUSTER_LIMIT_S = 30.0
_ATTEMPTS = 3  # In a row, with workers lost and no point finished.


def sweep(
    scenario: Scenario,
    grid: Mapping[str, Sequence[Any]],
    out: str | Path,
    device: Device | str | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> list[Row]:
    """Runs every combination of the values in ``grid``, and returns the rows of ``sweep.csv``.

    Called again with the same arguments, it resumes.

    Parameters
    ----------
    grid : values for each scenario field to vary
    device : what to measure on; by default nothing is, and the rates are the AQNM's
    workers : local processes; by default one for each core
    scheduler : the address of a Dask scheduler, to use in their place
    """
    device = None if device in (None, "analysis") else Device.of(device or "auto")
    if workers is not None and workers < 1:
        raise InputError(f"workers cannot be {workers}; choose 1 or more")
    if device and (device.waves or (is_address(device.name) and scheduler)):
        raise InputError(
            "a sweep starts a device for each point; drop --waves, or name a local device"
        )
    plan = Sweep(scenario, grid, _identity(device))
    if device and is_address(device.name):
        workers = 1  # It serves one client at a time.
    elif device and not scheduler:
        device.prepare(hello_for(plan.points[0]))

    with plan.journal(Path(out), force=force):
        losses = 0
        while plan.done < len(plan.points):
            before = plan.done
            try:
                with _cluster(scheduler) if scheduler else _processes(workers) as (pool, slots):
                    for index, row in _completed(pool, 2 * slots, plan.remaining(), device):
                        plan.finish(index, row)
                        progress(plan.done, len(plan.points))
            except futures.BrokenExecutor:
                losses = losses + 1 if plan.done == before else 1
                if losses > _ATTEMPTS:
                    raise DeviceError(
                        "the workers keep dying; lower --workers, and run again to resume"
                    ) from None
    return plan.rows()


def _identity(device: Device | None) -> str:
    """All about a device that a resumed sweep must share."""
    if device is None:
        return "analysis"
    verilog = (
        device.verilog and hashlib.sha256(read_text(Path(device.verilog)).encode()).hexdigest()
    )
    return " ".join(str(part) for part in (device.name, device.lanes, verilog) if part)


def _evaluate(channels: Channels, device: Device | None) -> Row:
    if device is None:
        return row_of(predict_channels(channels))
    with device.started(hello_for(channels.scenario)) as endpoint:
        return row_of(measure(channels, endpoint))


def _completed(
    pool: futures.Executor,
    window: int,
    points: Iterator[tuple[int, Channels]],
    device: Device | None,
) -> Iterator[tuple[int, Row]]:
    running: dict[futures.Future[Row], int] = {}
    while True:
        while len(running) < window and (point := next(points, None)):
            running[pool.submit(_evaluate, point[1], device)] = point[0]
        if not running:
            return
        done, _ = futures.wait(running, POINT_LIMIT_S, futures.FIRST_COMPLETED)
        if not done:
            raise DeviceError(f"no point finished in {POINT_LIMIT_S:g} s; run again to resume")
        # What succeeded is kept before any failure is raised.
        for future in sorted(
            done, key=lambda future: future.cancelled() or bool(future.exception())
        ):
            yield running.pop(future), future.result()


@contextmanager
def _processes(workers: int | None) -> Iterator[tuple[futures.Executor, int]]:
    import loky  # Unlike multiprocessing, it does not run the caller's script again.

    workers = workers or loky.cpu_count()
    pool = loky.ProcessPoolExecutor(workers, initializer=_follow, initargs=(os.getpid(),))
    try:
        yield pool, workers
    finally:
        pool.shutdown(kill_workers=True)


def _follow(parent: int) -> None:
    """Leaves Ctrl-C to the parent, and ends the worker when the parent ends."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[tuple[futures.Executor, int]]:
    tools.dask().require()
    import distributed

    try:
        with distributed.Client(address, timeout=_CLUSTER_LIMIT_S, set_as_default=False) as client:
            client.wait_for_workers(1, timeout=_CLUSTER_LIMIT_S)
            # A wide window lets workers that join later find work.
            yield client.get_executor(pure=False), max(32, sum(client.nthreads().values()))
    except distributed.KilledWorker:
        raise futures.BrokenExecutor from None
    except InputError:
        raise
    except (OSError, ValueError, ImportError, futures.CancelledError) as error:
        if getattr(error, "filename", None):
            raise
        raise DeviceError(
            f"the Dask cluster at {address} cannot be used ({error}); check that its scheduler and "
            "workers run and have beambits, and run again to resume"
        ) from None
