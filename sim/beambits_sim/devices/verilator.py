"""The fast device: the Verilog in ``harness.cpp``, called through ctypes."""

import ctypes
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from beambits.base.arrays import Array, Ints
from beambits.base.errors import DeviceError
from beambits_rtl import Design
from beambits_rtl.allocator.ports import INPUT
from beambits_sim.devices.driver import (
    STALLED,
    WRONG_LAST,
    Access,
    StreamName,
    output_bytes,
    patience,
)
from beambits_sim.toolchain import tools
from beambits_sim.toolchain.listener import Listener
from beambits_sim.toolchain.source import Source
from beambits_sim.toolchain.verilate import compiling_runtime, load_library, shared_library
from beambits_sim.toolchain.wrapper import port_list

_HANDLE = ctypes.c_void_p
_NO_BEATS = np.empty(0, np.uint8)
_KNOWN_VERILATOR = (5, 48)
_FAILURES = {-1: STALLED, -2: WRONG_LAST}


class _Buffers(ctypes.Structure):
    _fields_ = (
        ("source", ctypes.c_void_p),
        ("sink", ctypes.c_void_p),
        ("beats", ctypes.c_size_t),
        ("last", ctypes.c_bool),
    )

    @classmethod
    def of(cls, source: Array, sink: Array, last: bool) -> "_Buffers":
        return cls(source.ctypes.data, sink.ctypes.data, len(source), last)


class _Plug(ctypes.Structure):
    _fields_ = (("allocator", ctypes.c_void_p), ("cycle", ctypes.c_void_p))


def build_libraries(source: Source, *, waves: bool) -> tuple[Path, Path | None]:
    """The library of the core and, unless it is in that one, the library of a user's allocator.

    Apart, an edit of the allocator leaves the core's build as it is. A waveform needs them in one.
    """
    module = source.design.allocator_module
    with compiling_runtime(waves=waves):
        if not source.allocator or waves:
            return _build_core(source, source.text(), waves=waves, plugged=False), None
        stand_in, harness = _plug_files(source.design)
        files = {"top.v": source.allocator_text, "plug.cpp": harness}
        plug = shared_library("plug.so", files, top=module)
        return _build_core(source, source.core_text() + stand_in, waves=False, plugged=True), plug


def _plug_files(design: Design) -> tuple[str, str]:
    """The Verilog that stands for a user's allocator in the core, and the C++ that it calls."""
    inputs = [INPUT + each.name for each in design.allocator_inputs]
    words = ", ".join([*(f"32'({name})" for name in reversed(inputs)), "s_axis_gain_tdata"])
    stand_in = _own_file("plug.v").format(
        name=design.allocator_module,
        ports=port_list(design),
        top_bit=32 * len(inputs) + 31,
        words=words,
    )
    sets = "".join(f" t.{name} = words[{at}];" for at, name in enumerate(inputs, 1))
    return stand_in, f"#define SET_INPUTS{sets}\n" + _own_file("plug.cpp")


def _own_file(name: str) -> str:
    return Path(__file__).with_name(name).read_text()


def _build_core(source: Source, verilog: str, *, waves: bool, plugged: bool) -> Path:
    design = source.design
    code_bytes, tag_bytes = output_bytes(design, "samples", tagged=source.tagged)
    defines = {
        "SAMPLE_BYTES": 2 * design.slots * design.input_width // 8,
        "CODE_BYTES": code_bytes,
        "TAG_BYTES": tag_bytes,
        "CLOSED_LOOP": int(design.closed_loop),
        "DIRECT_EVAL": int(not waves and tools.verilator().release == _KNOWN_VERILATOR),
        "BLOCK_MARK": int(design.block_mark),
        "REGISTER_CLOCK": int(design.register_clock),
        "PLUGGED": int(plugged),
    }
    macros = "".join(f"#define {name} {value}\n" for name, value in defines.items())
    files = {"top.v": verilog, "harness.cpp": macros + _own_file("harness.cpp")}
    return shared_library("harness.so", files, waves=waves)


class VerilatorBus:
    """The bus of a design that Verilator has built into a library.

    ``converting_s`` is the time that the C++ loop has spent on calls that carry samples.
    """

    def __init__(self, source: Source, waves: Path | None, wait_s: float = 0) -> None:
        self._code_bytes = sum(output_bytes(source.design, "samples", tagged=source.tagged))
        self._design = source.design
        self.converting_s = 0.0
        core, allocator = build_libraries(source, waves=waves is not None)
        self._library = library = load_library(core)
        self._plug = _Plug()
        self._plug_library = load_library(allocator) if allocator else None
        if plug_library := self._plug_library:
            plug_library.bb_plug_open.restype = _HANDLE
            plug_library.bb_plug_close.argtypes = (_HANDLE,)
            self._plug.allocator = plug_library.bb_plug_open()
            self._plug.cycle = ctypes.cast(plug_library.bb_plug_cycle, ctypes.c_void_p)
        library.bb_open.argtypes = (
            ctypes.c_uint64,
            ctypes.c_double,
            ctypes.POINTER(_Plug),
            ctypes.c_char_p,
        )
        library.bb_open.restype = _HANDLE
        library.bb_close.argtypes = library.bb_reset.argtypes = (_HANDLE,)
        library.bb_access.argtypes = (_HANDLE, ctypes.c_void_p, ctypes.c_size_t)
        if source.design.closed_loop:
            library.bb_pack.argtypes = (_HANDLE, ctypes.POINTER(_Buffers), ctypes.c_size_t)
            library.bb_pack.restype = ctypes.c_int64
        else:
            library.bb_stream.argtypes = (_HANDLE, *[ctypes.POINTER(_Buffers)] * 2)
        self._listener = Listener(source.checks_of_state)
        self._printed = (self._plug_library or library).bb_printed
        self._printed.restype = ctypes.c_char_p
        self._printed()  # What an earlier design in this thread left unread.
        self._handle = library.bb_open(
            patience(source.design), wait_s, self._plug, os.fsencode(waves or "")
        )

    def close(self) -> None:
        self._library.bb_close(self._handle)
        if self._plug_library:
            self._plug_library.bb_plug_close(self._plug.allocator)
        self._listener.hear_the_last(self._printed().decode(errors="replace"))

    def reset(self) -> None:
        self._library.bb_reset(self._handle)
        self._checked(0)
        self._listener.note_reset()

    def access(self, accesses: Sequence[Access]) -> list[tuple[int, int]]:
        triples = np.array(
            [(at, value is not None, value or 0) for at, value in accesses], np.uint32
        )
        self._checked(self._library.bb_access(self._handle, triples.ctypes.data, len(triples)))
        return [(response, value) for _, response, value in triples.tolist()]

    def stream(self, name: StreamName, beats: Array, last: bool) -> Ints:
        if name == "samples":
            return self.stream_both(beats, last, _NO_BEATS)[0]
        return self._exchange(_NO_BEATS, False, beats, last)[1]

    def stream_both(self, samples: Array, last: bool, gains: Array) -> tuple[Ints, Ints]:
        return self._exchange(samples, last, gains, True)

    def pack(self, samples: Array, last: bool) -> Ints:
        samples = np.ascontiguousarray(samples)
        word = self._design.word_bytes
        held = self._design.beats(self._design.look_ahead) + self._design.fifo_words
        capacity = len(samples) + 2 * (held + patience(self._design))  # More than queues can hold.
        words = np.empty(capacity * word, np.uint8)
        count = self._library.bb_pack(self._handle, _Buffers.of(samples, words, last), capacity)
        self._checked(min(count, 0))
        return words[: count * word]

    def _exchange(
        self, samples: Array, ends_block: bool, gains: Array, ends_frame: bool
    ) -> tuple[Ints, Ints]:
        samples = np.ascontiguousarray(samples)
        gains = np.ascontiguousarray(gains)
        codes = np.empty(len(samples) * self._code_bytes, np.uint8)
        bits = np.empty(len(gains), np.uint8)
        both = _Buffers.of(samples, codes, ends_block), _Buffers.of(gains, bits, ends_frame)
        began = time.perf_counter()
        self._checked(self._library.bb_stream(self._handle, *both))
        if len(samples):
            self.converting_s += time.perf_counter() - began
        return codes, bits

    def _checked(self, status: int) -> None:
        printed = self._printed()
        if printed and (complaint := self._listener.hear(printed.decode(errors="replace"))):
            raise complaint.as_error()
        if status:
            raise DeviceError(_FAILURES[status])


@contextmanager
def open_bus(
    source: Source, waves: Path | None = None, wait_s: float = 0
) -> Iterator[VerilatorBus]:
    bus = VerilatorBus(source, waves, wait_s)
    try:
        yield bus
    finally:
        bus.close()
