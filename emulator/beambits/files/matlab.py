"""The numeric arrays in a MAT file of version 4 to 7, named as MATLAB would name them."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from beambits.base.limits import MOST_FILE_BYTES, within_limit
from beambits.files.stored import Stored

_COMPRESSED = 15


def arrays_in_mat(path: Path) -> Iterator[Stored]:
    """Yields the numeric arrays in a MAT file, which is read whole.

    Strings, tables, dates and other opaque objects are passed over.
    """
    from scipy import io

    size = _decompressed_size(path)
    within_limit(
        f"the decompressed size in bytes of {path}", size, MOST_FILE_BYTES, "save with -v7.3"
    )
    with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        variables = io.loadmat(file)
    for name, value in variables.items():
        if not name.startswith("__"):
            yield from _walk(name, value, (io.matlab.MatlabOpaque, io.matlab.MatlabFunction))


def _decompressed_size(path: Path) -> int:
    """Returns the size in bytes of all variables, from their tags and without inflating them."""
    total = 0
    with path.open("rb") as file:
        header = file.read(128)
        if not header.startswith(b"MATLAB"):
            return path.stat().st_size  # Version 4 has neither header nor compression.
        tag = struct.Struct("<II" if header[126:] == b"IM" else ">II")
        while opening := file.read(tag.size):
            kind, size = tag.unpack(opening)
            end = file.tell() + size
            if kind == _COMPRESSED:
                _, size = tag.unpack(zlib.decompressobj().decompress(file.read(1024), tag.size))
            total += size
            file.seek(end)
    return total


def _walk(name: str, value: Any, opaque: tuple[type, ...]) -> Iterator[Stored]:
    if hasattr(value, "tocsr"):
        yield replace(Stored.of_sparse(name, value.shape, value), from_matlab=True)
    elif isinstance(value, opaque) or not isinstance(value, np.ndarray):
        return
    elif value.dtype.names:
        for at, item in enumerate(value.ravel(order="F"), 1):
            owner = name if value.size == 1 else f"{name}({at})"
            for field in value.dtype.names:
                yield from _walk(f"{owner}.{field}", item[field], opaque)
    elif value.dtype == object:
        for at, item in enumerate(value.ravel(order="F"), 1):
            yield from _walk(f"{name}{{{at}}}", item, opaque)
    elif value.dtype.kind in "iufc":
        yield Stored.of(value, name, from_matlab=True)
