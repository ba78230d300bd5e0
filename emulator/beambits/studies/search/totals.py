"""The figures of every block of a prediction or a session, and their totals for each drop."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beambits.base.arrays import Bools, Floats, Ints
from beambits.channels.source import Channels
from beambits.frontend.power import Activity
from beambits.results.record import BlockRecord
from beambits.studies.performance import BLOCKED, CALM, Traffic


class BlockRates(NamedTuple):
    """Block rates are (blocks, users) in bit/s/Hz, NaN for a silent user, with their airtimes."""

    rates: Floats
    samples: Ints
    is_blocked: Bools

    def traffic(self, channels: Channels, *, by_phase: bool) -> Traffic:
        """Returns the totals of each drop, and ``by_phase`` those of its two phases too."""
        whole = self._traffic_in(channels, np.ones(len(self.rates), bool))
        if not by_phase:
            return whole
        phases = {BLOCKED: self.is_blocked, CALM: ~self.is_blocked}
        return replace(whole, phases={k: self._traffic_in(channels, v) for k, v in phases.items()})

    def _traffic_in(self, channels: Channels, counts: Bools) -> Traffic:
        scenario, starts = channels.scenario, _drop_starts(channels)
        bits = np.add.reduceat(self.rates * counts[:, None], starts) * scenario.lengths.data_symbols
        seconds = np.add.reduceat(self.samples * counts, starts) / scenario.sample_rate_hz
        users = bits / np.where(seconds > 0, seconds, np.nan)[:, None]
        return Traffic(bits=np.nansum(bits, axis=1), seconds=seconds, users=users)


class BlockFigures:
    """A sink that keeps what a search needs of each block's record."""

    def __init__(self) -> None:
        self._records: list[BlockRecord] = []

    def add(self, record: BlockRecord) -> None:
        self._records.append(replace(record, link_signals=None, beam_snr=None, control=None))

    def rates(self, kind: str = "predicted") -> BlockRates:
        """Returns the rates of that ``kind``: ``predicted``, or ``measured``."""

        def of_senders(record: BlockRecord) -> Floats:
            rates = getattr(record.carried, kind).astype(float)
            return rates if record.active is None else np.where(record.active, rates, np.nan)

        return BlockRates(
            np.vstack([of_senders(each) for each in self._records]),
            np.hstack([each.airtime_samples for each in self._records]),
            np.hstack([np.asarray(each.is_blocked, bool) for each in self._records]),
        )

    def activity(self) -> Activity:
        """Returns the receiver's activity in each block."""
        by_field = zip(*(each.activity for each in self._records if each.activity), strict=True)
        return Activity(*map(np.vstack, by_field))


def activity_by_drop(channels: Channels, activity: Activity, samples: Ints) -> Activity:
    """Returns each drop's mean over time, of the activity of blocks that are ``samples`` long."""
    starts, weights = _drop_starts(channels), samples[:, None]
    lengths = np.add.reduceat(weights, starts)
    return Activity(*(np.add.reduceat(each * weights, starts) / lengths for each in activity))


def _drop_starts(channels: Channels) -> Ints:
    scenario = channels.scenario
    return np.arange(0, scenario.blocks, scenario.blocks_per_drop if channels.has_drops else 1)
