"""Rows of per-chain SNRs, as ``beambits allocate`` takes them."""

import re
import warnings
from pathlib import Path

import numpy as np

from beambits.arrays import Array, Floats
from beambits.errors import InputError, InputWarning
from beambits.files.containers import is_container, open_array
from beambits.files.table import Row, parse_table
from beambits.files.text import read_text
from beambits.formats import MOST_CHAINS
from beambits.limits import within_limit

_INDEX_HEADING = re.compile(r"(unnamed|index|row|block|drop|time|snapshot|id|label|name)\b|$", re.I)
_LIKE_A_VALUE = re.compile(r"[+-]?[.,]?\d|#|(n/?a|null|none|-+)$", re.I)


def read_snrs(path: Path, variable: str | None = None) -> Floats:
    """Linear SNRs, (rows, chains), from delimited text or an array file."""
    if not is_container(path):
        return check_snrs(_from_text(path), str(path))
    with open_array(path, variable) as stored:
        return check_snrs(stored.load(), str(path))


def check_snrs(snrs: Array, name: str) -> Floats:
    """``snrs`` as (rows, chains), if they are real, finite and not negative."""
    if snrs.dtype.kind not in "iuf" or snrs.ndim not in (1, 2) or not snrs.size:
        raise InputError(
            f"{name} holds {snrs.dtype} of shape {snrs.shape}; "
            "give real rows × chains of linear SNRs"
        )
    snrs = np.atleast_2d(snrs).astype(np.float64)
    within_limit(f"the chain count of {name}", snrs.shape[1], MOST_CHAINS, "put a chain a column")
    usable = (snrs >= 0) & (snrs <= np.finfo(np.float32).max)
    if not usable.all():
        row, chain = np.argwhere(~usable)[0]
        raise InputError(
            f"{name} has {snrs[row, chain]} at row {row}, chain {chain}; "
            "give linear SNRs, not dB, from 0 to 3e38"
        )
    return snrs


def _from_text(path: Path) -> Floats:
    table = parse_table(read_text(path), str(path))
    content = [row for row in table.rows if not row.comment]
    first = next((row for row in content if _holds_data(row, content[-1])), None)
    if first is None:
        raise InputError(f"{path} has no rows of numbers; give one row of SNRs a line")
    rows, width = content[content.index(first) :], len(first.cells)
    for row in rows:
        if len(row.cells) != width:
            raise InputError(
                f"{path}, line {row.line}: {len(row.cells)} values, but line {first.line} has "
                f"{width}; give every row one number for each chain"
            )

    above = [row.cells for row in table.rows if row.line < first.line]
    header = above[-1] if above and len(above[-1]) == width else []
    if any(re.search(r"(?<![a-z])db(?![a-z])", heading, re.I) for heading in header):
        raise InputError(f"{path} is headed as dB; give linear SNRs")
    indexed = width > 1 and bool(header and _INDEX_HEADING.match(header[0]))
    doubts = {
        "each line is read as a receiver with one chain; put the chains side by side": (
            width == 1 and len(rows) > 1
        ),
        f"line {first.line} is read as SNRs; if it is a header, start it with #": (
            not header and len(rows) > 1 and _counts(first.cells)
        ),
        "the first column is read as SNRs; if it numbers the rows, head it index": (
            not indexed and _counts([row.cells[0] for row in rows])
        ),
    }
    for message, holds in doubts.items():
        if holds:
            warnings.warn(f"{path}: {message}", InputWarning, stacklevel=2)
    return table.numbers(rows, range(indexed, width))


def _counts(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, … or 1, 2, 3, …"""
    return len(cells) > 2 and any(
        cells == [str(n + start) for n in range(len(cells))] for start in (0, 1)
    )


def _holds_data(row: Row, last: Row) -> bool:
    """Tells a row of numbers, even a damaged one, from a title or a header."""
    values = [cell for cell in row.cells if _LIKE_A_VALUE.match(cell)]
    if row.numeric or not values:
        return row.numeric
    if _INDEX_HEADING.match(row.cells[0]) and values[0] in ("0", "1"):  # Numbered chains.
        return values != [str(n + int(values[0])) for n in range(len(values))]
    return len(row.cells) == len(last.cells) or 2 * len(values) > len(row.cells)
