"""A design by analysis. A process makes each architecture's channels once, and keeps them."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from beambits.allocation.greedy.descent import PathMemory, remembering
from beambits.allocation.greedy.problem import MOST_SUBCARRIERS, spread
from beambits.analysis.prediction import predicted_records
from beambits.base.arrays import Floats, Ints
from beambits.channels.block import BlockChannel
from beambits.channels.source import Channels
from beambits.results.metric import Metric, MetricSet
from beambits.results.record import BlockRecord
from beambits.scenario.settings import Scenario
from beambits.studies.designs import PRICES, Performance, ReceiverDesign

_MOST_KEPT_VALUES = 2**24  # Of channels, in each process: 400 MB or less.
_ENOUGH_MATRICES = 2048  # Subcarriers, over all blocks.
_MANY_DROPS = 16
_ALMOST_FREE = 1e-12  # In place of a part's figure of 0, by which its power could not be divided.


class _Blocks(NamedTuple):
    """Each block's (blocks, users) rates, NaN for the silent; its power by part; its samples."""

    rates: Floats
    parts_w: dict[str, Floats]
    samples: Floats


@dataclass
class _Kept:
    """One architecture's channels on all beams, unless they are too large, and descents on them."""

    values: int
    blocks: Sequence[BlockChannel]
    paths: PathMemory = field(default_factory=PathMemory)


@dataclass(frozen=True)
class _FromKept(Channels):
    blocks: Sequence[BlockChannel] = ()

    def on_all_beams(self) -> Iterator[BlockChannel]:
        return iter(self.blocks)


_kept: dict[tuple[str, str, str | None, int], _Kept] = {}
_lock = threading.Lock()  # A Dask worker may have several threads.
_thread_pools = cache(ThreadpoolController)


class Bench(NamedTuple):
    """A link on which to evaluate designs. No other link has the same ``token``."""

    link: Channels
    token: str

    def evaluate(self, design: ReceiverDesign) -> Performance:
        channels = design.on(self.link)
        scenario = channels.scenario
        figures = np.array([getattr(scenario, key) for key in PRICES])
        charged = dict(zip(PRICES, np.maximum(figures, _ALMOST_FREE).tolist(), strict=True))
        channels = replace(channels, scenario=scenario.replace(**charged, baseband_mw=0))
        is_whole = channels.given or blocks_taken(scenario) == scenario.blocks_per_drop
        with _thread_pools().limit(limits=1):
            rates, parts, samples = (self._every_block if is_whole else self._from_two)(channels)

        seconds = samples / scenario.sample_rate_hz
        usage = np.array([parts[part] / charged[key] for key, part in PRICES.items()])
        power_w = parts["total"] + scenario.baseband_mw / 1e3
        starts = np.arange(0, len(rates), scenario.blocks_per_drop if channels.has_drops else 1)
        totals = rates * scenario.lengths.data_symbols, power_w * seconds, seconds
        bits, joules, lengths = (np.add.reduceat(total, starts) for total in totals)
        shares = seconds / seconds.sum()
        return Performance(
            design,
            bits=np.nansum(bits, axis=1),
            joules=joules,
            seconds=lengths,
            usage=usage @ shares,
            switching_w=float(parts["switching"] @ shares),
            users=bits / lengths[:, None],
        )

    def _every_block(self, channels: Channels) -> _Blocks:
        kept, metrics = self._keep(channels), MetricSet(channels.scenario, [_EachBlock])
        if kept.blocks:
            channels = _FromKept(**vars(channels), blocks=kept.blocks)
        with remembering(kept.paths):
            for record in predicted_records(channels, baselines=False):
                metrics.add(record)
        return metrics[_EachBlock].result()

    def _from_two(self, channels: Channels) -> _Blocks:
        """Each drop's first two blocks stand for all that sound the beams, and all that do not."""
        scenario = channels.scenario
        drop, place = np.divmod(np.arange(scenario.blocks), scenario.blocks_per_drop)
        period = scenario.blocks_per_allocation
        short = scenario.replace(
            blocks=2 * (int(drop[-1]) + 1), blocks_per_drop=2, period=min(scenario.period, 2)
        )
        rates, parts, samples = self._every_block(replace(channels, scenario=short))
        like = 2 * drop + (place % period > 0 if period > 1 else place > 0)
        return _Blocks(rates[like], {k: part[like] for k, part in parts.items()}, samples[like])

    def _keep(self, channels: Channels) -> _Kept:
        """Those that were used longest ago make room. Only the latest keep their descents."""
        scenario = channels.scenario
        subcarriers = _subcarriers_taken(scenario)
        key = self.token, scenario.architecture, scenario.subarray, subcarriers
        values = _values(scenario, subcarriers)
        if values > _MOST_KEPT_VALUES:
            values = 0
        with _lock:
            entry = _kept.pop(key, None)
            while sum(each.values for each in _kept.values()) + values > _MOST_KEPT_VALUES:
                del _kept[next(iter(_kept))]
            for each in _kept.values():
                each.paths = PathMemory()
            _kept[key] = entry or _Kept(values, _thinned(channels) if values else ())
            return _kept[key]


def forget_channels() -> None:
    _kept.clear()


def subcarrier_step(scenario: Scenario) -> int:
    """Rates are a mean over one subcarrier in about so many."""
    return round(scenario.lengths.subcarriers / _subcarriers_taken(scenario))


def blocks_taken(scenario: Scenario) -> int:
    """Of each drop. In many large ones with pilots, a sounding and the next block stand for all."""
    length = scenario.blocks_per_drop
    are_alike = not scenario.channel and scenario.doppler_hz is None and not scenario.draws_load
    is_large = _values(scenario, _subcarriers_taken(scenario)) > _MOST_KEPT_VALUES
    is_slow = scenario.csi == "estimated" and is_large and scenario.blocks >= _MANY_DROPS * length
    return min(2, length) if are_alike and is_slow else length


def _subcarriers_taken(scenario: Scenario) -> int:
    """An odd multiple of those that the optimiser looks at, so that it still finds those.

    Pilots need all subcarriers, and so does a user's rule that is shown the channel.
    """
    if not (grid := scenario.numerology):
        return 1
    if scenario.csi != "known" or (scenario.rule and scenario.allocation_method.needs_channel):
        return grid.subcarriers
    multiple = max(3, _ENOUGH_MATRICES // (scenario.blocks * MOST_SUBCARRIERS) | 1)
    if _values(scenario, multiple * MOST_SUBCARRIERS) > _MOST_KEPT_VALUES:
        multiple = 1
    taken = multiple * MOST_SUBCARRIERS
    return taken if 2 * taken <= grid.subcarriers else grid.subcarriers


def _values(scenario: Scenario, subcarriers: int) -> int:
    """How many gains a design is evaluated on."""
    return scenario.blocks * subcarriers * scenario.antennas * scenario.transmitters


def _thinned(channels: Channels) -> list[BlockChannel]:
    """A known channel is kept in single precision, on the subcarriers that are taken."""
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


class _EachBlock(Metric[_Blocks]):
    """The figures of every block, which the search needs for its margins."""

    key = "each_block"

    def start(self) -> None:
        self._rates: list[Floats] = []
        self._powers: list[Mapping[str, Floats | float]] = []
        self._airtimes: list[Ints | int] = []

    def add(self, record: BlockRecord) -> None:
        assert record.carried
        rates = record.carried.predicted.astype(float)
        self._rates.append(
            rates if record.active is None else np.where(record.active, rates, np.nan)
        )
        self._powers.append(record.power_w)
        self._airtimes.append(record.airtime_samples)

    def result(self) -> _Blocks:
        parts = {part: np.hstack([each[part] for each in self._powers]) for part in self._powers[0]}
        return _Blocks(np.vstack(self._rates), parts, np.hstack(self._airtimes))
