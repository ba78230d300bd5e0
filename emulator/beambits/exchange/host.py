"""The interface of a host, which sends blocks through a device and returns their records."""

from collections.abc import Iterable, Iterator
from typing import Protocol, TypeVar

from beambits.results.record import BlockRecord
from beambits.sources.block import Block, Wait

SomeBlock = TypeVar("SomeBlock", bound=Block, contravariant=True)


class Host(Protocol[SomeBlock]):
    """A host is the model's side of a device. The open and the closed loop are the two kinds.

    A host checks all that comes back against the reference, and notes what differs in a verdict.
    """

    def run(self, blocks: Iterable[SomeBlock | Wait]) -> Iterator[BlockRecord]:
        """Yields the record of each block of data, in order. It may be called again."""
