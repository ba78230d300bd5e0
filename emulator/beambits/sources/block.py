"""Blocks, and the pieces in which a host sends them to a device."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Final

from beambits.allocation.chooser import Allocation
from beambits.base.arrays import Array, Complexes, Ints
from beambits.results.record import BlockRecord, Transfer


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

    A host asks it for its :meth:`pieces`, hands it the codes of each, and then takes its record.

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

    @property
    def has_record(self) -> bool:
        """Whether it ends a coherence block. All before it in that block count in its record."""
        return not self.is_pilots

    @abstractmethod
    def pieces(self, bits: Ints, before: Ints) -> Iterable[Piece]:
        """Yields the block's samples, scaled for (chains,) ``bits``, which follow those ``before``.

        If the device chooses other bits than were expected, this is called again with those.
        """

    @abstractmethod
    def receive(self, piece: Piece, codes: Ints) -> None:
        """Takes the device's (samples, chains, 2) ``codes`` for one of the latest pieces."""

    def record(
        self, data: Transfer, pilots: Sequence[Transfer], switched: tuple[int, int]
    ) -> BlockRecord:
        """Returns the record of a block of data, once it has received all its codes.

        ``switched`` are the comparators that went on and off at a cost, for it and its pilots.
        """
        raise NotImplementedError("pilots have no record")


class Wait(Enum):
    """Among blocks: the next cannot be made until all before it have received their codes."""

    WAIT = "wait"


WAIT: Final = Wait.WAIT
