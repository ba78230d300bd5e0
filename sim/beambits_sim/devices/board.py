"""A board on the network, as a device."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from beambits.base.arrays import Array, Ints
from beambits.base.errors import DeviceError, InputError
from beambits.base.messages import setting
from beambits.plan.device import DeviceChoice
from beambits.transport.backend import Backend
from beambits.transport.protocol import DeviceInfo, Hello
from beambits_rtl import Design
from beambits_rtl.board.packets import MOST_CHAINS, MOST_WORDS, WRITES, Operation
from beambits_sim.devices.board_connection import (
    FAULTY,
    BoardConnection,
    BoardRequest,
    board_connection,
)
from beambits_sim.devices.driver import Access, Driver, StreamName, device_info
from beambits_sim.devices.hosting import HostedDevice
from beambits_sim.devices.options import check_built_with, in_words

_WRONG_END = f"the board ended a frame or a block in the wrong place; {FAULTY}"


class BoardBus:
    """The :class:`~beambits_sim.devices.driver.Bus` whose transfers are requests to a board."""

    def __init__(self, connection: BoardConnection, board: "BoardDevice") -> None:
        self._connection = connection
        self._board = board

    def reset(self) -> None:
        found = self._connection.open()
        if (found.design, found.simulated) != (self._board.design, self._board.simulated):
            self._connection.close()
            raise DeviceError(
                f"the board at {self._board.address} has been given another bitstream; start again"
            )

    def access(self, accesses: Sequence[Access]) -> list[tuple[int, int]]:
        pairs = [(at, 0) if value is None else (at | WRITES, value) for at, value in accesses]
        answers, _ = self._send(Operation.ACCESS, np.array(pairs, "<u4"), last=False)
        return [
            (response, value) for response, value in answers.view("<u4").reshape(-1, 2).tolist()
        ]

    def stream(self, name: StreamName, beats: Array, last: bool) -> Ints:
        words, marks = self._send(Operation[name.upper()], beats, last=last)
        if marks != [False] * (len(marks) - 1) + [last]:
            raise DeviceError(_WRONG_END)
        if name == "gains":
            return words[:, 0]
        return np.concatenate([words[:, :2].ravel(), words[:, 2]])

    def _send(self, operation: Operation, words: Array, *, last: bool) -> tuple[Ints, list[bool]]:
        """Sends words. Returns the answers as (words, 4) bytes, and each reply's ``tlast``."""
        payload = np.ascontiguousarray(words).data.cast("B")
        most = 4 * MOST_WORDS
        requests = [
            BoardRequest(operation, payload[at : at + most], last and at + most >= len(payload))
            for at in range(0, len(payload), most)
        ]
        replies = self._connection.exchange(requests)
        answer = b"".join(reply.payload for reply in replies)
        if len(answer) != len(payload):
            raise DeviceError(_WRONG_END)
        return np.frombuffer(answer, np.uint8).reshape(-1, 4), [reply.last for reply in replies]


@dataclass(frozen=True)
class BoardDevice(HostedDevice):
    """A board that has said what it holds. It is taken when a session starts."""

    address: str
    timeout_s: float
    design: Design
    simulated: bool

    @classmethod
    def find(cls, address: str, timeout_s: float) -> Self:
        with board_connection(address, timeout_s) as connection:
            identity = connection.identify()
        return cls(address, timeout_s, identity.design, identity.simulated)

    @property
    def name(self) -> str:
        return "simulated board" if self.simulated else "board"

    @property
    def info(self) -> DeviceInfo:
        return device_info(self.name, self.design)

    def check_size(self, hello: Hello) -> None:
        """Refuses a session that does not fit, and says which bitstream would."""
        design = self.design
        board = f"the board at {self.address}"
        command = "board simulate" if self.simulated else "board build"
        if hello.input != "voltage":
            raise InputError(f"{board} takes voltages; simulate flawed comparators on verilator")
        if hello.chains > design.max_chains:
            remedy = f"give {command} --max-chains {hello.chains}"
            raise InputError(
                f"{board} has {design.max_chains} chains, and this needs {hello.chains}; "
                + (remedy if hello.chains <= MOST_CHAINS else f"use at most {MOST_CHAINS}")
            )
        if hello.max_bits not in (None, design.max_bits):
            raise InputError(
                f"{board} has {design.max_bits} bits, and this needs {hello.max_bits}; "
                f"give this command and {command} the same {setting('max_bits')}"
            )

    @contextmanager
    def open(self) -> Iterator[Backend]:
        with board_connection(self.address, self.timeout_s) as connection:
            yield Driver(
                BoardBus(connection, self), self.design, resends=lambda: connection.resends
            )


@dataclass(frozen=True)
class BoardChoice(DeviceChoice):
    """A board at an address, as the user's choice. It is asked once what it holds."""

    name: str
    options: Mapping[str, Any]
    timeout_s: float

    @cached_property
    def found(self) -> BoardDevice:
        """The board, as it describes itself."""
        board = BoardDevice.find(self.name, self.timeout_s)
        check_built_with(self.options, board.design, f"the board at {self.name}")
        return board

    def fitted(self, hello: Hello, samples_per_allocation: int = 0) -> BoardDevice:
        self.found.check_size(hello)
        return self.found

    def identity(self) -> str:
        return " ".join([self.name, *in_words(self.options)])
