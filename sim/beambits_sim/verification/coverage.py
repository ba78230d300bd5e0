"""Verilator's coverage files."""

import re
from collections import Counter
from pathlib import Path

Coverage = dict[str, tuple[int, int]]
"""For each kind of coverage, the points hit and the points there are."""


_PAGES = {"line": ("v_line/", "v_branch/"), "toggle": ("v_toggle/",)}
_OURS = "top.v"  # All that no `line directive gives to a file of the user's.


def read_coverage(files: list[Path], *, own_only: bool = False) -> Coverage:
    """Line (with branch) and toggle coverage, merged over runs of one build.

    ``own_only`` leaves out what is not in a user's own files, if anything is.
    """
    hits = _hits(files)
    own = {point: count for point, count in hits.items() if _value(point, "f") != _OURS}
    coverage = {}
    for kind, pages in _PAGES.items():
        points = own if own_only and own else hits
        counts = [count for point, count in points.items() if any(page in point for page in pages)]
        coverage[kind] = (sum(count > 0 for count in counts), len(counts))
    return coverage


def lines_not_run(files: list[Path]) -> list[str]:
    """Returns ``FILE:LINE`` for each block or branch of a user's files that never ran."""
    missed = {
        (_value(point, "f"), int(_value(point, "l")))
        for point, count in _hits(files).items()
        if not count and any(page in point for page in _PAGES["line"])
    }
    return [f"{file}:{line}" for file, line in sorted(missed) if file != _OURS]


def _hits(files: list[Path]) -> Counter[str]:
    hits: Counter[str] = Counter()
    for file in filter(Path.exists, files):
        text = file.read_text(errors="replace")
        for point, count in re.findall(r"^C '(.*)' (\d+)$", text, flags=re.M):
            hits[point] += int(count)
    return hits


def _value(point: str, key: str) -> str:
    """A point is a row of keys and values, which follow the characters 1 and 2."""
    return point.partition(f"\x01{key}\x02")[2].partition("\x01")[0]
