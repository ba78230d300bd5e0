"""Combiners and rates for data whose gains and bits change as it passes.

The baseband knows the gains and bits in force, and takes them to be right. A narrowband combiner
follows each stretch, and a SINR is that of the whole block. With OFDM both are a whole symbol's.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from beambits.analysis.rates import RateLayers, estimate_through, rated
from beambits.base.arrays import Floats, abs2
from beambits.baseband.combiner import CombinerOutput, Equaliser, QuantizedChannel
from beambits.baseband.receiver import ChannelEstimate
from beambits.channels.block import BlockChannel
from beambits.frontend.course import Course
from beambits.scenario.lengths import SlotLengths
from beambits.scenario.settings import Scenario

_Adcs = tuple[Floats, Floats, Floats]
"""Each ADC's gain, the power of its distortion, and the power of its input."""


@dataclass(frozen=True)
class Reception:
    """The reception of one block's data along a ``course``, on the true ``channel``.

    Its combiners are made from the ``estimate``, if there is one.
    """

    scenario: Scenario
    index: int
    channel: BlockChannel
    estimate: ChannelEstimate | None
    course: Course
    has_adcs: bool = True

    def rates(self) -> RateLayers:
        """Returns the users' rates by the noise model."""
        if isinstance(self.scenario.lengths, SlotLengths):
            return np.mean([rated(self.scenario, true.rates) for _, true in self.symbols()], axis=0)
        return rated(self.scenario, self.pooled(self.stretches()[1]).rates)

    def stretches(self) -> tuple[Equaliser, CombinerOutput]:
        """Returns each narrowband stretch's equaliser and what it puts out, along a first axis."""
        return self._combined(self.course.amplitudes[:, None, :], *self._adcs())

    def symbols(self) -> Iterator[tuple[Equaliser, CombinerOutput]]:
        """Yields each OFDM symbol's equaliser, and what that puts out."""
        lengths, edges = self.scenario.lengths, self.course.edges
        assert isinstance(lengths, SlotLengths)
        size, adcs = lengths.grid.fft_size, self._adcs()
        for stop in np.cumsum(lengths.sent_prefixes(self.index) + size):
            shares: Floats = np.diff(edges.clip(int(stop) - size, int(stop))).astype(float) / size
            amplitudes = np.sqrt(shares @ self.course.amplitudes**2)
            yield self._combined(amplitudes, *(_over_a_symbol(shares, each) for each in adcs))

    def pooled(self, each: CombinerOutput) -> CombinerOutput:
        """Returns the stretches' outputs as the block's. A gain that varies counts as noise."""
        shares = self.course.lengths / self.course.edges[-1]
        gain = shares @ each.gain
        rest = shares @ (each.linear_rest + abs2(each.gain - gain))
        return CombinerOutput(gain, rest, shares @ each.added)

    def _adcs(self) -> tuple[_Adcs, _Adcs]:
        """The ADCs as the baseband takes them to be, and as they are."""
        course, quantizer = self.course, self.scenario.quantizer
        if not self.has_adcs:
            none = np.ones_like(course.power), np.zeros_like(course.power), course.power
            return none, none
        return (*course.believed(quantizer), course.setting), (
            *course.true(quantizer),
            course.power,
        )

    def _combined(
        self, amplitudes: Floats, believed: _Adcs, true: _Adcs
    ) -> tuple[Equaliser, CombinerOutput]:
        scenario, matrix = self.scenario, self.channel.matrix
        if scenario.blocker_band == "in" and (amplitudes != 1).any():
            others = np.ones((*amplitudes.shape[:-1], matrix.shape[-1] - scenario.blockers))
            matrix = matrix * np.concatenate([others, amplitudes], axis=-1, dtype=matrix.real.dtype)
        seen = QuantizedChannel(matrix, np.zeros(()), scenario.users, leak=self.channel.leak)
        estimated = None
        if self.estimate:
            estimated = _through(
                estimate_through(scenario, self.estimate, self.course.bits[0]), believed
            )
        equaliser = Equaliser.of(scenario.combiner, _through(seen, believed), estimated)
        if not self.has_adcs:
            return equaliser, equaliser.predicted
        return equaliser, _through(seen, true).combined(equaliser.matrix.conj())


def _through(channel: QuantizedChannel, adcs: _Adcs) -> QuantizedChannel:
    gain, distortion, power = adcs
    return replace(channel, input_power=power, driven=(gain, distortion / power))


def _over_a_symbol(shares: Floats, adcs: _Adcs) -> _Adcs:
    """Returns the means over stretches. A gain that varies spreads the input over the band."""
    gain, distortion, power = adcs
    mean = shares @ gain
    return mean, shares @ (distortion + (gain - mean) ** 2 * power), shares @ power
