"""From the codes of an open loop's pieces to the records of their blocks."""

from collections.abc import Callable
from dataclasses import dataclass

from beambits.base.arrays import Ints
from beambits.frontend.power import PowerModel
from beambits.results.record import BlockRecord, Transfer
from beambits.sources.block import Block, Piece

Watcher = Callable[[Piece, Ints], None]
"""A callback for every piece with its codes, to record it or to report progress."""


@dataclass
class SentBlock:
    """A block that has been sent, with the ``bits`` at which the device converts it.

    ``switched`` are the comparators that its counters say went on and off for this block, and
    ``charged`` those that cost power. Powering the device up costs none.
    """

    block: Block
    bits: Ints
    switched: tuple[int, int] = (0, 0)
    charged: tuple[int, int] = (0, 0)

    def charge(self, power_model: PowerModel, before: Ints) -> None:
        """Notes the toggles that the change from the bits ``before`` costs."""
        on, off = power_model.toggles(before, self.bits)
        self.charged = int(on), int(off)


class TransferLog:
    """Hands each block its codes, and keeps the transfers of pilots until their data has come."""

    def __init__(self, watcher: Watcher | None = None) -> None:
        self._watcher = watcher
        self._pilots: list[Transfer] = []
        self._samples = self._on = self._off = 0

    def add(self, sent: SentBlock, piece: Piece, codes: Ints) -> BlockRecord | None:
        """Takes the codes of the next piece. Returns the record of the data that they complete."""
        block = sent.block
        block.receive(piece, codes)
        if self._watcher:
            self._watcher(piece, codes)
        self._samples += len(codes)
        if not piece.last:
            return None

        transfer = Transfer(
            first_sample=piece.start + len(codes) - self._samples,
            samples=self._samples,
            allocated=block.allocates,
            switched=sent.switched,
            bits=sent.bits,
            gains=block.allocation.gains,
            afresh=(block.allocates and block.allocation.afresh is True) or None,
        )
        self._samples = 0
        self._on += sent.charged[0]
        self._off += sent.charged[1]
        if not block.has_record:
            self._pilots.append(transfer)
            return None

        record = block.record(transfer, self._pilots, (self._on, self._off))
        self._pilots = []
        self._on = self._off = 0
        return record
