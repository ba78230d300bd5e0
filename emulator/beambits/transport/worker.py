"""The thread that runs a backend, so that the server can speak while the backend is busy."""

import queue
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass

from beambits.transport.backend import Backend
from beambits.transport.jobs import BackendJob, BackendJobs
from beambits.transport.protocol import Message

OpenBackend = Callable[[], AbstractContextManager[Backend]]

_CLOSE_LIMIT_S = 5.0


@dataclass(eq=False)
class ClientSession:
    """One client's hold on the device."""

    client: bytes
    jobs: BackendJobs
    last_active: float
    next_seq: int = 0
    unanswered: int = 0
    ended: bool = False


class Worker:
    """A thread that opens the backend, and then runs jobs in order.

    ``signal`` is readable when some jobs are done.

    After a job fails the backend is opened afresh, since its simulator may be gone.
    """

    def __init__(self, open_backend: OpenBackend) -> None:
        self.building = True
        self.failure: Exception | None = None
        self.signal, self._ring = socket.socketpair()
        self._open_backend = open_backend
        self._jobs: queue.SimpleQueue[tuple[ClientSession, int, BackendJob] | None] = (
            queue.SimpleQueue()
        )
        self._done: queue.SimpleQueue[tuple[ClientSession, int, Message | Exception]] = (
            queue.SimpleQueue()
        )
        self._thread = threading.Thread(target=self._run, name="backend", daemon=True)
        self._thread.start()

    def submit(self, session: ClientSession, seq: int, job: BackendJob) -> None:
        self._jobs.put((session, seq, job))

    def results(self) -> Iterator[tuple[ClientSession, int, Message | Exception]]:
        self.signal.recv(4096)
        while not self._done.empty():
            yield self._done.get()

    def close(self) -> None:
        """Gives the backend a moment to finish its files. A build is not waited for."""
        self._jobs.put(None)
        self._thread.join(0 if self.building else _CLOSE_LIMIT_S)
        self.signal.close()
        self._ring.close()

    def _run(self) -> None:
        try:
            while True:
                with self._open_backend() as backend:
                    self.building = False
                    if not self._work(backend):
                        return
                self.building = True
        except Exception as error:
            self.failure = error
            self._notify()

    def _work(self, backend: Backend) -> bool:
        """Runs jobs. Returns False when asked to stop, and True after a job has failed."""
        for session, seq, job in iter(self._jobs.get, None):
            if session.ended:
                continue
            try:
                reply = job(backend)
                if (resends := backend.resends()) is not None:
                    reply.header["resends"] = resends
                self._done.put((session, seq, reply))
            except Exception as error:
                session.ended = True
                self._done.put((session, seq, error))
                return True
            finally:
                self._notify()
        return False

    def _notify(self) -> None:
        with suppress(OSError):  # The server has closed.
            self._ring.send(b".")
