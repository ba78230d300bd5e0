"""A network that misbehaves on purpose."""

import random
from collections.abc import Callable

_MOST_OVERTAKERS = 24  # More than the protocol's window, so that some packets come very late.


class Faults:
    """One direction of a faulty network.

    Each packet is lost, corrupted, repeated and held back, each by ``chance``.

    Packets go to ``deliver``, with their port. One that is held back, or a repeat, lets some later
    ones pass first, so it may even arrive in another session.
    """

    def __init__(
        self, chance: float, rng: random.Random, deliver: Callable[[bytes, int], None]
    ) -> None:
        self._chance = chance
        self._rng = rng
        self._deliver = deliver
        self._passed = 0
        self._held: list[tuple[int, bytes, int]] = []

    def carry(self, packet: bytes, port: int) -> None:
        rng = self._rng
        lost, corrupted, repeated, late = (rng.random() < self._chance for _ in range(4))
        if corrupted and packet:
            flipped = int.from_bytes(packet) ^ 1 << rng.randrange(8 * len(packet))
            packet = flipped.to_bytes(len(packet))
        # Both are always drawn, whether they are used or not.
        late_by = rng.randint(1, _MOST_OVERTAKERS)
        repeated_after = rng.randint(0, _MOST_OVERTAKERS)
        delays = []
        if not lost:
            delays.append(late_by if late else 0)
        if repeated:
            delays.append(repeated_after)
        self._passed += 1
        waiting = [(self._passed + delay, packet, port) for delay in delays] + self._held
        self._held = [each for each in waiting if each[0] > self._passed]
        for due, packet, port in waiting:
            if due <= self._passed:
                self._deliver(packet, port)
