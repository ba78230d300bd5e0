"""The layout of each chain's samples in the beats of a core's ports."""

import numpy as np

from beambits.base.arrays import Array
from beambits_rtl import Design


def as_beats(design: Design, values: Array) -> Array:
    """Returns the (beats, bytes) of (samples, chains, ...) values. Zeros fill the last beats up.

    A beat has one row's first sample in its lowest bytes, then that row's second, and so on.
    """
    samples, chains = values.shape[:2]
    raw = values.view(np.uint8).reshape(samples, chains, -1)
    spare = -samples % design.samples_per_clock, -chains % design.lanes
    if any(spare):
        raw = np.pad(raw, [(0, spare[0]), (0, spare[1]), (0, 0)])
    row_bytes = design.lanes * raw.shape[2]
    turns = raw.reshape(-1, design.samples_per_clock, raw.shape[1] // design.lanes, row_bytes)
    return turns.swapaxes(1, 2).reshape(-1, design.samples_per_clock * row_bytes)


def by_sample(design: Design, codes: Array, turns: int) -> Array:
    """Returns (samples, lanes of all rows, 2), from the bytes of ``turns`` of every row."""
    beats = codes.reshape(turns, -1, design.samples_per_clock, 2 * design.lanes)
    return beats.swapaxes(1, 2).reshape(turns * design.samples_per_clock, -1, 2)
