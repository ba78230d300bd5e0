"""The interface by which independent jobs are shared out among workers of any kind."""

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeVar

JobInput = TypeVar("JobInput")
JobOutput = TypeVar("JobOutput")


class Share(Protocol):
    """A ``map`` that may run its jobs elsewhere, and gives their results in order.

    The function and the jobs must be fit to pickle.
    """

    def __call__(
        self, function: Callable[[JobInput], JobOutput], jobs: Iterable[JobInput], /
    ) -> Iterator[JobOutput]: ...
