"""An array in a file, known by its shape before any of it is read."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NoReturn, Self

import numpy as np

from beambits.base.arrays import Array, dimensions
from beambits.base.errors import InputError
from beambits.base.limits import MOST_VALUES, within_limit

Index = tuple[slice, ...]

PART_NAMES = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))
"""The usual names of the two parts of a complex number, in lower case."""


def numbers(values: Any, name: str) -> Array:
    """Returns a caller's array, whatever made it."""
    try:
        array = np.asarray(values)
    except (ValueError, TypeError, RuntimeError):
        raise InputError(
            f"{name} is not one array of numbers; give a NumPy array, or a tensor's "
            ".numpy(force=True)"
        ) from None
    if array.dtype.kind not in "iufc" or not array.size:
        raise InputError(
            f"{name} holds {array.dtype} of shape {array.shape}; give an array of numbers"
        )
    return array


@dataclass(frozen=True)
class Stored:
    """An array that is read on demand. ``read`` takes a slice for each axis.

    Attributes
    ----------
    name : what ``--variable`` calls it; empty in a file that can hold only one array
    is_complex : None if the array cannot be read, in which case ``read`` says why
    in_pieces : whether ``read`` touches only what is asked for
    from_matlab : whether trailing axes of length 1 may have been dropped
    gathered : how many leading axes run over the members of cells or struct arrays
    ragged : the axes along which those members differ in length, and are padded with zeros
    """

    name: str
    shape: tuple[int, ...]
    read: Callable[[Index], Array]
    is_complex: bool | None
    in_pieces: bool = False
    from_matlab: bool = False
    gathered: int = 0
    ragged: tuple[int, ...] = ()

    @classmethod
    def of(cls, values: Array, name: str = "", *, from_matlab: bool = False) -> Self:
        """Returns an array that is in memory."""
        is_complex = values.dtype.kind == "c"
        return cls(name, values.shape, values.__getitem__, is_complex, from_matlab=from_matlab)

    @classmethod
    def of_type(
        cls, name: str, shape: tuple[int, ...], dtype: np.dtype[Any], read: Callable[[Index], Array]
    ) -> Self:
        """Returns an array of numbers, or of records of a real and an imaginary part.

        Other types cannot be read.
        """
        if dtype.kind in "iufc":
            return cls(name, shape, read, dtype.kind == "c")
        fields = {field.lower(): field for field in dtype.names or ()}
        parts = next((pair for pair in PART_NAMES if set(pair) == set(fields)), None)
        if parts is None or any(dtype[field].kind not in "iuf" for field in fields.values()):
            held = f"records of {', '.join(fields.values())}" if fields else "pickled objects"
            return cls.unreadable(name, shape, f"holds {held}")

        def read_complex(index: Index) -> Array:
            records = read(index)
            return records[fields[parts[0]]] + 1j * records[fields[parts[1]]]

        return cls(name, shape, read_complex, True)

    @classmethod
    def of_sparse(cls, name: str, shape: tuple[int, ...], matrix: Any) -> Self:
        """Returns a SciPy sparse matrix."""
        rows = matrix.tocsr()
        return cls(name, shape, lambda index: rows[index].toarray(), rows.dtype.kind == "c", True)

    @classmethod
    def unreadable(cls, name: str, shape: tuple[int, ...], why: str) -> Self:
        """Returns an unreadable array, which is listed so that no other is taken in its place."""

        def refuse(_: Index) -> NoReturn:
            raise InputError(
                f"{name or 'the array'} {why}, which beambits does not read; "
                "save it as a plain numeric array"
            )

        return cls(name, shape, refuse, None)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.read((slice(1),) * len(self.shape)).dtype

    def load(self) -> Array:
        what = f"the number of values in {self.name or 'the array'}"
        within_limit(what, self.size, MOST_VALUES, "save fewer")
        return self.read((slice(None),) * len(self.shape))

    def in_memory(self) -> Self:
        """Returns the same array, read now and only once."""
        return replace(self, read=self.load().__getitem__, in_pieces=False)

    def __str__(self) -> str:
        size = "cannot be read" if self.is_complex is None else dimensions(self.shape)
        return f"{self.name} ({size})"
