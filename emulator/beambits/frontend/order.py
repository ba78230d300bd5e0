"""The order in which a user's data lists a panel's antennas."""

import itertools
import math
import re

import numpy as np
import scipy

from beambits.base.arrays import Complexes, Ints, abs2
from beambits.base.errors import warn
from beambits.base.messages import setting
from beambits.frontend.array import AntennaArray

OWN_ORDER = "polarisation,row,column"
"""From the slowest to the fastest, as every order is written."""

_NAMES = OWN_ORDER.split(",")
_ORDERS = [",".join(names) for names in itertools.permutations(_NAMES)]
_MOST_SNAPSHOTS, _MOST_VALUES = 256, 2**16  # That are looked at.
_CLEARLY = 1.04  # Times the focus of the order that was taken.
_OF_FEW_WAVES = 5  # A focus. That of noise is 2.
_BY_CHANCE = 1.9  # Over the root of the number of independent values: what chance may add to that.


def whole_order(text: str) -> str | None:
    """Spells out the order in ``text``, or returns None if it is no order.

    Any name that is left out becomes the slowest.

    >>> whole_order("Columns, rows"), whole_order("pol")
    ('polarisation,column,row', 'row,column,polarisation')
    """
    words = re.findall(r"[^\s,]+", text.lower().replace("z", "s"))
    stems = [word.removesuffix("s") for word in words if len(word) > 2]
    names = [name for stem in stems for name in _NAMES if name.startswith(stem)]
    if not 0 < len(words) == len(set(names)):
        return None
    return ",".join([*(name for name in _NAMES if name not in names), *names])


def lengths(array: AntennaArray, order: str) -> tuple[int, ...]:
    """Returns the lengths of the data's antenna axes, leaving out those of 1."""
    sides = (array.shape[_NAMES.index(name)] for name in order.split(","))
    return tuple(side for side in sides if side > 1)


def order_with(array: AntennaArray, axes: tuple[int, ...]) -> str | None:
    """Returns the first order whose axes have those lengths, if there is one."""
    return next((order for order in _ORDERS if lengths(array, order) == axes), None)


def places(array: AntennaArray, order: str) -> Ints:
    """Returns where each of the array's antennas lies in the data.

    >>> places(AntennaArray(2, 3), "polarisation,column,row")
    array([0, 2, 4, 1, 3, 5])
    """
    axes = [_NAMES.index(name) for name in order.split(",")]
    numbers = np.arange(array.size).reshape([array.shape[axis] for axis in axes])
    return numbers.transpose(np.argsort(axes)).ravel()


def warn_of_order(array: AntennaArray, order: str, snapshots: Complexes, name: str) -> bool:
    """Warns if data look clearly more like plane waves in another order, and says if it did.

    ``snapshots`` is (snapshots, antennas), read in ``order``. The warning calls the data ``name``.
    """
    if len(lengths(array, order)) < 2:
        return False
    count = min(len(snapshots), _MOST_SNAPSHOTS, _MOST_VALUES // array.size)
    snapshots = snapshots[np.linspace(0, len(snapshots) - 1, count).astype(int)].astype(complex)
    peaks = np.abs(snapshots).max(axis=1)
    usable = np.isfinite(peaks) & (peaks > 0)
    if not usable.any():
        return False
    snapshots = snapshots[usable] / peaks[usable, None]
    snapshots /= np.linalg.norm(snapshots, axis=1, keepdims=True)
    rank = 1 / abs2(snapshots @ snapshots.conj().T).mean()
    independent = array.size * min(len(snapshots), rank**2)
    focus = {each: _focus(array, snapshots[:, places(array, each)]) for each in _ORDERS}
    best = next(each for each in _ORDERS if focus[each] > 0.9999 * max(focus.values()))
    margin = _CLEARLY + _BY_CHANCE / math.sqrt(independent)
    if focus[best] > _OF_FEW_WAVES:  # Chance gives no such focus.
        margin = min(margin, _CLEARLY**2)
    is_better = focus[best] > focus[order] * margin
    if is_better:
        warn(
            f"{name} fits the array better with its antennas in another order, from the slowest to "
            f"the fastest; add {setting('antenna_order', _short(array, best))}, or confirm "
            f"{_short(array, order)} with that flag"
        )
    return is_better


def _short(array: AntennaArray, order: str) -> str:
    return ",".join(name for name in order.split(",") if array.shape[_NAMES.index(name)] > 1)


def _focus(array: AntennaArray, snapshots: Complexes) -> float:
    """The focus is the mean square of the power over angle, on a grid that favours no angle."""
    _, rows, columns = array.shape
    panels = snapshots.reshape(-1, *array.shape)
    power = abs2(scipy.fft.fft2(panels, (2 * rows - 1, 2 * columns - 1))).sum(axis=1)
    return float(np.mean((power / power.mean(axis=(1, 2), keepdims=True)) ** 2))
