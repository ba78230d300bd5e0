"""An array in a file, known by its shape before any of it is read."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from beambits.arrays import Array, dimensions
from beambits.limits import MOST_VALUES, within_limit


@dataclass(frozen=True)
class Stored:
    """``read`` takes a slice for each axis. ``in_pieces`` tells whether it reads only that."""

    name: str
    shape: tuple[int, ...]
    read: Callable[[tuple[slice, ...]], Array]
    in_pieces: bool = False

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def load(self) -> Array:
        within_limit(f"the number of values in {self.name}", self.size, MOST_VALUES, "save fewer")
        return self.read((slice(None),) * len(self.shape))

    def __str__(self) -> str:
        return f"{self.name} ({dimensions(self.shape)})"
