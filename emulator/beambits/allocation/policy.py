"""The interface of an allocator: one call, from what the receiver knows to its answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from beambits.base.arrays import Array, Complexes, Floats, Ints
from beambits.base.formats import SHED_BITS
from beambits.frontend.power import PowerModel
from beambits.frontend.quantizer import QuantizerName


@dataclass(frozen=True)
class KnownChannel:
    """A channel as the receiver knows it, true or estimated, over the noise.

    Attributes
    ----------
    users : (subcarriers, chains, users), with one subcarrier if the link is narrowband
    in_band : (subcarriers, chains, sources), of those in the band that are not served
    adjacent : (subcarriers, chains, sources), of those that are filtered out after the ADCs
    other_noise : (chains,), power that no combiner can null: inter-symbol interference, or what an
        estimate has missed
    """

    users: Complexes
    in_band: Complexes
    adjacent: Complexes
    other_noise: Floats


@dataclass(frozen=True)
class Observation:
    """An observation is what the receiver knows when it allocates, a row for each of ``blocks``.

    Attributes
    ----------
    snr : (rows, chains, users), linear. Unless ``per_user``, its one column is their sum.
    interference : (rows, chains), the power of all who are not served, over that of the noise
    occupancy : the share of the band in which those hold
    is_mean : whether those are means over the blocks to come, which no one block's channel tells
    beams : each row's (chains,) beams, unless the chains have none but their own numbers
    channels : each row's channel, on a link whose allocator needs it
    previous_bits : (chains,), those in force before the first row, if any are
    power : (rows, chains), each chain's input over the noise, if a detector has read that
    afresh : tells the blocks at which the receiver forgets its past, if there are any
    """

    snr: Floats
    blocks: Sequence[int]
    interference: Floats | float = 0.0
    occupancy: float = 1.0
    per_user: bool = True
    is_mean: bool = False
    beams: Sequence[Ints] | None = None
    channels: Sequence[KnownChannel] | None = None
    previous_bits: Ints | None = None
    afresh: Callable[[int], bool] | None = None
    power: Floats | None = None

    def in_turn(self, choose: Callable[[int, Ints | None], Ints]) -> Ints:
        """Returns (rows, chains) of bits, from ``choose(row, the bits before it or None)``."""
        bits = np.empty(self.snr.shape[:2], dtype=np.int64)
        previous = self.previous_bits
        for row, block in enumerate(self.blocks):
            if self.afresh and self.afresh(block):
                previous = None
            bits[row] = choose(row, previous)
            previous = bits[row]
        return bits

    @property
    def total(self) -> Floats:
        """Each chain's total is its SNR summed over the users, as (rows, chains)."""
        return self.snr.sum(axis=-1)


class RuleOfGains(Protocol):
    """A rule that sees only what the RTL does: a user's :class:`~.rule.Rule`, or one of ours."""

    @property
    def remembers(self) -> bool: ...
    def new_state(self) -> Any: ...
    def reset(self, state: Any) -> None: ...
    def for_gains(self, gains: Floats, policy: "Policy", previous: Ints, state: Any) -> Ints: ...


@dataclass(frozen=True)
class Allocator:
    """An allocator is one way to choose bits: a row of :data:`.table.ALLOCATORS`.

    Attributes
    ----------
    answer : gives (rows, chains). If ``in_core`` those are gains, from which the RTL computes the
        bits. If not they are the bits, which the host loads into the core's manual table.
    sheds : whether the core then switches the weakest chains off, as far as ``rate_loss`` allows
    needs_channel : whether it looks at an observation's ``channels``
    floor_removed : if a closed loop can run it, the share of the noise floor that its gains leave
        out of each chain's power
    reference : the rule that the RTL is to compute, unless that is Algorithm 1
    with_state : for one that has state, returns an ``answer`` with a new state of its own
    """

    answer: Callable[[Observation, "Policy"], Array]
    in_core: bool = True
    sheds: bool = False
    needs_channel: bool = False
    floor_removed: float | None = None
    reference: RuleOfGains | None = None
    with_state: Callable[[], Callable[[Observation, "Policy"], Array]] | None = None


@dataclass(frozen=True)
class Policy:
    """A policy is an allocator, with the scenario's settings and properties of the same names."""

    allocator: Allocator
    budget_bits: int
    max_bits: int
    rate_loss: float
    fair: bool
    quantizer: QuantizerName
    hysteresis_db: float
    tolerance_db: float
    power_model: PowerModel
    adapt: str
    price: float | None
    blocked_weight: float
    coarse_chains: int | None
    coarse_bits: int | None
    steers_beams: bool
    beam_choice: str
    combiner: str
    modulation: str
    gain_error_db: float
    symbol_rate_hz: float
    toggle_w: tuple[float, float]
    noise_margin_db: float
    release_intervals: int
    inputs: tuple[tuple[str, int], ...] = ()

    @property
    def remembers(self) -> bool:
        """Whether the core's allocator has state, so that an answer depends on earlier ones."""
        return bool(self.allocator.reference and self.allocator.reference.remembers)

    @property
    def shed(self) -> int:
        """Returns the share of gain to switch off, in units of ``2**-SHED_BITS``."""
        given = dict(self.inputs).get("shed")
        if given is not None and (self.allocator.reference or self.allocator.sheds):
            return given
        if not self.allocator.sheds:
            return 0
        return round(self.rate_loss * 2**SHED_BITS)
