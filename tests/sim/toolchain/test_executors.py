"""Local workers keep their caches, and leave nothing behind."""

import os
import sys
import threading
import time
from multiprocessing.connection import Connection

from beambits_sim.toolchain.executors import Workers


def test_no_thread_outlives_the_workers_even_if_it_is_slow_to_end(monkeypatch):
    close = Connection.close

    def close_late(connection):
        if threading.current_thread().daemon:
            time.sleep(0.3)
        close(connection)

    monkeypatch.setattr(Connection, "close", close_late)
    before = set(threading.enumerate())
    with Workers(2).sharing() as share:
        assert list(share(abs, [-3, -2, -1])) == [3, 2, 1]
    assert set(threading.enumerate()) <= before


def test_a_worker_that_has_cached_400_mb_is_not_replaced():
    def cache(megabytes):
        vars(sys).setdefault("cached", []).append(b"x" * megabytes * 10**6)
        time.sleep(1.1 * bool(megabytes))  # loky looks at a worker's memory once a second.
        return os.getpid()

    with Workers(2).sharing() as share:
        workers = {worker for megabytes in (0, 400, 0) for worker in share(cache, [megabytes])}
    assert len(workers) == 1
