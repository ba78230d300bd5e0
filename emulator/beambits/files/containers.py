"""Files that hold arrays: ``.npy``, ``.npz``, MAT and HDF5. Nothing is ever unpickled."""

import errno
import importlib
import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy

from beambits.base.arrays import Array
from beambits.base.errors import BeambitsError, DeviceError, InputError
from beambits.base.limits import MOST_FILE_BYTES, MOST_SIGNAL_BYTES, within_limit
from beambits.base.messages import setting
from beambits.files.matlab import arrays_in_mat
from beambits.files.stored import Index, Stored
from beambits.files.text import checked_size, read_bytes
from beambits.files.variables import choose, leads_to, no_choice

_NPY, _ZIP, _MAT, _HDF5 = b"\x93NUMPY", b"PK\x03\x04", b"MATLAB", b"\x89HDF"
_PICKLES = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))
_PICKLE_NAMES = (".pt", ".pth", ".pkl", ".pickle")
_PICKLED = (
    "{} was saved by PyTorch or pickle, and to open it could run code; load it yourself, and save "
    "each tensor's .numpy() with numpy.save or numpy.savez"
)
_SPARSE_MEMBERS = {"format.npy", "shape.npy", "data.npy"}  # scipy.sparse.save_npz writes these.


def is_container(path: Path) -> bool:
    """Tells whether the file is one that holds arrays.

    Its name counts as well as its content, so that a damaged file is reported as what it should be.
    """
    start = read_bytes(path, MOST_SIGNAL_BYTES, 16)
    marked = start.startswith((_NPY, _ZIP, _HDF5, b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"))
    return marked or path.suffix.lower() in (".npy", ".npz", ".mat", ".h5", ".hdf5", *_PICKLE_NAMES)


@contextmanager
def open_array(
    path: Path,
    variable: str | None,
    *,
    prefer_complex: bool = True,
    naming: Callable[[str], str] = lambda name: setting("variable", name),
) -> Iterator[Stored]:
    """Opens the array that ``variable`` means; see :func:`~beambits.files.variables.choose`.

    ``naming`` gives the setting with which the user would choose the array of some name.
    """
    with ExitStack() as stack:
        with reading(path):
            arrays = list(_arrays_in(path, variable, stack))
            if len(arrays) == 1 and not arrays[0].name:
                if variable and variable.lower() != path.name.lower():
                    raise InputError(
                        f"{path} holds one array with no name; drop {setting('variable')}"
                    )
                variable = None
            stored = choose(arrays, variable, str(path), prefer_complex=prefer_complex)
            if stored is None:
                arrays = list(_arrays_in(path, None, stack)) if variable else arrays
                raise no_choice(arrays, variable, str(path), naming, prefer_complex=prefer_complex)

        def read(index: Index) -> Array:
            with reading(path):
                return stored.read(index)

        if stored.is_complex is None:
            read(())  # Says why it cannot be read.
        yield replace(stored, read=read)


def empty_shape(path: Path) -> tuple[int, ...] | None:
    """Returns the shape of the only array in a file, if that has no values."""
    with ExitStack() as stack, reading(path):
        arrays = list(_arrays_in(path, None, stack))
    return arrays[0].shape if len(arrays) == 1 and not arrays[0].size else None


@contextmanager
def reading(path: Path | str) -> Iterator[None]:
    """Turns whatever a format's library makes of a damaged file into one clear error."""
    try:
        yield
    except (BeambitsError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.EMFILE, errno.ENFILE):
            raise InputError(
                f"{path} cannot be opened, since too many files are open; raise the limit, as "
                "with ulimit -n 8192"
            ) from None
        raise InputError(
            f"{path} is garbled or cut short ({_cause(error)}); save it again"
        ) from None


def _load_library(name: str) -> Any:
    """Imports a format's library, so that a broken installation is not blamed on the file."""
    try:
        return importlib.import_module(name)
    except Exception as error:
        package = name.partition(".")[0]
        raise DeviceError(
            f"{package} cannot be loaded ({_cause(error)}); run: pip install --upgrade {package}"
        ) from None


def _cause(error: Exception) -> str:
    return str(error).strip().split("\n")[0][:120] or type(error).__name__


def _arrays_in(path: Path, variable: str | None, stack: ExitStack) -> Iterator[Stored]:
    start = read_bytes(path, MOST_SIGNAL_BYTES, 16)
    if start.startswith(_NPY):
        with path.open("rb") as file:
            shape, dtype = _npy_header(file, path.stat().st_size)
        if dtype.kind in "iufcVO":
            stored = Stored.of_type("", shape, dtype, partial(_read_npy, path))
            yield replace(stored, in_pieces=True)
    elif start.startswith(_ZIP):
        yield from _arrays_in_npz(path, stack.enter_context(zipfile.ZipFile(path)))
    elif start.startswith((_HDF5, b"MATLAB 7.3")):
        file = stack.enter_context(_load_library("h5py").File(path, "r", locking=False))
        from beambits.files.hdf5 import arrays_in_hdf5

        wanted = partial(leads_to, variable)
        yield from arrays_in_hdf5(file, wanted, from_matlab=start.startswith(_MAT))
    elif start.startswith(_MAT) or (path.suffix.lower() == ".mat" and 0 in start[:4]):
        checked_size(path, MOST_FILE_BYTES)
        _load_library("scipy.io")
        yield from arrays_in_mat(path)
    elif start.startswith(_PICKLES):
        raise InputError(_PICKLED.format(path))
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


def _read_npy(path: Path, index: Index) -> Array:
    # A map for each read, so that what has been read does not stay resident.
    return np.array(np.load(path, mmap_mode="r", allow_pickle=False)[index])


def _arrays_in_npz(path: Path, archive: zipfile.ZipFile) -> Iterator[Stored]:
    def check_size(name: str, size: int) -> None:
        what = f"the decompressed size in bytes of {name}"
        within_limit(what, size, MOST_FILE_BYTES, "save less, or as .npy")

    def read(member: zipfile.ZipInfo, index: Index) -> Array:
        check_size(f"{member.filename} in {path}", member.file_size)
        with archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)[index]

    if any(name.endswith("data.pkl") for name in archive.namelist()):
        raise InputError(_PICKLED.format(path))
    arrays = []
    for member in archive.infolist():
        if member.filename.endswith(".npy"):
            with archive.open(member) as file:
                shape, dtype = _npy_header(file, member.file_size)
            if dtype.kind in "iufcVO":
                name = member.filename.removesuffix(".npy")
                arrays.append(Stored.of_type(name, shape, dtype, partial(read, member)))
    if set(archive.namelist()) >= _SPARSE_MEMBERS:
        check_size(str(path), sum(member.file_size for member in archive.infolist()))
        matrix = scipy.sparse.load_npz(path)
        arrays = [Stored.of_sparse("", matrix.shape, matrix)]
    yield from arrays
