"""Independent jobs, shared out over local processes or a Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent import futures
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from typing import TypeVar

from beambits.errors import DeviceError, InputError
from beambits_sim.toolchain import tools

JOB_LIMIT_S = 6 * 3600.0
"""Work in which no job finishes for this long is stopped."""

_CLUSTER_LIMIT_S = 30.0
_ATTEMPTS = 3  # In a row, with workers lost and no job finished.

Key = TypeVar("Key")
Job = TypeVar("Job")
Result = TypeVar("Result")


class Interrupted(DeviceError):
    """The workers could not go on. The results that came before are good."""


@dataclass(frozen=True)
class Workers:
    """Where jobs run.

    Attributes
    ----------
    count : local processes; by default one for each core
    scheduler : the address of a Dask scheduler, to use in their place
    """

    count: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.count is not None and self.count < 1:
            raise InputError(f"workers cannot be {self.count}; choose 1 or more")

    def completed(
        self, function: Callable[[Job], Result], jobs: Iterable[tuple[Key, Job]]
    ) -> Generator[tuple[Key, Result], None, None]:
        """Yields each job's key with ``function(job)``, once, in the order that they finish.

        Jobs are drawn only as workers need them, and those of a lost worker are run again.
        ``function`` and the jobs are pickled, and must not depend on this machine's files.
        Closing the generator stops the workers.
        """
        jobs = iter(jobs)
        unfinished = dict(islice(jobs, 1))
        losses = 0
        while unfinished:
            try:
                with self._open() as (pool, slots):
                    for finished in _completed(pool, 2 * slots, function, jobs, unfinished):
                        losses = 0
                        yield finished
            except futures.BrokenExecutor:
                losses += 1
                if losses > _ATTEMPTS:
                    raise Interrupted("the workers keep dying; lower --workers") from None

    def _open(self) -> AbstractContextManager[tuple[futures.Executor, int]]:
        return _cluster(self.scheduler) if self.scheduler else _processes(self.count)


def _completed(
    pool: futures.Executor,
    window: int,
    function: Callable[[Job], Result],
    jobs: Iterator[tuple[Key, Job]],
    unfinished: dict[Key, Job],
) -> Iterator[tuple[Key, Result]]:
    """Runs ``unfinished`` and then ``jobs``. The first holds each job until its result is out."""
    waiting = chain(list(unfinished.items()), jobs)
    running: dict[futures.Future[Result], Key] = {}
    while True:
        for key, job in islice(waiting, window - len(running)):
            unfinished[key] = job
            running[pool.submit(function, job)] = key
        if not running:
            return
        done, _ = futures.wait(running, JOB_LIMIT_S, futures.FIRST_COMPLETED)
        if not done:
            raise Interrupted(f"no job finished in {JOB_LIMIT_S:g} s; check the workers")
        # What succeeded is kept before any failure is raised.
        for future in sorted(
            done, key=lambda future: future.cancelled() or bool(future.exception())
        ):
            key, result = running.pop(future), future.result()
            del unfinished[key]
            yield key, result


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
        raise Interrupted(
            f"the Dask cluster at {address} cannot be used ({error}); check that its scheduler and "
            "workers run and have beambits"
        ) from None
