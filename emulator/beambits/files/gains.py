"""Rows of per-chain SNRs, as ``beambits allocate`` takes them."""

import warnings
from pathlib import Path

import numpy as np

from beambits.arrays import Array, Floats
from beambits.errors import InputError, InputWarning
from beambits.files.containers import is_container, open_array
from beambits.files.table import Row, is_number, parse_table
from beambits.files.text import read_text
from beambits.formats import MOST_CHAINS
from beambits.limits import within_limit

_INDEX_HEADINGS = ("", "index", "row", "block", "drop", "time", "id", "label", "name")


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
    rows = [row for row in table.rows if not row.comment]
    first = next((at for at, row in enumerate(rows) if _holds_data(row, rows[-1])), None)
    if first is None:
        raise InputError(f"{path} has no rows of numbers; give one row of SNRs a line")
    header, rows = rows[first - 1].cells if first else [], rows[first:]

    width = len(rows[0].cells)
    for row in rows:
        if len(row.cells) != width:
            raise InputError(
                f"{path}, line {row.line}: {len(row.cells)} values, but line {rows[0].line} has "
                f"{width}; give every row one number for each chain"
            )
    if width > 2 and rows[0].cells in ([str(n + start) for n in range(width)] for start in (0, 1)):
        message = f"{path}, line {rows[0].line} is read as SNRs; if it is a header, start it with #"
        if len(rows) > 1 and not header:
            warnings.warn(message, InputWarning, stacklevel=2)
    indexed = len(header) == width > 1 and header[0].lower() in _INDEX_HEADINGS
    return table.numbers(rows, range(indexed, width))


def _holds_data(row: Row, last: Row) -> bool:
    """Tells a row of numbers, even a damaged one, from a title or a header."""
    numbers = [cell for cell in row.cells if is_number(cell)]
    if row.numeric or not numbers:
        return row.numeric
    counting = any(numbers == [str(n + start) for n in range(len(numbers))] for start in (0, 1))
    if counting and not is_number(row.cells[0]) and len(numbers) > 1:
        return False
    return len(row.cells) == len(last.cells) or 2 * len(numbers) > len(row.cells)
