"""Local workers leave nothing behind."""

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
