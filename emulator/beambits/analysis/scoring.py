"""The one place in which a link's blocks become records, for sessions and predictions alike."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from beambits.analysis.rates import RateLayers, estimate_error
from beambits.base.arrays import Ints
from beambits.baseband.receiver import ChannelEstimate
from beambits.baseband.waveform import Waveform
from beambits.channels.block import BlockChannel
from beambits.frontend.power import Activity
from beambits.results.record import BlockRecord, UserRates
from beambits.scenario.lengths import PREFIX_CYCLE
from beambits.scenario.settings import Scenario


@dataclass(frozen=True)
class LinkState:
    """A link's state is the channel of a block of data, by which its rates are computed.

    Attributes
    ----------
    channel : the true one, on the chains' beams
    estimate : if there is one, gain control and the combiner follow it, and ``channel`` scores them
    baselines : gives the users' rates with fixed ADCs and with none, if those are wanted. It
        is called only when they are needed.
    """

    index: int
    channel: BlockChannel
    estimate: ChannelEstimate | None
    baselines: Callable[[], Sequence[RateLayers]] | None


class Interval(NamedTuple):
    """A part of a block in which the resolutions hold: its pilots, or its data."""

    bits: Ints
    samples: int


class Scorer:
    """Makes the records of a scenario's blocks, from their bits and rates."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.waveform = Waveform.of(scenario)
        self._power_model = scenario.power_model

    def block(
        self,
        state: LinkState,
        training: Sequence[Interval],
        bits: Ints,
        switched: tuple[int, int],
        predicted: RateLayers,
        measured: RateLayers | None = None,
        **from_device: Any,
    ) -> BlockRecord:
        """The record of one block, whose data has ``bits`` and follows the pilots' ``training``.

        ``switched`` are the comparators that went on and off at a cost. ``from_device`` are further
        fields of the record.
        """
        intervals = [*training, Interval(bits, self.waveform.lengths.data_samples(state.index))]
        return self.timed_block(state, intervals, switched, predicted, measured, **from_device)

    def timed_block(
        self,
        state: LinkState,
        intervals: Sequence[Interval],
        switched: tuple[int, int],
        predicted: RateLayers,
        measured: RateLayers | None = None,
        **from_device: Any,
    ) -> BlockRecord:
        """As :meth:`block`, for any ``intervals``. The record has the bits of the last."""
        channel, estimate, bits = state.channel, state.estimate, intervals[-1].bits
        lengths = [each.samples for each in intervals]
        rates = [predicted, *state.baselines()] if state.baselines else [predicted]
        if measured is not None:
            rates.append(measured)
        activity = Activity.of_segments([each.bits for each in intervals], lengths, switched)
        return BlockRecord(
            block=state.index,
            bits=bits,
            beams=channel.beams,
            airtime_samples=sum(lengths),
            power_w=self._power_model.watts(activity),
            activity=activity,
            captured_power=channel.captured,
            beyond_prefix=channel.beyond_prefix,
            active=channel.active,
            is_blocked=channel.is_blocked,
            estimate_error=estimate_error(channel, estimate, bits) if estimate else None,
            **_user_rates(rates),
            **from_device,
        )

    def of_the_channel(self, state: LinkState) -> dict[str, Any]:
        """Returns the fields of a device's record that describe its channel and the estimate."""
        channel, estimate = state.channel, state.estimate
        beside = channel.snr[:, self.scenario.transmitters :]
        return {
            "beam_snr": channel.snr.sum(axis=1).astype(np.float32),
            "adjacent_snr": beside.sum(axis=1) if beside.size else None,
            "gain_error_db": channel.gain_error_db,
            "measured_power": estimate.power if estimate else None,
            "missed_power": estimate.error if estimate else None,
        }

    def stack(
        self,
        first: int,
        bits: Ints,
        before: Ints | None,
        rates: Sequence[RateLayers],
        blocks: Sequence[BlockChannel],
    ) -> BlockRecord:
        """One record for the ``blocks`` from ``first`` on, of a channel that is known.

        Parameters
        ----------
        bits : (blocks, chains)
        before : the bits of the block before them; None at power-up, which is no switching
        rates : the predicted ones, and then those of any baselines
        """
        earlier = np.vstack([bits[0] if before is None else before, bits[:-1]])
        indices = range(first, first + min(len(bits), PREFIX_CYCLE))
        airtime = np.resize(
            [self.waveform.lengths.block_samples(index) for index in indices], len(bits)
        )
        activity = Activity.of(bits, self._power_model.toggles(earlier, bits), airtime)
        return BlockRecord(
            block=first,
            bits=bits,
            airtime_samples=airtime,
            power_w=self._power_model.watts(activity),
            activity=activity,
            captured_power=np.array([each.captured for each in blocks]),
            beyond_prefix=np.array([each.beyond_prefix for each in blocks]),
            active=None if blocks[0].active is None else np.array([each.active for each in blocks]),
            is_blocked=np.array([each.is_blocked for each in blocks]),
            **_user_rates(rates),
        )


def _user_rates(kinds: Sequence[RateLayers]) -> dict[str, Any]:
    """A record's rates, from the layers of each kind, in the order of ``UserRates``' fields."""
    rates, *of_constellation = (UserRates(*layer) for layer in zip(*kinds, strict=True))
    if not of_constellation:
        return {"rates_bps_hz": rates}
    carried, errors = of_constellation
    errors = replace(errors, measured=None)  # The measured ones are counted, not inferred.
    return {"rates_bps_hz": rates, "carried_bps_hz": carried, "error_rates": errors}
