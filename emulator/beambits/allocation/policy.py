"""What an allocator is: one call, from what the receiver knows to its answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from beambits.base.arrays import Array, Floats
from beambits.base.formats import SHED_BITS
from beambits.frontend.quantizer import QuantizerName


@dataclass(frozen=True)
class Observation:
    """An observation is what the receiver knows when it allocates, a row for each of ``blocks``.

    Attributes
    ----------
    snr : (rows, chains, users), linear. Unless ``per_user``, its one column is their sum.
    interference : (rows, chains), power from other cells over that of the noise
    occupancy : the share of the band in which those hold
    """

    snr: Floats
    blocks: Sequence[int]
    interference: Floats | float = 0.0
    occupancy: float = 1.0
    per_user: bool = True

    @property
    def total(self) -> Floats:
        """Each chain's total is its SNR summed over the users, as (rows, chains)."""
        return self.snr.sum(axis=-1)


@dataclass(frozen=True)
class Allocator:
    """An allocator is one way to choose bits: a row of :data:`.table.ALLOCATORS`.

    Attributes
    ----------
    answer : gives (rows, chains). If ``in_core`` those are gains, from which the RTL computes the
        bits. If not they are the bits, which the host loads into the core's manual table.
    sheds : whether the core then switches the weakest chains off, as far as ``rate_loss`` allows
    quick : whether it is quick enough for a search over large arrays
    floor_removed : if a closed loop can run it, the share of the noise floor that its gains leave
        out of each chain's power
    """

    answer: Callable[[Observation, "Policy"], Array]
    in_core: bool = True
    sheds: bool = False
    quick: bool = True
    floor_removed: float | None = None


@dataclass(frozen=True)
class Policy:
    """A policy is an allocator with its settings."""

    allocator: Allocator
    budget_bits: int
    max_bits: int
    rate_loss: float
    fair: bool
    quantizer: QuantizerName
    hysteresis_db: float

    @property
    def shed(self) -> int:
        """Returns the share of gain to switch off, in units of ``2**-SHED_BITS``."""
        if not self.allocator.sheds:
            return 0
        return round(self.rate_loss * 2**SHED_BITS)
