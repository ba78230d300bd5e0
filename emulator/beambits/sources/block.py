"""What a source hands to the exchange, and what it gets back."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

from beambits.allocation.chooser import Allocation
from beambits.base.arrays import Array, Complexes, Ints
from beambits.scenario.settings import Scenario

_PIECE_SAMPLES = 2**17  # Over all chains. With fewer, the device is too often interrupted.

Reader = TypeVar("Reader", covariant=True)


@dataclass(frozen=True)
class Piece:
    """Consecutive samples of a block: the ADCs' ``inputs``, and the codes to expect.

    ``symbols`` are those of the users that the piece completes, where they are known. ``linear``
    is what the digital combiner would put out for them if the ADCs added no noise. Both are
    (symbols, users).
    """

    start: int
    inputs: Array
    expected: Ints
    last: bool
    symbols: Complexes | None = None
    linear: Complexes | None = None


@dataclass(frozen=True, eq=False)
class Block(Generic[Reader]):
    """One block, as far as it does not depend on the bits.

    Attributes
    ----------
    fresh : whether its allocation is asked for now, or is an earlier one
    make : takes the bits, and those in force before. It gives the pieces, and whatever is to read
        their codes. It may be called again, with other bits.
    kept_bytes : what it holds beside its samples, which limits how many may be in flight
    """

    index: int
    allocation: Allocation
    fresh: bool
    make: Callable[[Ints, Ints], tuple[Iterable[Piece], Reader]]
    kept_bytes: int = 0


@dataclass
class Sent(Generic[Reader]):
    """A block at the device's ``bits``.

    ``switched`` are the comparators that its counters say went on and off for this block, and
    ``charged`` those that cost power: powering up is not a change of resolution.
    """

    block: Block[Reader]
    bits: Ints
    reader: Reader
    switched: tuple[int, int] = (0, 0)
    charged: tuple[int, int] = (0, 0)


Converted = tuple[Sent[Reader], Piece, Ints]
"""A piece of a block, with the device's codes for it."""


class Wait:
    """Among blocks: the next cannot be made until the codes of all before it have been yielded."""


WAIT = Wait()


def piece_spans(samples: int, scenario: Scenario) -> Iterator[slice]:
    """Cuts a block into the pieces that travel as one request each.

    Unless it is short there are at least two, so that work on a lone block overlaps. Flawed
    comparators draw their noise by the piece, so with them the cuts are part of what a seed means.
    """
    is_short = 2 * samples * scenario.chains < _PIECE_SAMPLES and not scenario.flawed_comparators
    halved = min(_PIECE_SAMPLES // scenario.chains, -(-samples // 2))
    return _spans(samples, samples if is_short else halved)


def part_spans(samples: int, chains: int) -> Iterator[slice]:
    """Cuts a part of a block, such as an OFDM symbol, only if it is far longer than a piece."""
    return _spans(samples, 2 * _PIECE_SAMPLES // chains)


def _spans(samples: int, length: int) -> Iterator[slice]:
    return (slice(start, min(start + length, samples)) for start in range(0, samples, length))
