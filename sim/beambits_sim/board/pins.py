"""The board's top level in Verilator, with frames going in and out at its RGMII pins."""

import ctypes
from pathlib import Path

from beambits_rtl import Design
from beambits_rtl.board.description import TOP, Network
from beambits_sim.board.gateware import find_board, simulated_verilog
from beambits_sim.toolchain.verilate import load_library, shared_library

NETWORK = Network()
"""The simulated board's addresses. They exist only inside the simulation."""

_HANDLE, _BYTES, _SIZE, _INT = ctypes.c_void_p, ctypes.c_char_p, ctypes.c_size_t, ctypes.c_int
_QUIET_BYTE_TIMES = 6000  # 48 µs, longer than any request takes to run.
_MOST_BYTE_TIMES = 20000
_TICK_BYTE_TIMES = 5  # Two of the core's clocks.


class Pins:
    """The simulated board, seen at its Ethernet pins.

    Simulated time passes only in :meth:`run` and :meth:`skip_milliseconds`.
    """

    def __init__(self, design: Design) -> None:
        board = find_board()
        timer = f'public_flat_rw -module "{TOP}" -var "clocks_to_millisecond"'
        files = {
            "timer.vlt": f"`verilator_config\n{timer}\n",
            "top.v": simulated_verilog(design, board, NETWORK),
            "phy.cpp": Path(__file__).with_name("phy.cpp").read_text(),
        }
        self._library = library = load_library(shared_library("board.so", files, top=TOP))
        library.phy_open.restype, library.phy_backlog.restype = _HANDLE, _SIZE
        library.phy_close.argtypes = library.phy_backlog.argtypes = (_HANDLE,)
        library.phy_end_millisecond.argtypes = (_HANDLE,)
        library.phy_give.argtypes = (_HANDLE, _BYTES, _SIZE)
        library.phy_run.argtypes = (_HANDLE, _BYTES, _SIZE, _INT, _INT)
        self._handle = library.phy_open()
        self._frame = ctypes.create_string_buffer(2048)
        self.busy = False
        self.skip_milliseconds(board.phy_reset_ms + 10)

    def close(self) -> None:
        self._library.phy_close(self._handle)

    @property
    def backlog(self) -> int:
        """Frames that wait for the wire."""
        return self._library.phy_backlog(self._handle)

    def give(self, frame: bytes) -> None:
        self._library.phy_give(self._handle, frame, len(frame))
        self.busy = True

    def run(self) -> bytes | None:
        """Runs a short while, or until the board has sent a frame. ``busy`` falls once it rests."""
        size = self._run(_QUIET_BYTE_TIMES, _MOST_BYTE_TIMES)
        self.busy = size != 0
        return self._frame.raw[:size] if size > 0 else None

    def skip_milliseconds(self, count: int) -> None:
        """Moves the board's timers on, without simulating the time between. Only while it rests."""
        for _ in range(count):
            self._library.phy_end_millisecond(self._handle)
            self._run(_TICK_BYTE_TIMES, _TICK_BYTE_TIMES)

    def _run(self, quiet: int, most: int) -> int:
        return self._library.phy_run(self._handle, self._frame, len(self._frame), quiet, most)
