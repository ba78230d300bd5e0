"""The numeric arrays in an HDF5 file: a plain one, MAT version 7.3, or Octave's.

MATLAB and Octave store an array's axes in reverse. Importing this module imports h5py.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import h5py
import numpy as np
import scipy

from beambits.base.limits import MOST_VALUES, within_limit
from beambits.files.stored import Stored

_NUMERIC = {"double", "single"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}
_MOST_NODES = 1_000_000

_Node = tuple[str, Any]
_Found = Iterator[Stored | _Node]
"""The arrays that a node is, and the nodes within it that are still to be looked at."""


def arrays_in_hdf5(
    file: h5py.File, wanted: Callable[[str], bool], *, from_matlab: bool
) -> Iterator[Stored]:
    """Yields the arrays in a file.

    Only groups and cells whose names are ``wanted`` are looked into.
    """
    pending = deque(_members(file, ""))
    visited = 0
    while pending:
        name, node = pending.popleft()
        if name.startswith("#") or not wanted(name):
            continue
        visited += 1
        within_limit("the number of variables", visited, _MOST_NODES, "save the array alone")
        if node is None:
            found: _Found = iter([Stored.unreadable(name, (2,), "lies in another file")])
        elif "OCTAVE_NEW_FORMAT" in node.attrs:
            found = _octave(name, node)
        else:
            found = _matlab(name, node) if from_matlab else _plain(name, node)
        for each in found:
            if isinstance(each, Stored):
                yield each
            else:
                pending.append(each)


def _members(group: h5py.Group, prefix: str) -> Iterator[_Node]:
    """Yields the name and the node of each member of a group.

    A link to another file is never followed, and gives None. A soft link is only a second name, and
    is left out.
    """
    for name in group:
        link = group.get(name, getlink=True)
        if not isinstance(link, h5py.SoftLink):
            yield prefix + name, group[name] if isinstance(link, h5py.HardLink) else None


def _plain(name: str, node: Any) -> _Found:
    if isinstance(node, h5py.Dataset):
        if node.shape and (node.dtype.kind in "iufcV" or _is_ragged(node)):
            yield _dataset(name, node)
    elif isinstance(node, h5py.Group):
        if {"data", "indices", "indptr"} <= set(node):
            yield _compressed_rows_or_columns(name, node)
        else:
            yield from _members(node, f"{name}.")


def _is_ragged(dataset: h5py.Dataset) -> bool:
    return h5py.check_vlen_dtype(dataset.dtype) not in (None, str, bytes)


def _compressed_rows_or_columns(name: str, group: h5py.Group) -> Stored:
    """Returns a SciPy sparse matrix, as h5sparse and AnnData write one."""
    attributes = {key.rpartition("_")[2]: value for key, value in group.attrs.items()}
    layout = _text(attributes.get("format", attributes.get("encoding-type", "")))[:3]
    if layout not in ("csr", "csc") or "shape" not in attributes:
        return Stored.unreadable(name, (2,), "is sparse with no shape or format")
    shape = tuple(map(int, attributes["shape"]))
    return _sparse(name, shape, layout, group["data"], group["indices"], group["indptr"])


def _matlab(name: str, node: Any) -> _Found:
    kind = _text(node.attrs.get("MATLAB_class", ""))
    if "MATLAB_sparse" in node.attrs:
        if kind in _NUMERIC:
            shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
            parts = node.get("data"), node.get("ir"), node["jc"]
            yield replace(_sparse(name, shape, "csc", *parts), from_matlab=True)
    elif isinstance(node, h5py.Group):
        for field, child in _members(node, ""):
            # A struct array is a group whose fields are arrays of references with no class.
            if _has_references(child) and "MATLAB_class" not in child.attrs:
                yield from ((f"{name}({at}).{field}", item) for at, item in _referred(name, child))
            elif kind != "function_handle":
                yield f"{name}.{field}", child
    elif _has_references(node):
        yield from ((f"{name}{{{at}}}", item) for at, item in _referred(name, node))
    elif node.attrs.get("MATLAB_empty", 0):
        yield _empty(name)
    elif isinstance(node, h5py.Dataset) and node.shape and (not kind or kind in _NUMERIC):
        yield _reversed(_dataset(name, node))


def _has_references(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and bool(h5py.check_ref_dtype(node.dtype))


def _referred(name: str, references: h5py.Dataset) -> Iterator[tuple[int, Any]]:
    within_limit(f"the number of cells in {name}", references.size, _MOST_NODES, "stack them")
    file = references.file
    return enumerate((file[reference] for reference in references[...].ravel()), 1)


def _octave(name: str, node: h5py.Group) -> _Found:
    """Returns the contents of an Octave variable, a group of a ``type`` and a ``value``."""
    kind = _text(node["type"][()])
    value = node["value"]
    if "OCTAVE_EMPTY_MATRIX" in {*node.attrs, *value.attrs}:
        yield _empty(name)
    elif kind == "cell":
        yield from ((f"{name}{{{at}}}", item) for at, item in _octave_cells(value))
    elif kind == "scalar struct":
        yield from _members(value, f"{name}.")
    elif kind == "struct":
        for field, cells in _members(value, ""):
            yield from (
                (f"{name}({at}).{field}", item) for at, item in _octave_cells(cells["value"])
            )
    elif kind in ("sparse matrix", "sparse complex matrix"):
        shape = int(value["nr"][()]), int(value["nc"][()])
        parts = value["data"], value["ridx"], value["cidx"]
        yield replace(_sparse(name, shape, "csc", *parts), from_matlab=True)
    elif kind.endswith("scalar"):
        number = Stored.of_type(name, (), value.dtype, lambda _: value[...]).load()
        yield Stored.of(np.reshape(number, (1, 1)), name, from_matlab=True)
    elif kind.endswith("matrix") and "bool" not in kind:
        yield _reversed(_dataset(name, value))


def _octave_cells(value: Any) -> list[tuple[int, Any]]:
    members = _members(value, "") if isinstance(value, h5py.Group) else ()
    return [(int(key[1:]) + 1, item) for key, item in members if key.startswith("_")]


def _dataset(name: str, dataset: h5py.Dataset) -> Stored:
    if dataset.is_virtual or dataset.external:
        return Stored.unreadable(name, dataset.shape, "lies in another file")
    if _is_ragged(dataset):
        return Stored.unreadable(name, dataset.shape, "has rows of different lengths")
    stored = Stored.of_type(name, dataset.shape, dataset.dtype, dataset.__getitem__)
    return replace(stored, in_pieces=True)


def _reversed(stored: Stored) -> Stored:
    return replace(
        stored,
        shape=stored.shape[::-1],
        read=lambda index: stored.read(index[::-1]).T,
        from_matlab=True,
    )


def _sparse(name: str, shape: tuple[int, ...], layout: str, *parts: Any) -> Stored:
    """Returns a sparse matrix from its ``parts``: the datasets of values, indices and pointers.

    MATLAB omits those that are empty.
    """
    data, indices, pointers = (
        np.empty(0) if part is None else _dataset(name, part).load().ravel() for part in parts
    )
    within_limit(f"the longer side of {name}", max(shape), MOST_VALUES, "save less")
    count = int(pointers[-1])
    arrays = data[:count], indices[:count].astype(np.int64), pointers.astype(np.int64)
    matrix = getattr(scipy.sparse, f"{layout}_array")(arrays, shape)
    matrix.check_format(full_check=True)
    return Stored.of_sparse(name, shape, matrix)


def _empty(name: str) -> Stored:
    return Stored.of(np.empty((0, 0)), name, from_matlab=True)


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)
