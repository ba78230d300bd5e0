"""Verilator's coverage files."""

import re
from collections import Counter
from pathlib import Path

Coverage = dict[str, tuple[int, int]]
"""For each kind of coverage, the points hit and the points there are."""


def read_coverage(files: list[Path]) -> Coverage:
    """Line (with branch) and toggle coverage, merged over runs of one build."""
    hits: Counter[str] = Counter()
    for file in filter(Path.exists, files):
        for point, count in re.findall(r"^C '(.*)' (\d+)$", file.read_text("latin-1"), flags=re.M):
            hits[point] += int(count)
    coverage = {}
    for kind, pages in (("line", ("v_line/", "v_branch/")), ("toggle", ("v_toggle/",))):
        counts = [count for point, count in hits.items() if any(page in point for page in pages)]
        points_hit = sum(1 for count in counts if count > 0)
        coverage[kind] = (points_hit, len(counts))
    return coverage
