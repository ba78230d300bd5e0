"""Whether a board answers, how fast, and how cleanly."""

import statistics
import time
from dataclasses import dataclass

import numpy as np

from beambits.base.calls import public
from beambits.base.formats import SAMPLE_BITS
from beambits.frontend.flash import ideal_codes
from beambits.transport.protocol import TIMEOUT_S, Hello
from beambits_rtl import Design
from beambits_rtl.board.packets import CLOCK_HZ
from beambits_sim.devices.board import BoardBus, BoardChoice
from beambits_sim.devices.board_connection import BoardConnection, board_connection, split_address
from beambits_sim.devices.device import Device
from beambits_sim.devices.driver import Driver

_ROUND_TRIPS = 21
_PIECE_SAMPLES = 2**17
_STREAM_S = 1.0


@dataclass(frozen=True)
class BoardTest:
    """The result of testing a board.

    The counts are those of this test, apart from ``bad_frames_since_power_up``.

    Attributes
    ----------
    samples_per_s : by this machine's clock
    samples_per_board_s : by the board's own, which for a simulated board is simulated time
    bad_frames, bad_requests : that failed Ethernet's checks at the board, and the protocol's own
    bad_replies : that failed the protocol's checks here
    """

    address: str
    simulated: bool
    design: Design
    round_trip_s: float
    samples: int
    samples_per_s: float
    samples_per_board_s: float
    wrong_codes: int
    resends: int
    bad_frames: int
    bad_requests: int
    bad_replies: int
    bad_frames_since_power_up: int


@public
def board_test(address: str, *, timeout_s: float = TIMEOUT_S) -> BoardTest:
    """Streams random voltages through a board for a second, and checks their codes."""
    split_address(address)
    choice = Device(address, timeout_s=timeout_s).choice()
    assert isinstance(choice, BoardChoice)
    board = choice.found
    design = board.design
    rng = np.random.default_rng(0)
    bits = design.max_bits - np.arange(design.max_chains) % (design.max_bits + 1)
    shape = (_PIECE_SAMPLES // design.max_chains, design.max_chains, 2)
    rail = 2 ** (SAMPLE_BITS - 1)
    voltages = rng.integers(-rail, rail, shape, dtype=np.int16)
    expected = ideal_codes(voltages, bits)

    with board_connection(address, timeout_s) as connection:
        first = connection.identify()
        round_trip_s = statistics.median(_round_trip_s(connection) for _ in range(_ROUND_TRIPS))
        driver = Driver(BoardBus(connection, board), design)
        driver.start(Hello(chains=design.max_chains, budget_bits=1))
        driver.set_bits(bits)
        before = connection.identify()
        began = time.perf_counter()
        samples = wrong = 0
        while (seconds := time.perf_counter() - began) < _STREAM_S or not samples:
            codes, _ = driver.convert(voltages, last=True)
            wrong += int(np.count_nonzero(codes != expected))
            samples += expected.size // 2
        after = connection.identify()
    return BoardTest(
        address=address,
        simulated=board.simulated,
        design=design,
        round_trip_s=round_trip_s,
        samples=samples,
        samples_per_s=samples / seconds,
        samples_per_board_s=samples * CLOCK_HZ / ((after.clocks - before.clocks) % 2**32),
        wrong_codes=wrong,
        resends=connection.resends,
        bad_frames=(after.bad_frames - first.bad_frames) % 2**32,
        bad_requests=(after.bad_requests - first.bad_requests) % 2**32,
        bad_replies=connection.bad_replies,
        bad_frames_since_power_up=after.bad_frames,
    )


def _round_trip_s(connection: BoardConnection) -> float:
    began = time.perf_counter()
    connection.identify()
    return time.perf_counter() - began
