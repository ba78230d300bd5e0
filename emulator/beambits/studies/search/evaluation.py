"""Many designs by analysis. A process makes each architecture's channels once, and keeps them."""

import itertools
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from beambits.allocation.chooser import BitChooser
from beambits.allocation.policy import Observation
from beambits.analysis.prediction import predicted_records
from beambits.analysis.rates import of_constellation
from beambits.analysis.scoring import Scorer
from beambits.base.arrays import Complexes, Floats, Ints
from beambits.baseband.combiner import QuantizedChannel
from beambits.channels.block import BlockChannel
from beambits.channels.source import Channels
from beambits.frontend.quantizer import beta_table
from beambits.results.metric import Metric, MetricSet
from beambits.results.record import BlockRecord
from beambits.scenario.settings import Scenario
from beambits.studies.designs import PRICES, Performance, ReceiverDesign, at_unit_prices

_MOST_KEPT_VALUES = 2**24  # Of channels, in each process: 400 MB or less.
_ENOUGH_MATRICES = 2048  # Subcarriers, over all blocks.
_FEWEST_SUBCARRIERS = 24
_MANY_DROPS = 16
_VALUES_AT_ONCE = 2**17  # More would leave the cache.

_Key = tuple[str, str, str | None]
_Blocks = tuple[Floats, dict[str, Floats], Floats]
"""Each block's sum rate, power by part, and length in samples."""


class EvaluationJob(NamedTuple):
    """``designs`` have one architecture and tile. No other link has the same ``token``."""

    link: Channels
    token: str
    designs: Sequence[ReceiverDesign]


@dataclass(frozen=True)
class _Kept(Channels):
    blocks: Sequence[BlockChannel] = ()

    def on_all_beams(self) -> Iterator[BlockChannel]:
        return iter(self.blocks)


class _Stack(NamedTuple):
    """Drawn channels, as (drops, blocks of a drop, beams, transmitters).

    ``matrix`` has an axis of subcarriers before the beams, of length 1 if the link is narrowband.
    """

    matrix: Complexes
    snr: Floats
    total_snr: Floats
    mean_snr: Floats


_kept: dict[_Key, tuple[int, list[BlockChannel] | _Stack]] = {}
_lock = threading.Lock()  # A Dask worker may have several threads.
_thread_pools = cache(ThreadpoolController)


def subcarrier_step(scenario: Scenario) -> int:
    """Rates on a known channel are a mean over every so many subcarriers."""
    if not (grid := scenario.numerology) or scenario.csi != "known":
        return 1
    wanted = max(_FEWEST_SUBCARRIERS, _ENOUGH_MATRICES / scenario.blocks)
    return max(1, int(grid.subcarriers / wanted))


def blocks_taken(scenario: Scenario) -> int:
    """Of each drop. In many large ones with pilots, a sounding and the next block stand for all."""
    is_drawn = not scenario.channel and scenario.doppler_hz is None
    is_slow = scenario.csi == "estimated" and channel_values(scenario) > _MOST_KEPT_VALUES
    length = scenario.blocks_per_drop
    return (
        min(2, length)
        if is_drawn and is_slow and scenario.blocks >= _MANY_DROPS * length
        else length
    )


def channel_values(scenario: Scenario) -> int:
    """How many gains a design is evaluated on."""
    subcarriers = (
        grid.subcarriers // subcarrier_step(scenario) if (grid := scenario.numerology) else 1
    )
    transmitters = scenario.transmitters
    return scenario.blocks * subcarriers * scenario.antennas * transmitters


def perform(job: EvaluationJob) -> list[Performance]:
    with _thread_pools().limit(limits=1):
        return [_perform(job, design) for design in job.designs]


def forget_channels() -> None:
    _kept.clear()


def _perform(job: EvaluationJob, design: ReceiverDesign) -> Performance:
    channels = design.on(job.link)
    scenario = channels.scenario
    channels = replace(channels, scenario=at_unit_prices(scenario))
    key = job.token, design.architecture, design.subarray
    is_whole = channels.given or blocks_taken(scenario) == scenario.blocks_per_drop
    rate, parts, samples = (_every_block if is_whole else _from_two_blocks)(key, channels)
    usage, seconds = (
        np.array([parts[part] for part in PRICES.values()]),
        samples / scenario.sample_rate_hz,
    )
    changes = np.array([getattr(scenario, key) - 1 for key in PRICES])
    power_w = parts["total"] + changes @ usage + scenario.baseband_mw / 1e3
    starts = np.arange(0, len(rate), 1 if channels.given else scenario.blocks_per_drop)
    totals = rate * scenario.data_symbols, power_w * seconds, seconds
    bits, joules, lengths = (np.add.reduceat(total, starts) for total in totals)
    shares = seconds / seconds.sum()
    return Performance(
        design, bits, joules, lengths, usage @ shares, float(parts["switching"] @ shares)
    )


def _every_block(key: _Key, channels: Channels) -> _Blocks:
    if isinstance(kept := _keep(key, channels), _Stack):
        return _at_once(channels, kept)
    return _in_turn(_Kept(**vars(channels), blocks=kept) if kept else channels)


def _from_two_blocks(key: _Key, channels: Channels) -> _Blocks:
    scenario = channels.scenario
    drop, place = np.divmod(np.arange(scenario.blocks), scenario.blocks_per_drop)
    period = scenario.blocks_per_allocation
    short = scenario.replace(
        blocks=2 * (int(drop[-1]) + 1), blocks_per_drop=2, period=min(scenario.period, 2)
    )
    rate, parts, samples = _every_block(key, replace(channels, scenario=short))
    like = 2 * drop + (place % period > 0 if period > 1 else place > 0)
    return rate[like], {name: part[like] for name, part in parts.items()}, samples[like]


def _keep(key: _Key, channels: Channels) -> list[BlockChannel] | _Stack | None:
    """None if they are too large. Those that were used longest ago make room."""
    if (values := channel_values(channels.scenario)) > _MOST_KEPT_VALUES:
        return None
    with _lock:
        entry = _kept.pop(key, None)
        while sum(size for size, _ in _kept.values()) + values > _MOST_KEPT_VALUES:
            del _kept[next(iter(_kept))]
        _kept[key] = entry or (values, _made(channels))
        return _kept[key][1]


def _made(channels: Channels) -> list[BlockChannel] | _Stack:
    scenario, step = channels.scenario, subcarrier_step(channels.scenario)

    def thinned(index: int, block: BlockChannel) -> BlockChannel:
        rows = np.arange(len(block.matrix) // step) * step + index % step
        return replace(block, matrix=block.matrix[rows], late_paths=None) if step > 1 else block

    blocks = list(itertools.starmap(thinned, enumerate(channels.on_all_beams())))
    if channels.given or scenario.csi != "known" or any(b.leak is not None for b in blocks):
        return blocks
    length, (beams, transmitters) = scenario.blocks_per_drop, blocks[0].snr.shape
    snr = np.array([block.snr for block in blocks]).reshape(-1, length, beams, transmitters)
    matrix = np.array([block.matrix for block in blocks], np.complex64)
    return _Stack(
        matrix.reshape(len(snr), length, -1, beams, transmitters),
        snr,
        snr.sum(axis=-1, keepdims=True),
        np.array([block.mean_snr for block in blocks[::length]])[:, None],
    )


def _in_turn(channels: Channels) -> _Blocks:
    return _by_block(channels.scenario, predicted_records(channels, baselines=False))


def _by_block(scenario: Scenario, records: Iterable[BlockRecord]) -> _Blocks:
    metrics = MetricSet(scenario, [_EachBlock])
    for record in records:
        metrics.add(record)
    return metrics[_EachBlock].result()


class _EachBlock(Metric[_Blocks]):
    """The figures of every block, which the search needs for its margins."""

    key = "each_block"

    def start(self) -> None:
        self._rates: list[Floats] = []
        self._powers: list[Mapping[str, Floats | float]] = []
        self._airtimes: list[Ints | int] = []

    def add(self, record: BlockRecord) -> None:
        assert record.carried
        self._rates.append(record.carried.predicted.sum(axis=-1))
        self._powers.append(record.power_w)
        self._airtimes.append(record.airtime_samples)

    def result(self) -> _Blocks:
        parts = {part: np.hstack([each[part] for each in self._powers]) for part in self._powers[0]}
        return np.hstack(self._rates), parts, np.hstack(self._airtimes)


def _at_once(channels: Channels, stack: _Stack) -> _Blocks:
    """What :func:`_in_turn` gives, with no step for each block."""
    scenario, (drops, length, subcarriers, *_) = channels.scenario, stack.matrix.shape
    users, period, analog = scenario.users, scenario.blocks_per_allocation, scenario.analog
    assert length % period == 0
    beams = [
        analog.selector(scenario.chains).choose(power)
        for power in stack.mean_snr[:, 0, :, :users].sum(axis=-1)
    ]
    known = stack.mean_snr if scenario.switching == "slow" else stack.snr[:, ::period]
    choose, beta = (
        BitChooser(scenario.policy, channels.starts_afresh),
        beta_table(scenario.quantizer),
    )
    bits, rates = [], []
    step = max(1, _VALUES_AT_ONCE // (length * subcarriers * scenario.chains * users))
    for first in range(0, drops, step):
        some = range(first, min(first + step, drops))
        snr, matrix, total = (
            np.concatenate([values[drop].take(beams[drop], axis=-2) for drop in some])
            for values in (known, stack.matrix, stack.total_snr)
        )
        due = range(first * length, some.stop * length, period)
        view = Observation(snr[..., :users], due, snr[..., users:].sum(axis=-1), scenario.occupancy)
        bits.append(choose(view).expected.repeat(period, axis=0))
        power = 1 + scenario.occupancy * total.swapaxes(1, 2)
        seen = QuantizedChannel(matrix, beta[bits[-1]][:, None], users, power)
        rates.append(of_constellation(scenario.modulation, seen.rates(scenario.combiner)).mean(2))
    every = np.concatenate(bits)
    unused = np.full(len(every), np.nan)
    record = Scorer(scenario).stack(0, every, None, [np.hstack(rates)], unused, unused)
    return _by_block(scenario, [record])
