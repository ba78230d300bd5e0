"""A simulated board behind a UDP port on loopback."""

import random
import select
import socket
import time
from collections.abc import Callable
from contextlib import closing, suppress
from ipaddress import IPv4Address

from beambits.base.calls import public
from beambits.base.errors import InputError
from beambits.base.messages import setting
from beambits_rtl import Design
from beambits_sim.board.faults import Faults
from beambits_sim.board.frames import Neighbour
from beambits_sim.board.gateware import board_design
from beambits_sim.board.pins import NETWORK, Pins
from beambits_sim.devices.board_connection import SCHEME, split_address

MOST_FAULTS = 0.2
_MOST_BACKLOG = 64  # Frames. Further ones wait in the socket, which drops them when it is full.
_REST_S = 0.02


@public
def board_simulate(
    bind: str = "udp://127.0.0.1:5560",
    design: Design | None = None,
    *,
    faults: float = 0.0,
    seed: int = 0,
    on_ready: Callable[[str], None] = lambda address: None,
    should_stop: Callable[[], bool] = lambda: False,
) -> None:
    """Runs the board's top level in Verilator for hosts to use, until ``should_stop``.

    Parameters
    ----------
    bind : a loopback address; a port of ``*`` picks a free one
    faults : the chance, in each direction, that a frame is lost; and again that it is corrupted,
        repeated, or reordered
    on_ready : called with the address once the board answers
    """
    host, port = split_address(bind, any_port=True)
    if not IPv4Address(host).is_loopback:
        raise InputError(
            f"the simulated board has no keys, so it cannot bind {host}; bind 127.0.0.1, and put "
            "beambits serve in front of it for other machines"
        )
    if not 0 <= faults <= MOST_FAULTS:
        raise InputError(
            f"{setting('faults')} cannot be {faults}; give a chance from 0 to {MOST_FAULTS}"
        )
    design = board_design(design)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as server:
        try:
            server.bind((host, port))
        except OSError as error:
            raise InputError(f"{bind} cannot be used: {error.strerror}; give a free port") from None
        server.setblocking(False)
        with closing(Pins(design)) as pins:
            cable = _Cable(server, pins, faults, random.Random(seed))
            on_ready(f"{SCHEME}{host}:{server.getsockname()[1]}")
            while not should_stop():
                cable.step()


class _Cable:
    """Wraps datagrams in frames, and unwraps the board's. ARP is spared the faults."""

    def __init__(self, server: socket.socket, pins: Pins, faults: float, rng: random.Random):
        self._server = server
        self._pins = pins
        self._neighbour = Neighbour(NETWORK)
        self._hosts: dict[int, tuple[str, int]] = {}  # All seem to be the one neighbour.
        self._to_board = Faults(faults, rng, lambda frame, _: pins.give(frame))
        self._to_host = Faults(faults, rng, self._deliver)
        self._rested_ms = 0.0

    def step(self) -> None:
        with suppress(BlockingIOError):
            for _ in range(_MOST_BACKLOG - self._pins.backlog):
                payload, sender = self._server.recvfrom(2**14)
                self._hosts[sender[1]] = sender
                self._to_board.carry(self._neighbour.frame(payload, sender[1]), sender[1])
        if not self._pins.busy:
            self._rest()
        elif frame := self._pins.run():
            if reply := self._neighbour.arp_reply(frame):
                self._pins.give(reply)
            elif datagram := self._neighbour.datagram(frame):
                self._to_host.carry(*datagram)

    def _rest(self) -> None:
        """Waits a moment for a datagram while the board has nothing to do.

        The board's timers follow the wall clock meanwhile, so that a dead host's session ends.
        """
        began = time.monotonic()
        select.select([self._server], [], [], _REST_S)
        self._rested_ms += 1000 * min(time.monotonic() - began, 2 * _REST_S)
        whole, self._rested_ms = divmod(self._rested_ms, 1)
        self._pins.skip_milliseconds(int(whole))

    def _deliver(self, payload: bytes, port: int) -> None:
        with suppress(KeyError, OSError):  # The port in a corrupted frame may be nobody's.
            self._server.sendto(payload, self._hosts[port])
