"""The numeric arrays in a MAT file, cells and structs included, named as MATLAB would."""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from beambits.arrays import Array
from beambits.files.stored import Stored
from beambits.limits import MOST_FILE_BYTES, MOST_VALUES, within_limit

_COMPRESSED = 15
_NUMERIC = {"double", "single"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}
_MOST_ARRAYS = 100_000


def arrays_in_v5(path: Path) -> Iterator[Stored]:
    """MAT v4 to v7. These are read whole."""
    from scipy import io

    size = _decompressed_size(path)
    within_limit(
        f"the decompressed size in bytes of {path}", size, MOST_FILE_BYTES, "save with -v7.3"
    )
    for name, shape, _ in io.whosmat(path):
        within_limit(f"the number of values in {name}", math.prod(shape), MOST_VALUES, "use -v7.3")
    with warnings.catch_warnings(action="ignore"):
        variables = io.loadmat(path)
    for name, value in variables.items():
        if not name.startswith("__"):
            yield from _walk_v5(name, value)


def _decompressed_size(path: Path) -> int:
    """From the tag that opens each variable, without inflating the rest."""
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


def _walk_v5(name: str, value: Any) -> Iterator[Stored]:
    if hasattr(value, "toarray"):
        yield Stored(name, value.shape, lambda index: value.toarray()[index])
    elif not isinstance(value, np.ndarray):
        return
    elif value.dtype.names:
        for at, item in enumerate(value.ravel(order="F"), 1):
            owner = name if value.size == 1 else f"{name}({at})"
            for field in value.dtype.names:
                yield from _walk_v5(f"{owner}.{field}", item[field])
    elif value.dtype == object:
        for at, item in enumerate(value.ravel(order="F"), 1):
            yield from _walk_v5(f"{name}{{{at}}}", item)
    elif value.dtype.kind in "iufc":
        yield Stored(name, value.shape, value.__getitem__)


def arrays_in_hdf5(file: Any, *, from_matlab: bool) -> Iterator[Stored]:
    """MAT v7.3, whose axes are stored in reverse, or plain HDF5. ``file`` is an ``h5py.File``."""
    import h5py

    pending = [(name, node, False) for name, node in _members(file) if not name.startswith("#")]
    for visited, (name, node, is_field) in enumerate(pending):  # Grows as cells are opened.
        within_limit("the number of variables", visited, _MOST_ARRAYS, "save the array alone")
        kind = node.attrs.get("MATLAB_class", b"")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if isinstance(node, h5py.Group):
            if "MATLAB_sparse" not in node.attrs:
                pending += [(f"{name}.{field}", child, True) for field, child in _members(node)]
        elif (
            not isinstance(node, h5py.Dataset) or not node.shape or node.is_virtual or node.external
        ):
            continue
        elif h5py.check_ref_dtype(node.dtype):
            within_limit(f"the number of cells in {name}", node.size, _MOST_ARRAYS, "stack them")
            # A struct array is a group whose fields are arrays of references with no class.
            owner, _, field = name.rpartition(".")
            label = f"{owner}(%d).{field}" if is_field and not kind else f"{name}{{%d}}"
            references = enumerate(node[...].ravel(), 1)
            pending += [(label.replace("%d", str(at)), file[ref], False) for at, ref in references]
        elif _is_numeric(node, kind):
            shape = node.shape[::-1] if from_matlab else node.shape
            yield Stored(name, shape, partial(_read_dataset, node, from_matlab), in_pieces=True)


def _members(group: Any) -> list[tuple[str, Any]]:
    """Leaves out links, which may lead to other files."""
    import h5py

    links = {name: group.get(name, getlink=True) for name in group}
    return [(name, group[name]) for name, link in links.items() if isinstance(link, h5py.HardLink)]


def _is_numeric(dataset: Any, kind: str) -> bool:
    numbers = dataset.dtype.kind in "iufc" or dataset.dtype.names == ("real", "imag")
    return numbers and (not kind or kind in _NUMERIC) and not dataset.attrs.get("MATLAB_empty", 0)


def _read_dataset(dataset: Any, reverse: bool, index: tuple[slice, ...]) -> Array:
    values = dataset[index[::-1]].T if reverse else dataset[index]
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
