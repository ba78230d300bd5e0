"""The record of a block, which every source and every host gives in one form."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from beambits.allocation.policy import Observation
from beambits.base.arrays import Array, Bools, Complexes, Floats, Ints
from beambits.baseband.receiver import ChannelEstimate
from beambits.channels.block import BlockChannel
from beambits.frontend.power import Activity


@dataclass(frozen=True)
class UserRates:
    """One figure of each user, as arrays of (users,), for each kind of receiver.

    Attributes
    ----------
    predicted : by the additive quantization noise model (AQNM), with the block's own bits
    fixed, ideal : by the AQNM with fixed ADCs at the budget, and with no quantization
    measured : from the device's codes
    """

    predicted: Floats
    fixed: Floats | None = None
    ideal: Floats | None = None
    measured: Floats | None = None

    @cached_property
    def by_kind(self) -> Floats:
        """(4, users): measured, predicted, fixed and ideal. What is not known is NaN."""
        kinds = self.measured, self.predicted, self.fixed, self.ideal
        table = np.empty((*self.predicted.shape[:-1], len(kinds), self.predicted.shape[-1]))
        for row, values in enumerate(kinds):
            table[..., row, :] = np.nan if values is None else values
        return table


@dataclass(frozen=True)
class Rival:
    """A rival is the predicted sum rate and power of another allocator on the same block."""

    rate_bps_hz: Floats | float
    power_w: Floats | float
    adc_power_w: Floats | float
    carried_bps_hz: Floats | float


@dataclass(frozen=True, kw_only=True)
class Transfer:
    """Samples of data or of pilots that went through a device, at one set of resolutions.

    Attributes
    ----------
    first_sample, samples : where they begin in their block, and how many each chain had
    allocated : whether bits were asked for before them, or earlier ones held
    switched : the comparators that the device switched on and off for them
    bits, gains : (chains,), the resolutions, and what the allocator was given for those
    afresh : true if an allocator that remembers was reset first
    """

    first_sample: int
    samples: int
    allocated: bool
    switched: tuple[int, int]
    bits: Ints
    gains: Floats
    afresh: bool | None = None


@dataclass(frozen=True)
class LinkSignals:
    """The large arrays of a simulated block. ``equalised`` is its last (symbols, users).

    ``further`` are those that a recording of a timed link holds, by their names there.
    """

    channel: BlockChannel
    estimate: ChannelEstimate | None
    equalised: Complexes | None
    further: Mapping[str, Array | None] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class ControlRecord:
    """A control record has the changes of gains and bits in one block with a control interval.

    Attributes
    ----------
    is_settled : whether the block began settled
    allocations, clocks : the frames that the core's allocator answered, and all their clocks
    reactions, reaction_samples : the readings that were acted on, and all their times to effect
    overloaded_samples : those in which some chain's input was 6 dB over its gain's setting
    chains_by_bits : the mean number of chains at each resolution, during the data
    overspends : whether the ADCs then drew more than the budget, in the mean
    starts, input_db, setting_db, bits : a trace of the strongest chain, from those samples on
    rates_bps_hz : the users' mean measured rate, in the block or in each of its OFDM symbols
    """

    is_settled: bool
    allocations: int
    clocks: int
    reactions: int
    reaction_samples: int
    overloaded_samples: int
    chains_by_bits: Floats
    overspends: bool
    starts: Ints
    input_db: Floats
    setting_db: Floats
    bits: Ints
    rates_bps_hz: Floats | None = None


@dataclass(frozen=True, kw_only=True)
class PackedOutput:
    """A packed output is a closed loop's packet for one block, with its counts.

    Attributes
    ----------
    words : the packet, header included
    rounding_power : the noise of rounding I and Q to the core's input, in the samples' unit squared
    steps, full_scale : each chain's step, and the largest I or Q, in the samples' unit
    clipped : the conversions that lay beyond their chain's outermost steps
    input_clipped : the values of I or Q that lay beyond full scale
    is_blank : whether every chain is off because the loop has measured nothing yet
    """

    words: bytes
    rounding_power: float
    steps: Floats
    full_scale: float | None
    clipped: int
    input_clipped: int
    is_blank: bool


@dataclass(frozen=True, kw_only=True)
class ChainSignals:
    """A block of a caller's antenna samples, before and after the ADCs.

    Attributes
    ----------
    input : (samples, chains), each chain's beam scaled to unit power
    output : (samples, chains), each chain's beam at unit gain, and 0 where the chain is off
    input_power, total_power : the power on each chain's beam, and on all beams
    thermal_noise : the noise power on one antenna, as given or estimated
    observation : what the bits were chosen from
    bits_given : whether the caller chose them
    packed : from a closed loop, what ``output`` was decoded from
    """

    input: Complexes
    output: Complexes
    input_power: Floats
    total_power: float
    thermal_noise: float
    observation: Observation
    bits_given: bool
    packed: PackedOutput | None = None


@dataclass(frozen=True, kw_only=True)
class BlockRecord:
    """A record holds the figures of one block. A field that does not apply is None.

    For speed, the noise model stacks consecutive blocks in one record, along a further first axis
    of every array. ``results.metric.Mean`` adds up either kind.

    Attributes
    ----------
    block : its index, or that of the first in a stack
    bits, beams : (chains,), each chain's resolution for the data, and its beam
    airtime_samples : how long the block lasts, pilots included
    power_w : the mean power of each part of the receiver, and their ``total``
    captured_power : the share of the power that is on the chains' beams

    rates_bps_hz : each user's log₂(1 + SINR)
    active : (users,), which of them send, unless all do. The others' figures mean nothing.
    carried_bps_hz, error_rates : with a constellation, what it carries and its bit error rate
    beyond_prefix : the share of the users' power on paths that end beyond the cyclic prefix
    estimate_error : the power of the channel estimate's error, over that of the channel
    rev_mmsqe : beside a user's rule, what the paper's allocator would have given
    control : with a control interval, what happened in time. ``bits`` are then the last ones.

    data, pilots : what went through the device
    beam_snr : (chains,), the SNR of all transmitters together
    adjacent_snr, gain_error_db : (chains,), the part of that from an adjacent channel, and the
        error of gain control
    evm_squared, bit_errors : (users,), as measured on a constellation
    sinr_db : with OFDM, (resource blocks, users), ``measured`` and ``predicted``
    measured_power, missed_power : (chains,), what the receiver measured during the pilots, and
        the power that it expects its estimate to lack

    activity, is_blocked : what a link's receiver did to draw its power, and whether a blocker sent
    link_signals : of a simulated link. These three are not stored, nor sent back from workers.
    chain_signals : of a caller's antenna samples
    """

    block: int
    bits: Ints
    airtime_samples: Ints | int
    power_w: Mapping[str, Floats | float]
    captured_power: Floats | float
    beams: Ints | None = None

    rates_bps_hz: UserRates | None = None
    active: Bools | None = None
    carried_bps_hz: UserRates | None = None
    error_rates: UserRates | None = None
    beyond_prefix: Floats | float | None = None
    estimate_error: float | None = None
    rev_mmsqe: Rival | None = None
    control: ControlRecord | None = None

    data: Transfer | None = None
    pilots: Sequence[Transfer] = ()
    beam_snr: Floats | None = None
    adjacent_snr: Floats | None = None
    gain_error_db: Floats | None = None
    evm_squared: Floats | None = None
    bit_errors: Floats | None = None
    sinr_db: Mapping[str, Floats] | None = None
    measured_power: Floats | None = None
    missed_power: Floats | None = None

    activity: Activity | None = None
    is_blocked: Bools | bool | None = None
    link_signals: LinkSignals | None = None
    chain_signals: ChainSignals | None = None

    @property
    def blocks(self) -> int:
        """The number of blocks that the record holds."""
        return len(self.bits) if self.bits.ndim > 1 else 1

    @property
    def each_block(self) -> Floats | float:
        """A weight of 1 for each block, for a mean over the blocks."""
        return np.ones(len(self.bits)) if self.bits.ndim > 1 else 1.0

    @property
    def carried(self) -> UserRates | None:
        """The bits that the symbols can carry.

        Only with a constellation do they differ from the rates.
        """
        return self.carried_bps_hz or self.rates_bps_hz

    def without_signals(self) -> "BlockRecord":
        """A copy that is small enough to keep, or to send to another process."""
        return replace(self, activity=None, is_blocked=None, link_signals=None, chain_signals=None)
