"""The array and its tiles, from settings that may not all have been checked yet."""

import math
import re
from typing import Any

from beambits.base import limits
from beambits.frontend.architecture import Architecture
from beambits.frontend.architectures import ARCHITECTURES, Layout, foreign_keys, loss_behind_lna_db
from beambits.frontend.array import AntennaArray
from beambits.scenario.declaration import EarlierValues

_TILES = ("4x1", "1x4", "2x2")  # By default, the first that divides the array.


def sides(text: str | None) -> tuple[int, int]:
    """Returns the rows and columns of ``ROWSxCOLUMNS``; 1 and 0 if none were given."""
    rows, _, columns = (text or "1x0").partition("x")
    return int(rows), int(columns)


def as_sides(value: Any) -> str | None:
    """Returns ``ROWSxCOLUMNS``, from any way of writing that."""
    text = "x".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    found = re.fullmatch(r"\s*([1-9]\d{0,8})\s*[xX×]\s*([1-9]\d{0,8})\s*", text)
    return f"{found[1]}x{found[2]}" if found else None


def array_of(given: EarlierValues) -> AntennaArray:
    """Returns the array that the settings describe."""
    rows, columns = sides(given.get("array"))
    polarisations = given.get("polarisations", 1)
    return AntennaArray(rows, columns or given.get("antennas", 0) // polarisations, polarisations)


def analog_of(given: EarlierValues) -> Architecture:
    """Returns the analog combiner that the settings describe."""
    loss_db = given.get("insertion_loss_db", 0)
    if given.get("lna_gain_db") is not None and "noise_figure_db" in given:
        loss_db = loss_behind_lna_db(
            loss_db,
            given["lna_gain_db"],
            given["noise_figure_db"],
            given.get("lna_noise_figure_db"),
            given.get("phase_shifter_noise_figure_db"),
        )
    tile = sides(given.get("subarray") or "1x1")
    layout = Layout(
        array_of(given), tile, loss_db, given.get("lens_loss_db", 0), given.get("antennas_used")
    )
    return ARCHITECTURES[given.get("architecture", "hybrid")].make(layout)


def tiles_of(array: AntennaArray) -> list[str]:
    """Returns every tile of several antennas that divides the array, the smallest first.

    >>> tiles_of(AntennaArray(2, 3))
    ['2x1', '1x3', '2x3']
    """
    rows, columns = ([n for n in range(1, side + 1) if side % n == 0] for side in array.shape[1:])
    tiles = sorted((high * wide, wide, high) for high in rows for wide in columns)
    return [f"{high}x{wide}" for _, wide, high in tiles[1:]]


def default_antennas(given: EarlierValues) -> int:
    return math.prod(sides(given.get("array"))) * given.get("polarisations", 1) or 256


def default_tile(given: EarlierValues) -> str | None:
    if "subarray" in foreign_keys(given.get("architecture", "hybrid")):
        return None
    fitting = tiles_of(array_of(given)) if given.get("antennas", 0) <= limits.MOST_ANTENNAS else []
    return next((tile for tile in (*_TILES, *fitting) if tile in fitting), "1x1")


def default_chains(given: EarlierValues) -> int:
    return analog_of(given).chains or max(1, given.get("antennas", 0) // 2)
