"""The devices under cocotb. The simulator is a child, which takes bus transfers over a socket."""

import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from beambits.base.arrays import Array, Ints
from beambits.base.errors import DeviceError
from beambits.files.output import to_json
from beambits.transport.client import REPLY_LIMIT_S
from beambits.transport.protocol import Message
from beambits_sim.devices.driver import Access, StreamName
from beambits_sim.toolchain.cocotb_sim import WAVES, SimulatorName, simulation_of
from beambits_sim.toolchain.listener import Listener, LogTail
from beambits_sim.toolchain.processes import last_words, started
from beambits_sim.toolchain.scratch import socket_folder
from beambits_sim.toolchain.source import Source


class CocotbBus:
    """Sends each call to ``cocotb_agent``, in the simulator."""

    def __init__(
        self, socket: zmq.Socket, process: subprocess.Popen[bytes], log: Path, listener: Listener
    ) -> None:
        self._socket = socket
        self._process = process
        self._log = log
        self._tail = LogTail(log)
        self._listener = listener

    def reset(self) -> None:
        self.call("reset")
        self._listener.note_reset()

    def access(self, accesses: Sequence[Access]) -> list[tuple[int, int]]:
        return [self.call("access", [each]).header["result"][0] for each in accesses]

    def stream(self, name: StreamName, beats: Array, last: bool) -> Ints:
        reply = self.call("stream", name, len(beats), last, payload=beats)
        return np.frombuffer(reply.payload, np.uint8)

    def call(self, op: str, *arguments: Any, payload: Array | bytes = b"") -> Message:
        self._socket.send_multipart(Message({"op": op, "arguments": arguments}, payload).frames())
        for _ in range(round(REPLY_LIMIT_S * 10)):
            if self._socket.poll(100):
                reply = Message.from_frames(self._socket.recv_multipart())
                self._listen()
                if "error" in reply.header:
                    raise DeviceError(reply.header["error"])
                return reply
            if self._process.poll() is not None:
                self._listen()
                raise DeviceError(f"the simulator died: {last_words(self._log)}")
        raise DeviceError(f"the simulator did not answer within {REPLY_LIMIT_S:g} s")

    def hear_the_last(self) -> None:
        sys.stderr.write(printed := self._tail.unread())
        self._listener.hear_the_last(printed)

    def _listen(self) -> None:
        """Passes on what the design has printed, and raises if it has complained."""
        sys.stderr.write(printed := self._tail.unread())
        if complaint := self._listener.hear(printed):
            raise complaint.as_error()


@contextmanager
def open_bus(
    simulator: SimulatorName, source: Source, waves: Path | None = None, wait_s: float = 0
) -> Iterator[CocotbBus]:
    simulation = simulation_of(simulator, source, waves=waves is not None)
    with socket_folder() as folder, zmq.Context() as context, context.socket(zmq.PAIR) as socket:
        address = f"ipc://{folder}/bus"
        log = folder / "simulator.log"
        socket.linger = 0
        socket.connect(address)
        settings = {"BEAMBITS_BUS": address, "BEAMBITS_DESIGN": to_json(asdict(source.design))}
        settings["BEAMBITS_WAIT_S"] = str(wait_s)
        settings |= dict.fromkeys(("COCOTB_LOG_LEVEL", "GPI_LOG_LEVEL"), "ERROR")
        env = simulation.environment(["beambits_sim.devices.cocotb_agent"], settings)
        with started(simulation.command, log, cwd=folder, env=env) as process:
            bus = CocotbBus(socket, process, log, Listener(source.checks_of_state))
            yield bus
            with suppress(DeviceError, subprocess.TimeoutExpired):
                bus.call("finish")
                process.wait(3)
                bus.hear_the_last()
        if waves and (folder / WAVES).exists():
            shutil.move(folder / WAVES, waves)
