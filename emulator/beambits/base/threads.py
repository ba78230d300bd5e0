"""Array work on two threads, for the times when a device would wait for it."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Mapped = TypeVar("Mapped")

_THREADS = 2


def map_on_threads(function: Callable[[Item], Mapped], items: Iterable[Item]) -> Iterator[Mapped]:
    """A ``map`` that runs on two threads.

    It takes ``items`` in the caller's thread, and only as far ahead as it works.

    >>> list(map_on_threads(abs, range(-2, 3)))
    [2, 1, 0, 1, 2]
    """
    with ThreadPoolExecutor(_THREADS) as pool:
        started = (pool.submit(function, item) for item in items)
        running = deque(itertools.islice(started, _THREADS))
        while running:
            running.extend(itertools.islice(started, 1))
            yield running.popleft().result()
