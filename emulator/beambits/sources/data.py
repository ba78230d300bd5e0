"""A link's block of data: how its codes are combined and measured, and become its record."""

from collections.abc import Sequence

from beambits.allocation.chooser import Allocation
from beambits.analysis.rates import estimate_through, measured_rates, rated, seen_through
from beambits.analysis.scoring import Interval, LinkState, Scorer
from beambits.base.arrays import Ints
from beambits.baseband.combiner import Equaliser
from beambits.baseband.meter import RateMeter
from beambits.baseband.transmission import filtered
from beambits.frontend.gain_control import GainControl
from beambits.results.record import BlockRecord, LinkSignals, Transfer
from beambits.sources.block import Block, Piece


class DataBlock(Block):
    """The receiving side of a block of data. A subclass makes its pieces, or reads them back.

    ``equaliser`` may have been made ahead, for the bits that the allocation expects.
    """

    def __init__(
        self,
        scorer: Scorer,
        state: LinkState,
        allocation: Allocation,
        allocates: bool,
        equaliser: Equaliser | None = None,
    ) -> None:
        super().__init__(state.index, allocation, allocates)
        self.scenario = scorer.scenario
        self.waveform = scorer.waveform
        self.state = state
        self.kept_bytes = state.channel.matrix.nbytes
        self._scorer = scorer
        self._equaliser = equaliser

    def tune(self, bits: Ints) -> None:
        """Sets the gain control for ADCs of ``bits``, and starts the measurement afresh."""
        channel, estimate = self.state.channel, self.state.estimate
        power = estimate.power if estimate else channel.input_power(self.waveform.lengths.occupancy)
        self.gain_control = GainControl(power, bits, self.scenario.quantizer, channel.gain_error_db)
        self._bits = bits
        self._meter: RateMeter | None = None

    @property
    def meter(self) -> RateMeter:
        """The meter is made on first use, so that the device has samples to work on meanwhile."""
        if self._meter is None:
            self._meter = self.waveform.meter(self._equaliser_for(self._bits), self.index)
        return self._meter

    def _equaliser_for(self, bits: Ints) -> Equaliser:
        if self._equaliser and bits is self.allocation.expected:
            return self._equaliser
        scenario, estimate = self.scenario, self.state.estimate
        true = seen_through(scenario, self.state.channel, bits)
        estimated = estimate_through(scenario, estimate, bits) if estimate else None
        return Equaliser.of(scenario.combiner, true, estimated)

    def receive(self, piece: Piece, codes: Ints) -> None:
        levels = self.gain_control.signal(codes)
        if piece.adjacent is not None:
            gain = seen_through(self.scenario, self.state.channel, self._bits).alpha
            levels = filtered(levels, piece.adjacent, gain)
        self.meter.add(levels, piece.symbols, piece.linear)

    def record(
        self, data: Transfer, pilots: Sequence[Transfer], switched: tuple[int, int]
    ) -> BlockRecord:
        scenario, meter = self.scenario, self.meter
        channel, estimate = self.state.channel, self.state.estimate
        evm_squared, bit_errors = meter.errors()
        return self._scorer.block(
            self.state,
            [Interval(each.bits, each.samples) for each in pilots],
            data.bits,
            switched,
            predicted=rated(scenario, meter.predicted.rates),
            measured=measured_rates(scenario, meter.rates(), channel, data.bits),
            data=data,
            pilots=pilots,
            evm_squared=evm_squared,
            bit_errors=bit_errors,
            sinr_db=meter.sinr_db(),
            link_signals=LinkSignals(channel, estimate, meter.equalised),
            **self._scorer.of_the_channel(self.state),
        )
