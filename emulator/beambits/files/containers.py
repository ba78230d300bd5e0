"""Files that hold arrays: ``.npy``, ``.npz``, MAT and HDF5. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from beambits.arrays import Array
from beambits.errors import InputError
from beambits.files.matlab import arrays_in_hdf5, arrays_in_v5
from beambits.files.stored import Stored
from beambits.files.text import checked_size, read_bytes
from beambits.limits import MOST_FILE_BYTES, MOST_SIGNAL_BYTES, within_limit

_NPY, _ZIP, _MAT, _HDF5 = b"\x93NUMPY", b"PK\x03\x04", b"MATLAB", b"\x89HDF"
_MOST_LISTED = 12


def is_container(path: Path) -> bool:
    """By content, or else by name, so that a damaged file is reported as what it should be."""
    start = read_bytes(path, MOST_SIGNAL_BYTES, 16)
    marked = start.startswith((_NPY, _ZIP, _HDF5, b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"))
    return marked or path.suffix.lower() in (".npy", ".npz", ".mat", ".h5", ".hdf5")


@contextmanager
def open_array(path: Path, variable: str | None) -> Iterator[Stored]:
    """The array named ``variable``, or the only one that is more than a single number."""
    with ExitStack() as stack:
        with reading(path):
            stored = _choose(path, list(_arrays_in(path, stack)), variable)

        def read(index: tuple[slice, ...]) -> Array:
            with reading(path):
                return stored.read(index)

        yield replace(stored, read=read)


@contextmanager
def reading(path: Path | str) -> Iterator[None]:
    """Turns whatever a format's library makes of a damaged file into one clear error."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = str(error).strip().split("\n")[0][:120] or type(error).__name__
        raise InputError(f"{path} is garbled or cut short ({cause}); save it again") from None


def _arrays_in(path: Path, stack: ExitStack) -> Iterator[Stored]:
    start = read_bytes(path, MOST_SIGNAL_BYTES, 16)
    if start.startswith(_NPY):
        with path.open("rb") as file:
            shape, dtype = _npy_header(file, path.stat().st_size)
        if dtype.kind not in "iufc":
            raise InputError(
                f"{path} holds {'pickled objects' if dtype.hasobject else dtype}, which beambits "
                "does not read; save a numeric array with numpy.save"
            )
        yield Stored(path.name, shape, partial(_read_npy, path), in_pieces=True)
    elif start.startswith(_ZIP):
        yield from _arrays_in_npz(path, stack.enter_context(zipfile.ZipFile(path)))
    elif start.startswith((_HDF5, b"MATLAB 7.3")):
        import h5py

        file = stack.enter_context(h5py.File(path, "r", locking=False))
        yield from arrays_in_hdf5(file, from_matlab=start.startswith(_MAT))
    elif start.startswith(_MAT) or (path.suffix.lower() == ".mat" and 0 in start[:4]):
        checked_size(path, MOST_FILE_BYTES)
        yield from arrays_in_v5(path)
    else:
        raise InputError(
            f"{path} is not a NumPy or MAT file; save it with numpy.save, or with save -v7"
        )


def _npy_header(file: IO[bytes], size: int) -> tuple[tuple[int, ...], np.dtype[Any]]:
    fmt = np.lib.format
    old = fmt.read_magic(file) == (1, 0)
    shape, _, dtype = (fmt.read_array_header_1_0 if old else fmt.read_array_header_2_0)(file)
    needed = file.tell() + math.prod(shape) * dtype.itemsize
    if size < needed and not dtype.hasobject:
        raise EOFError(f"it has {size:,} bytes of {needed:,}")
    return shape, dtype


def _read_npy(path: Path, index: tuple[slice, ...]) -> Array:
    # A map for each read, so that what has been read does not stay resident.
    return np.array(np.load(path, mmap_mode="r", allow_pickle=False)[index])


def _arrays_in_npz(path: Path, archive: zipfile.ZipFile) -> Iterator[Stored]:
    def read(member: zipfile.ZipInfo, index: tuple[slice, ...]) -> Array:
        what = f"the decompressed size in bytes of {member.filename} in {path}"
        within_limit(what, member.file_size, MOST_FILE_BYTES, "save less, or as .npy")
        with archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)[index]

    for member in archive.infolist():
        if member.filename.endswith(".npy"):
            with archive.open(member) as file:
                shape, dtype = _npy_header(file, member.file_size)
            if dtype.kind in "iufc":
                yield Stored(member.filename.removesuffix(".npy"), shape, partial(read, member))


def _choose(path: Path, arrays: list[Stored], variable: str | None) -> Stored:
    arrays = [array for array in arrays if array.size]
    if not arrays:
        raise InputError(
            f"{path} holds no numeric array (pickled objects and spreadsheets are not read); "
            "save one, or export as CSV"
        )
    if variable is None:
        matches = [array for array in arrays if array.size > 1] or arrays
        problem = "holds several arrays"
    else:
        matches = [array for array in arrays if array.name == variable] or [
            array for array in arrays if array.name.lower().partition("{")[0] == variable.lower()
        ]
        problem = f"has no single array named {variable!r}"
    if len(matches) == 1:
        return matches[0]
    choices = matches or arrays
    listed = ", ".join(map(str, choices[:_MOST_LISTED]))
    more = f" and {len(choices) - _MOST_LISTED} more" if len(choices) > _MOST_LISTED else ""
    raise InputError(
        f"{path} {problem}: {listed}{more}; choose one, as --variable '{choices[0].name}'"
    )
