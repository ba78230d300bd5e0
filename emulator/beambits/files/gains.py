"""Rows of per-chain SNRs, as ``beambits allocate`` takes them."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from beambits.base.arrays import Array, Floats
from beambits.base.errors import InputError, suggestion, warn
from beambits.base.formats import MOST_CHAINS
from beambits.base.limits import within_limit
from beambits.base.messages import setting
from beambits.files.axes import name_axes
from beambits.files.containers import is_container, open_array
from beambits.files.matrix_text import parse_matrix
from beambits.files.reading import Reading, range_db, shown
from beambits.files.stored import Stored
from beambits.files.text import read_text

_UNITS = ("linear", "db")
# As a unit, and not as in "20 dB of attenuation".
_DECIBELS = re.compile(r"(?<![\d ])\s*(?:(?<![a-z])|(?<=snr))(db|decibels?)(?![a-z])", re.I)


def read_snrs(
    path: Path, variable: str | None = None, axes: str | None = None, unit: str | None = None
) -> tuple[Floats, Reading]:
    """Reads linear SNRs, as (rows, chains), from delimited text or an array file."""
    skipped: list[str] = []
    if is_container(path):
        with open_array(path, variable, prefer_complex=False) as stored:
            values = stored.load()
            variable = stored.name or None
            words = [stored.name]
    elif variable:
        raise InputError(f"{path} is text, and has no variables; drop {setting('variable')}")
    else:
        matrix = parse_matrix(read_text(path), str(path))
        values = matrix.values
        words = matrix.words
        skipped = matrix.skipped
    settle = f"add {setting('unit', 'db')}, or {setting('unit', 'linear')} if it is not"
    if unit is None and any(_DECIBELS.search(line) for line in words):
        raise InputError(f"{path} is headed as dB; {settle}")
    if unit is None and _DECIBELS.search(path.stem):
        warn(f"{path} is read as linear but named dB; {settle}")
    snrs, reading = check_snrs(values, str(path), axes, unit)
    understood = f"{reading.axes}, without {', '.join(skipped)}" if skipped else reading.axes
    return snrs, replace(reading, file=shown(path), variable=variable, axes=understood)


def check_snrs(
    values: Array, name: str, axes: str | None = None, unit: str | None = None
) -> tuple[Floats, Reading]:
    """Returns ``values`` as linear (rows, chains). A vector is one row, whichever way it lies."""
    if unit is not None and (unit := unit.lower()) not in _UNITS:
        raise InputError(f"{setting('unit')} cannot be {unit!r}; {suggestion(unit, _UNITS)}")
    if values.dtype.kind not in "iuf" or not values.size or not (axes or values.ndim in (1, 2)):
        raise InputError(
            f"{name} holds {values.dtype} of shape {values.shape}; "
            "give real rows × chains of linear SNRs"
        )
    axes = axes or ("chain" if values.size == max(values.shape) > 1 else None)
    named = name_axes(
        Stored.of(values),
        axes or ",".join(["row", "chain"][-values.ndim :]),
        ("row", "chain"),
        name,
    )
    chains = named.length("chain")
    within_limit(
        f"the chain count of {name}", chains, MOST_CHAINS, f"add {setting('axes', 'chain,row')}"
    )
    last = named.axes_called("chain")
    snrs = np.moveaxis(values, last, range(-len(last), 0)).reshape(-1, chains).astype(np.float64)
    if unit == "db":
        with np.errstate(over="ignore"):
            snrs = 10 ** (snrs / 10)
    usable = (snrs >= 0) & (snrs <= np.finfo(np.float32).max)
    if not usable.all():
        row, chain = np.argwhere(~usable)[0]
        raise InputError(
            f"{name} has {snrs[row, chain]} at row {row}, chain {chain}; give linear SNRs from 0 "
            f"to 3e38, not dB, or add {setting('unit', 'db')}"
        )
    return snrs, Reading(
        shape=list(values.shape),
        axes=named.understood,
        chains=chains,
        blocks=len(snrs),
        snr_range_db=range_db(snrs),
    )
