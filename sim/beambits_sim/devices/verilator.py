"""The fast device: the Verilog in ``harness.cpp``, called through ctypes."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from beambits.base.arrays import Array, Ints
from beambits.base.errors import DeviceError
from beambits_sim.devices.driver import STALLED, WRONG_LAST, StreamName, output_bytes, patience
from beambits_sim.toolchain import tools
from beambits_sim.toolchain.source import Source
from beambits_sim.toolchain.verilate import verilate

_HANDLE, _WORD = ctypes.c_void_p, ctypes.c_uint32
_STREAM = (_HANDLE, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_size_t, ctypes.c_bool)
_KNOWN_VERILATOR = (5, 48)
_FAILURES = {-1: STALLED, -2: WRONG_LAST}


def build_library(source: Source, *, waves: bool) -> Path:
    design = source.design
    code_bytes, tag_bytes = output_bytes(design, "samples", tagged=source.tagged)
    defines = {
        "SAMPLE_BYTES": 2 * design.lanes * design.input_width // 8,
        "CODE_BYTES": code_bytes,
        "TAG_BYTES": tag_bytes,
        "DIRECT_EVAL": int(not waves and tools.verilator().release == _KNOWN_VERILATOR),
    }
    flags = [
        "-fPIC",
        "-fvisibility=hidden",
        *(f"-D{key}={value}" for key, value in defines.items()),
    ]
    files = {
        "top.v": source.text(),
        "harness.cpp": Path(__file__).with_name("harness.cpp").read_text(),
    }
    options = ["-CFLAGS", " ".join(flags), "-LDFLAGS", "-shared", *["--trace"] * waves]
    return verilate("harness.so", files, options, optimise=_optimisation())


def _optimisation() -> str:
    # Vectorising gathers registers that were just stored one by one, which stalls the processor.
    flags = "-O2 -fno-tree-vectorize"
    # The model is mostly shifts and masks. Naming these, unlike -march=native, puts them in the
    # cache's key, so that machines can share a cache.
    cpu = Path("/proc/cpuinfo")
    return f"{flags} -mbmi -mbmi2" if cpu.exists() and " bmi2" in cpu.read_text() else flags


class VerilatorBus:
    def __init__(self, source: Source, waves: Path | None) -> None:
        self._source = source
        path = build_library(source, waves=waves is not None)
        try:
            self._library = library = ctypes.CDLL(str(path))
        except OSError as error:
            raise DeviceError(
                f"the build cannot be loaded ({error}); delete it and run again"
            ) from None
        library.bb_open.argtypes, library.bb_open.restype = (
            (ctypes.c_uint64, ctypes.c_char_p),
            _HANDLE,
        )
        library.bb_close.argtypes = library.bb_reset.argtypes = (_HANDLE,)
        library.bb_write.argtypes = (_HANDLE, _WORD, _WORD)
        library.bb_read.argtypes = (_HANDLE, _WORD, ctypes.POINTER(_WORD))
        library.bb_gains.argtypes = library.bb_samples.argtypes = _STREAM
        self._handle = library.bb_open(patience(source.design), os.fsencode(waves or ""))

    def close(self) -> None:
        self._library.bb_close(self._handle)

    def reset(self) -> None:
        self._library.bb_reset(self._handle)

    def write(self, address: int, value: int) -> int:
        return _checked(self._library.bb_write(self._handle, address, value))

    def read(self, address: int) -> tuple[int, int]:
        value = _WORD()
        return _checked(self._library.bb_read(self._handle, address, value)), value.value

    def stream(self, name: StreamName, beats: Array, last: bool) -> Ints:
        beats = np.ascontiguousarray(beats)
        widths = output_bytes(self._source.design, name, tagged=self._source.tagged)
        out = np.empty(len(beats) * sum(widths), dtype=np.uint8)
        call = getattr(self._library, f"bb_{name}")
        _checked(call(self._handle, beats.ctypes.data, out.ctypes.data, len(beats), last))
        return out


def _checked(status: int) -> int:
    if status < 0:
        raise DeviceError(_FAILURES[status])
    return status


@contextmanager
def open_bus(source: Source, waves: Path | None = None) -> Iterator[VerilatorBus]:
    bus = VerilatorBus(source, waves)
    try:
        yield bus
    finally:
        bus.close()
