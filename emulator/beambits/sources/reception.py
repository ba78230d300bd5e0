"""What reads the codes of a session's blocks, which are pilots or data."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from beambits.analysis.rates import estimate_through, seen_through
from beambits.base.arrays import Floats, Ints
from beambits.baseband.combiner import Equaliser
from beambits.baseband.meter import RateMeter, SampleMeter, SubcarrierMeter
from beambits.baseband.receiver import ChannelEstimate
from beambits.channels.block import BlockChannel
from beambits.frontend.gain_control import GainControl
from beambits.scenario.settings import Scenario
from beambits.sources.block import Block, Piece


@dataclass(frozen=True)
class LinkState:
    """What is known of a block of data, by which rates are measured and predicted.

    Attributes
    ----------
    belief : if there is one, gain control and the combiner follow it, and ``channel`` scores them
    baselines : gives the users' rates with fixed ADCs, and with none
    """

    index: int
    channel: BlockChannel
    estimate: ChannelEstimate | None
    baselines: Callable[[], tuple[Floats, Floats]]


class Reception:
    """Data through ADCs of ``bits``. An ``equaliser`` may have been made for those ahead."""

    def __init__(
        self, scenario: Scenario, truth: LinkState, bits: Ints, equaliser: Equaliser | None = None
    ) -> None:
        self.truth, channel, estimate = truth, truth.channel, truth.estimate
        power = estimate.power if estimate else channel.input_power(scenario.occupancy)
        self.gain_control = GainControl(power, bits, scenario.quantizer)
        self._scenario, self._bits, self._equaliser = scenario, bits, equaliser

    @cached_property
    def meter(self) -> RateMeter:
        """It is made on first use, so that the device has samples to work on meanwhile."""
        scenario, truth, equaliser = self._scenario, self.truth, self._equaliser
        estimate, bits = truth.estimate, self._bits
        if equaliser is None:
            seen = seen_through(scenario, truth.channel, bits)
            believed = estimate_through(scenario, estimate, bits) if estimate else None
            equaliser = Equaliser.of(scenario.combiner, seen, believed)
        if grid := scenario.numerology:
            prefixes = scenario.sent_prefixes(truth.index)
            return SubcarrierMeter(scenario, equaliser, grid, prefixes)
        return SampleMeter(scenario, equaliser)

    def __call__(self, piece: Piece, codes: Ints) -> None:
        self.meter.add(self.gain_control.signal(codes), piece.symbols, piece.linear)


Listener = Callable[[Piece, Ints], None]
"""Is given each piece with its codes. Data has a :class:`Reception`, and all else is pilots."""

SessionBlock = Block[Listener]
