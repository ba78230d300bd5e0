"""Writes the reference tables into the pages that are its arguments."""

import sys
from pathlib import Path

from beambits_sim.manual import with_tables

if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]):
        path.write_text(with_tables(path.read_text("utf-8")), "utf-8")
