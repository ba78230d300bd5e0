"""Independent jobs, shared out over local processes or a Dask cluster."""

import logging
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent import futures
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from itertools import chain, islice
from typing import TYPE_CHECKING, TypeVar, cast

from beambits.base.errors import BeambitsError, DeviceError, InputError, message_of, warn
from beambits.base.limits import MOST_WORKERS
from beambits.base.messages import setting
from beambits.base.sharing import JobInput, JobOutput, Share
from beambits_sim.toolchain import tools

if TYPE_CHECKING:
    import distributed

JOB_LIMIT_S = 6 * 3600.0
"""Work in which no job finishes for this long is stopped."""

CLUSTER_LIMIT_S = 30.0
"""The time for which a scheduler may be silent, or have no worker."""

_CHECK_EVERY_S = 1.0
_CLOSE_LIMIT_S = 3.0
_FEEDER_LIMIT_S = 1.0
_CLUSTER_SLOTS = 32
_GROWTH_VARIABLE = "LOKY_MAX_MEMORY_LEAK_SIZE"
_MOST_GROWTH_BYTES = 3 * 2**29  # A study caches up to 400 MB of channels and 512 MB of descents.
_ATTEMPTS = 3  # In a row, with workers lost and no job finished.
_DASK_LOGGERS = ("distributed", "distributed.client", "tornado.application", "asyncio")

JobKey = TypeVar("JobKey")


class Interrupted(DeviceError):
    """The workers could not go on. The results that came before are good."""


@contextmanager
def advising_to_resume(resumes: bool) -> Iterator[None]:
    """Ends the message of interrupted work with the advice to run it again, if it ``resumes``."""
    try:
        yield
    except Interrupted as error:
        if not resumes:
            raise
        raise DeviceError(f"{message_of(error)}, and run again to resume") from None


@dataclass(frozen=True)
class _Pool:
    """Running workers, which can take ``slots`` jobs at once.

    ``check`` raises if none of the jobs will ever finish.
    """

    executor: futures.Executor
    slots: int
    check: Callable[[], None] = lambda: None


@dataclass(frozen=True)
class Workers:
    """Workers are the processes that run jobs, on this machine or on a cluster.

    Attributes
    ----------
    count : local processes; by default one for each CPU
    scheduler : the address of a Dask scheduler, to use in their place
    """

    count: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.count is not None and not 1 <= self.count <= MOST_WORKERS:
            raise InputError(
                f"{setting('workers')} cannot be {self.count}; choose from 1 to {MOST_WORKERS}"
            )

    @property
    def is_serial(self) -> bool:
        return self.count == 1 and not self.scheduler

    @property
    def expected(self) -> int:
        """The number of jobs to have ready. A cluster's size is not known, and may change."""
        import loky

        if self.scheduler:
            return _CLUSTER_SLOTS
        return self.count or int(loky.cpu_count())

    def completed(
        self,
        function: Callable[[JobInput], JobOutput],
        jobs: Iterable[tuple[JobKey, JobInput]],
        open_pool: Callable[[int], AbstractContextManager[_Pool]] | None = None,
    ) -> Generator[tuple[JobKey, JobOutput], None, None]:
        """Yields each job's key with ``function(job)``, once, in the order that they finish.

        Jobs are drawn only as workers need them, and those of a lost worker are run again.
        One whose device fails gets a second try.
        ``function`` and the jobs are pickled, and must not depend on this machine's files.
        Closing the generator stops the workers.
        """
        jobs = iter(jobs)
        unfinished = dict(islice(jobs, 1 if self.scheduler else self.expected))
        losses = 0
        while unfinished:
            try:
                with (open_pool or self._open)(len(unfinished)) as pool:
                    for finished in _completed(pool, function, jobs, unfinished):
                        losses = 0
                        yield finished
            except futures.BrokenExecutor:
                losses += 1
                if losses > _ATTEMPTS:
                    remedy = "see their logs" if self.scheduler else f"lower {setting('workers')}"
                    raise Interrupted(f"the workers keep dying; {remedy}") from None

    @contextmanager
    def sharing(self) -> Iterator[Share]:
        """A ``map`` that runs on the workers, or in this process if there is only to be one.

        Workers that finish one call stay for the next.
        """
        idle: list[tuple[_Pool, ExitStack]] = []

        @contextmanager
        def reuse(jobs: int) -> Iterator[_Pool]:
            pool, closer = idle.pop() if idle else (None, ExitStack())
            with closer:
                if not pool or pool.slots < min(jobs, self.expected):
                    closer.close()
                    pool = closer.enter_context(self._open(jobs))
                yield pool
                idle.append((pool, closer.pop_all()))

        def close_idle() -> None:
            for _, closer in idle:
                closer.close()

        with ExitStack() as stack:
            stack.callback(close_idle)

            def in_order(
                function: Callable[[JobInput], JobOutput], jobs: Iterable[JobInput]
            ) -> Iterator[JobOutput]:
                early: dict[int, JobOutput] = {}
                finished = stack.enter_context(
                    closing(self.completed(function, enumerate(jobs), reuse))
                )
                due = 0
                for number, result in finished:
                    early[number] = result
                    while due in early:
                        yield early.pop(due)
                        due += 1

            yield cast(Share, map if self.is_serial else in_order)

    def _open(self, jobs: int) -> AbstractContextManager[_Pool]:
        return _cluster(self.scheduler) if self.scheduler else _processes(min(jobs, self.expected))


def _completed(
    pool: _Pool,
    function: Callable[[JobInput], JobOutput],
    jobs: Iterator[tuple[JobKey, JobInput]],
    unfinished: dict[JobKey, JobInput],
) -> Iterator[tuple[JobKey, JobOutput]]:
    """Runs ``unfinished`` and then ``jobs``. The first holds each job until its result is out."""
    waiting = chain(list(unfinished.items()), jobs)
    running: dict[futures.Future[JobOutput], JobKey] = {}
    tried: set[JobKey] = set()
    while True:
        for key, job in islice(waiting, 2 * pool.slots - len(running)):
            unfinished[key] = job
            running[pool.executor.submit(function, job)] = key
        if not running:
            return
        deadline = time.monotonic() + JOB_LIMIT_S
        while not (done := futures.wait(running, _CHECK_EVERY_S, futures.FIRST_COMPLETED).done):
            pool.check()
            if time.monotonic() > deadline:
                raise Interrupted(f"no job finished in {JOB_LIMIT_S:g} s; check the workers")
        # What succeeded is kept before any failure is raised.
        for future in sorted(
            done, key=lambda future: future.cancelled() or bool(future.exception())
        ):
            key = running.pop(future)
            error = None if future.cancelled() else future.exception()
            if isinstance(error, DeviceError) and key not in tried:
                tried.add(key)
                warn(f"a job is tried again, since {message_of(error)}")
                running[pool.executor.submit(function, unfinished[key])] = key
                continue
            result = future.result()
            del unfinished[key]
            yield key, result


@contextmanager
def _processes(workers: int) -> Iterator[_Pool]:
    import loky  # Unlike multiprocessing, it does not run the caller's script again.

    # loky replaces a worker that has grown by more than this. It loses its caches, but no job.
    env = {_GROWTH_VARIABLE: os.environ.get(_GROWTH_VARIABLE, str(_MOST_GROWTH_BYTES))}
    warnings.filterwarnings("ignore", "A worker was restarted while some jobs")
    earlier_threads = set(threading.enumerate())
    pool = loky.ProcessPoolExecutor(workers, initializer=_follow, initargs=(os.getpid(),), env=env)
    try:
        yield _Pool(pool, workers)
    finally:
        pool.shutdown(kill_workers=True)
        # loky does not wait for this thread, which frees semaphores as it ends. If Python exits
        # in the middle of that, it is followed by a warning of a leak.
        for thread in set(threading.enumerate()) - earlier_threads:
            if thread.name == "QueueFeederThread":
                thread.join(_FEEDER_LIMIT_S)


def _follow(parent: int) -> None:
    """Leaves Ctrl-C to the parent, and ends the worker when the parent ends."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[_Pool]:
    tools.dask().require()
    import distributed

    with ExitStack() as stack:
        # Dask logs a traceback for each call that a lost scheduler breaks. One message will do.
        for logger in map(logging.getLogger, _DASK_LOGGERS):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        try:
            client = distributed.Client(address, timeout=CLUSTER_LIMIT_S, set_as_default=False)
        except (OSError, ValueError, ImportError, RuntimeError) as error:
            raise Interrupted(
                f"the Dask scheduler at {address} cannot be reached ({error}); "
                "check the address and that it runs"
            ) from None
        cluster = _Cluster(client, address)
        stack.callback(cluster.close)
        try:
            # A wide window lets workers that join later find work.
            yield _Pool(
                client.get_executor(pure=False),
                max(_CLUSTER_SLOTS, cluster.threads()),
                cluster.check,
            )
        except distributed.KilledWorker:
            raise futures.BrokenExecutor from None
        except BeambitsError:
            raise
        except Exception as error:
            if client.status != "running" or isinstance(error, futures.CancelledError):
                raise cluster.lost() from None
            unusable = isinstance(error, OSError | ValueError | ImportError | RuntimeError)
            if not unusable or getattr(error, "filename", None):
                raise
            raise Interrupted(
                f"the Dask cluster at {address} cannot be used ({error}); "
                "check that its scheduler and workers have the same beambits"
            ) from None


class _Cluster:
    """Watches a scheduler. Left alone, Dask would wait for a worker or an answer for ever."""

    def __init__(self, client: "distributed.Client", address: str) -> None:
        self._client = client
        self._address = address
        self._empty_since: float | None = None

    def threads(self) -> int:
        """The number of threads in all workers."""
        client = self._client
        if client.status != "running" or client.scheduler is None:
            raise self.lost()
        try:
            counts = client.sync(client.scheduler.ncores, callback_timeout=CLUSTER_LIMIT_S)
        except TimeoutError:
            raise self.lost(f"it was silent for {CLUSTER_LIMIT_S:g} s") from None
        except OSError:
            raise self.lost() from None
        return sum(counts.values())

    def check(self) -> None:
        if self.threads():
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = time.monotonic()
        elif time.monotonic() - self._empty_since > CLUSTER_LIMIT_S:
            raise Interrupted(
                f"the Dask scheduler at {self._address} has had no worker for "
                f"{CLUSTER_LIMIT_S:g} s; start one"
            )

    def lost(self, cause: str = "its connection closed") -> Interrupted:
        return Interrupted(f"the Dask scheduler at {self._address} was lost: {cause}; restart it")

    def close(self) -> None:
        with suppress(OSError, futures.CancelledError):  # A lost scheduler takes no farewell.
            self._client.close(timeout=_CLOSE_LIMIT_S)
