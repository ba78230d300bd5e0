"""The evaluation of a design by analysis, on channels that each process makes once and caches."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from beambits.allocation.greedy.descent import MOST_REMEMBERED_BYTES, PathMemory, remembering
from beambits.allocation.greedy.problem import MOST_SUBCARRIERS, spread
from beambits.analysis.prediction import predicted_records
from beambits.analysis.reaction import TimedLink, stated_allocator
from beambits.analysis.timed_scoring import timed_records
from beambits.base.arrays import Ints
from beambits.channels.block import BlockChannel
from beambits.channels.source import Channels
from beambits.frontend.power import Activity
from beambits.scenario.settings import Scenario
from beambits.studies.designs import ReceiverDesign
from beambits.studies.performance import Performance, Traffic
from beambits.studies.search.ceiling import ceiling
from beambits.studies.search.totals import BlockFigures, BlockRates, activity_by_drop

_MOST_CACHED_VALUES = 2**24  # The complex gains that one process caches: 400 MB or less.
_ENOUGH_MATRICES = 2048  # More subcarriers than this, over all blocks, add no accuracy.
_MANY_DROPS = 16


@dataclass
class _CachedChannels:
    """The cache of one architecture's channels on all beams, unless they are too large for it.

    ``chosen`` has them on the beams of the latest design, by the settings that chose those.
    """

    values: int
    blocks: Sequence[BlockChannel]
    chosen: dict[tuple[Any, ...], list[BlockChannel]] = field(default_factory=dict)


@dataclass(frozen=True)
class _ChannelsFromCache(Channels):
    """Channels that are read from those that a process keeps, and not drawn again."""

    kept: _CachedChannels | None = None

    def on_all_beams(self) -> Iterator[BlockChannel]:
        assert self.kept
        return iter(self.kept.blocks)

    def __iter__(self) -> Iterator[BlockChannel]:
        assert self.kept
        scenario = self.scenario
        key: tuple[Any, ...] = scenario.chains, scenario.switching, scenario.period
        if scenario.beam_choice == "rate":
            key += scenario.budget_bits, scenario.fair
        if not (blocks := self.kept.chosen.get(key)):
            blocks = list(super().__iter__())
            self.kept.chosen = {key: blocks}
        return iter(blocks)


_cached: dict[tuple[Any, ...], _CachedChannels] = {}
PATHS = PathMemory()
"""The descents that this process has made for a study, or has taken from other workers."""

_lock = threading.Lock()  # A Dask worker may have several threads.
_thread_pools = cache(ThreadpoolController)


class Analyser(NamedTuple):
    """An analyser evaluates designs on one link, by the noise model.

    Attributes
    ----------
    token : is the same only for links that have the same channels
    by_phase : whether a design's blocked and calm time are totalled apart too
    own_clocks : how long the scenario's allocator takes, if it is the user's RTL
    """

    link: Channels
    token: str
    by_phase: bool = False
    own_clocks: int | None = None

    def evaluate(self, design: ReceiverDesign) -> Performance:
        channels = design.on(self.link)
        scenario = channels.scenario
        is_whole = channels.given or blocks_taken(scenario) == scenario.blocks_per_drop
        with _thread_pools().limit(limits=1):
            rates, activity = (self._every_block if is_whole else self._from_two)(channels)
        return Performance.of(
            design,
            rates.traffic(channels, by_phase=self.by_phase),
            activity_by_drop(channels, activity, rates.samples),
            scenario.power_model,
        )

    def ceiling(self, design: ReceiverDesign, *, of_sum: bool) -> Traffic:
        """Returns traffic that no design of the same architecture and tile can pass."""
        channels = design.on(self.link)
        with _thread_pools().limit(limits=1):
            rates = ceiling(channels.scenario, self._cached(channels).on_all_beams(), of_sum=of_sum)
        return rates.traffic(channels, by_phase=self.by_phase)

    def _every_block(self, channels: Channels) -> tuple[BlockRates, Activity]:
        scenario, figures = channels.scenario, BlockFigures()
        channels = self._cached(channels)
        if scenario.control_interval_s:
            is_own = str(scenario.allocator) == str(self.link.scenario.allocator)
            allocator = stated_allocator(scenario, self.own_clocks if is_own else None)
            records = timed_records(TimedLink(channels, allocator, is_rough=True), baselines=False)
        else:
            records = predicted_records(channels, baselines=False)
        with remembering_paths():
            for record in records:
                figures.add(record)
        return figures.rates(), figures.activity()

    def _from_two(self, channels: Channels) -> tuple[BlockRates, Activity]:
        """Evaluates each drop's first two blocks, one with a sounding and one without."""
        scenario = channels.scenario
        drop, place = np.divmod(np.arange(scenario.blocks), scenario.blocks_per_drop)
        period = scenario.blocks_per_allocation
        short = scenario.replace(
            blocks=2 * (int(drop[-1]) + 1), blocks_per_drop=2, period=min(scenario.period, 2)
        )
        rates, activity = self._every_block(replace(channels, scenario=short))
        like = 2 * drop + (place % period > 0 if period > 1 else place > 0)
        return (
            BlockRates._make(each[like] for each in rates),
            Activity._make(each[like] for each in activity),
        )

    def _cached(self, channels: Channels) -> Channels:
        """Returns the channels as this process keeps them. Those used longest ago make room."""
        scenario = channels.scenario
        subcarriers = _subcarriers_taken(scenario)
        key: tuple[Any, ...] = (self.token, scenario.architecture, scenario.subarray, subcarriers)
        key += scenario.blocks, scenario.gain_control == "fixed"
        if scenario.has_bursts and scenario.pilot_length:  # Soundings move the blocks in time.
            key += scenario.chains, scenario.blocks_per_allocation
        values = _values(scenario, subcarriers)
        if values > _MOST_CACHED_VALUES:
            values = 0
        with _lock:
            if key != next(reversed(_cached), None):
                _make_room_for_paths()
            entry = _cached.pop(key, None)
            while sum(each.values for each in _cached.values()) + values > _MOST_CACHED_VALUES:
                del _cached[next(iter(_cached))]
            for each in _cached.values():
                each.chosen = {}
            _cached[key] = entry = entry or _CachedChannels(
                values, _thinned(channels) if values else ()
            )
        return _ChannelsFromCache(**_fields_of(channels), kept=entry) if entry.blocks else channels


def _fields_of(channels: Channels) -> dict[str, Any]:
    return {name: getattr(channels, name) for name in Channels.__dataclass_fields__}


@contextmanager
def remembering_paths() -> Iterator[None]:
    """Lets the optimiser take up the descents that this process has made for the study."""
    with remembering(PATHS):
        yield


def _make_room_for_paths() -> None:
    if PATHS.bytes_held > MOST_REMEMBERED_BYTES * 3 // 4:
        PATHS.clear()


def forget_channels() -> None:
    _cached.clear()
    PATHS.clear()


def subcarrier_step(scenario: Scenario) -> int:
    """Returns N, where rates are a mean over about one subcarrier in N."""
    return round(scenario.lengths.subcarriers / _subcarriers_taken(scenario))


def blocks_taken(scenario: Scenario) -> int:
    """Returns how many blocks of each drop are evaluated.

    If there are many large drops with pilots, a sounding and the next block stand for all.
    """
    length = scenario.blocks_per_drop
    are_alike = not scenario.channel and scenario.doppler_hz is None and not scenario.draws_load
    are_alike = are_alike and not scenario.is_timed
    is_large = _values(scenario, _subcarriers_taken(scenario)) > _MOST_CACHED_VALUES
    is_slow = scenario.csi == "estimated" and is_large and scenario.blocks >= _MANY_DROPS * length
    return min(2, length) if are_alike and is_slow else length


def _subcarriers_taken(scenario: Scenario) -> int:
    """Returns how many subcarriers are evaluated.

    That is an odd multiple of the optimiser's number, so that its own are among them.

    Pilots need all subcarriers, and so does a user's rule that is shown the channel.
    """
    if not (grid := scenario.numerology):
        return 1
    if scenario.csi != "known" or (scenario.rule and scenario.allocation_method.needs_channel):
        return grid.subcarriers
    multiple = max(3, _ENOUGH_MATRICES // (scenario.blocks * MOST_SUBCARRIERS) | 1)
    if _values(scenario, multiple * MOST_SUBCARRIERS) > _MOST_CACHED_VALUES:
        multiple = 1
    taken = multiple * MOST_SUBCARRIERS
    return taken if 2 * taken <= grid.subcarriers else grid.subcarriers


def _values(scenario: Scenario, subcarriers: int) -> int:
    """Counts the complex gains on which a design is evaluated."""
    return scenario.blocks * subcarriers * scenario.antennas * scenario.transmitters


def _thinned(channels: Channels) -> list[BlockChannel]:
    """Returns the blocks to cache.

    A known channel is kept in single precision, on the subcarriers that are evaluated.
    """
    scenario = channels.scenario
    if scenario.csi != "known":
        return list(channels.on_all_beams())
    rows: Ints | slice = slice(None)
    if grid := scenario.numerology:
        rows = spread(grid.subcarriers, _subcarriers_taken(scenario))
    return [
        replace(
            block,
            matrix=block.matrix[rows].astype(np.complex64),
            adjacent=None if block.adjacent is None else block.adjacent[rows],
            late_paths=None,
        )
        for block in channels.on_all_beams()
    ]
