"""What goes into a core: blocks, and the pieces in which they travel to a device."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Final

from beambits.allocation.chooser import Allocation
from beambits.base.arrays import Array, Complexes, Ints
from beambits.results.record import BlockRecord, Transfer
from beambits.scenario.settings import Scenario

PIECE_SAMPLES = 2**17
"""The complex samples of a piece, over all chains. With fewer, the device is often interrupted."""


@dataclass(frozen=True)
class Piece:
    """Consecutive samples of a block: the ADCs' ``inputs``, and the codes to expect.

    ``symbols`` are those of the users that the piece completes, where they are known. ``linear``
    is what the digital combiner would put out for them if the ADCs added no noise. Both are
    (symbols, users). ``adjacent`` is what the narrowband chains hold of an adjacent channel, as
    (samples, chains).
    """

    start: int
    inputs: Array
    expected: Ints
    last: bool
    symbols: Complexes | None = None
    linear: Complexes | None = None
    adjacent: Complexes | None = None


class Block(ABC):
    """Samples that a device converts at one set of resolutions: data, or the pilots before it.

    A core asks it for its :meth:`pieces`, hands it the codes of each, and then takes its record.

    Attributes
    ----------
    index : the number of the coherence block, which pilots share with their data
    allocation : the gains that its bits are for, and the bits to expect
    allocates : whether those bits are asked for now, or are in force already
    is_pilots : pilots have no record of their own, and count in that of their data
    kept_bytes : what it holds beside its samples, which limits how many may be in flight
    """

    is_pilots = False
    kept_bytes = 0

    def __init__(self, index: int, allocation: Allocation, allocates: bool) -> None:
        self.index = index
        self.allocation = allocation
        self.allocates = allocates

    @abstractmethod
    def pieces(self, bits: Ints, before: Ints) -> Iterable[Piece]:
        """Its samples, scaled for (chains,) ``bits``, which follow the bits ``before``.

        If the device chooses other bits than were expected, this is called again with those.
        """

    @abstractmethod
    def receive(self, piece: Piece, codes: Ints) -> None:
        """Takes the device's (samples, chains, 2) ``codes`` for one of the latest pieces."""

    def record(
        self, data: Transfer, pilots: Sequence[Transfer], switched: tuple[int, int]
    ) -> BlockRecord:
        """What happened to a block of data, once it has received all its codes.

        ``switched`` are the comparators that went on and off at a cost, for it and its pilots.
        """
        raise NotImplementedError("pilots have no record")


class Wait(Enum):
    """Among blocks: the next cannot be made until all before it have received their codes."""

    WAIT = "wait"


WAIT: Final = Wait.WAIT


def piece_spans(samples: int, scenario: Scenario) -> Iterator[slice]:
    """Cuts a block into the pieces that travel as one request each.

    Unless it is short there are at least two, so that work on a lone block overlaps. Flawed
    comparators draw their noise by the piece, so with them the cuts are part of what a seed means.
    """
    is_short = 2 * samples * scenario.chains < PIECE_SAMPLES and not scenario.flawed_comparators
    halved = min(PIECE_SAMPLES // scenario.chains, -(-samples // 2))
    return _spans(samples, samples if is_short else halved)


def part_spans(samples: int, chains: int) -> Iterator[slice]:
    """Cuts a part of a block, such as an OFDM symbol, only if it is far longer than a piece."""
    return _spans(samples, 2 * PIECE_SAMPLES // chains)


def _spans(samples: int, length: int) -> Iterator[slice]:
    return (slice(start, min(start + length, samples)) for start in range(0, samples, length))
