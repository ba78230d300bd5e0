"""The exchange of the optimiser's descents between the workers of one machine.

A job may land on any worker. Without the exchange, a design's session and a second look at its
line would each repeat descents that another worker has made.
"""

import pickle
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from beambits.base.sharing import Share
from beambits.studies.search.evaluation import PATHS

_WORTH_A_FILE_BYTES = 2**22  # Smaller descents are quicker to make again.
_MOST_FILE_BYTES = 2**29  # The folder takes no more files beyond this size.

_known_files: set[str] = set()


@contextmanager
def exchanging_paths(share: Share) -> Iterator[Share]:
    """Gives a ``map`` like ``share``, whose jobs pass their descents on in a private folder."""
    with tempfile.TemporaryDirectory(prefix="beambits-", ignore_cleanup_errors=True) as folder:

        def exchanging(function: Callable[[Any], Any], jobs: Iterable[Any], /) -> Iterator[Any]:
            return share(partial(_with_exchange, Path(folder), function), jobs)

        yield exchanging


def _with_exchange(folder: Path, function: Callable[[Any], Any], job: Any) -> Any:
    """Runs a job between taking in the other workers' descents and writing out its own."""
    files = list(folder.glob("*.paths"))
    for file in files:
        if file.name not in _known_files:
            _known_files.add(file.name)
            for key, path in pickle.loads(file.read_bytes()).items():
                PATHS.keep(key, path)
    before = set(PATHS)
    result = function(job)
    new = {key: path for key, path in PATHS.items() if key not in before}
    if sum(each.nbytes for path in new.values() for each in path) >= _WORTH_A_FILE_BYTES:
        with suppress(OSError):  # A full disk costs only time.
            if sum(file.stat().st_size for file in files) < _MOST_FILE_BYTES:
                unfinished = folder / uuid.uuid4().hex
                unfinished.write_bytes(pickle.dumps(new))
                _known_files.add(unfinished.rename(unfinished.with_suffix(".paths")).name)
    return result
