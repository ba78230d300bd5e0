"""A long session, cut into shards of whole drops that run on devices of their own.

The receiver starts afresh with a drop, but its first block still pays for switching from the last
drop's bits. So a shard runs one block into the next, and the next leaves its first block out.
Every block that counts has then had the history that it has in one session.
"""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from beambits.base.arrays import Complexes
from beambits.base.messages import setting
from beambits.base.progress import Progress
from beambits.channels.source import Channels
from beambits.plan.plan import LinkPlan
from beambits.records.recording import Recorder
from beambits.results.record import BlockRecord
from beambits.results.result import Result
from beambits.results.verdict import Verdict
from beambits.session.engine import Engine, simulated_blocks
from beambits.session.tally import Tally
from beambits.sources.block import WAIT, Block, Wait
from beambits.transport.protocol import DeviceInfo

# A shard is long enough to make up for starting its device, and short enough to be held whole.
_SAMPLES = 2**27
_FEWEST_BLOCKS, _MOST_BLOCKS = 20, 2000


class Stretch(NamedTuple):
    """The blocks of a plan from its channels' first, up to ``stop``.

    The plan keeps the whole session's scenario, since a block may depend on those that follow it.
    """

    plan: LinkPlan
    stop: int


@dataclass(frozen=True)
class Shard:
    """A shard is a device's output for one stretch of a run, without its overlap."""

    info: DeviceInfo
    records: list[BlockRecord]
    verdict: Verdict
    counters: dict[str, int]
    constellation: Complexes | None


def why_whole(channels: Channels) -> str | None:
    """Returns the reason why a session cannot be cut into shards, if there is one."""
    scenario = channels.scenario
    if not channels.has_drops:
        return "a given channel has no drops"
    if (
        scenario.csi == "estimated"
        and scenario.settling_samples
        and not scenario.control_interval_s
    ):
        return "with settling, each drop's pilots depend on the drop before"
    if scenario.blocks <= scenario.blocks_per_drop:
        return (
            f"there is only one drop; raise {setting('blocks')} or lower "
            f"{setting('blocks_per_drop')}"
        )
    if scenario.blocks <= (first := _fresh_every(channels) + 1):
        return f"its first {first} blocks must share a device; raise {setting('blocks')}"
    return None


def _fresh_every(channels: Channels) -> int:
    """The blocks after which a drop and an allocation period begin together."""
    return math.lcm(channels.scenario.blocks_per_drop, channels.scenario.blocks_per_allocation)


def cut(plan: LinkPlan, workers: int) -> Iterator[Stretch]:
    """Shards of about one length, in a number that keeps all ``workers`` busy to the end."""
    channels = plan.channels
    scenario, unit = plan.scenario, _fresh_every(channels)
    wanted = _SAMPLES // (scenario.lengths.block_samples(0) * scenario.chains)
    length = min(max(wanted, _FEWEST_BLOCKS), _MOST_BLOCKS)
    units = math.ceil((scenario.blocks - 1) / unit)
    count = min(units, workers * math.ceil(scenario.blocks / length / workers))
    for first, end in pairwise(units * n // count * unit for n in range(count + 1)):
        yield Stretch(plan.on(replace(channels, first=first)), min(end + 1, scenario.blocks))


def run_shard(stretch: Stretch) -> Shard:
    """Runs a shard on a device of its own."""
    plan, first = stretch.plan, stretch.plan.channels.first
    with plan.connected() as connection, threadpool_limits(1):
        engine = Engine(plan, connection)
        blocks = simulated_blocks(plan.channels, engine.allocate_ahead)
        if first:
            list(engine.records(_next_blocks(blocks, 1)))
            vars(engine.verdict).update(vars(Verdict()))  # The shard before has judged that block.
        before = engine.counters()
        records, constellation = [], None
        for record in engine.records(_next_blocks(blocks, stretch.stop - first - bool(first))):
            assert record.link_signals
            constellation = record.link_signals.equalised
            records.append(record.without_signals())
        counters = {name: count - before[name] for name, count in engine.counters().items()}
    return Shard(connection.info, records, engine.verdict, counters, constellation)


def _next_blocks(blocks: Iterator[Block | Wait], count: int) -> Iterator[Block | Wait]:
    """Yields the first coherence blocks whole, with any pilots. Nothing after them is sent."""
    while count:
        yield (block := next(blocks))
        count -= block is not WAIT and block.has_record


def join(
    plan: LinkPlan,
    shards: Iterable[Shard],
    tally: Tally,
    open_recorder: Callable[[DeviceInfo], Recorder | None],
    progress: Progress,
) -> Result:
    """Adds up and records ``shards``, in their order, as if one session had run them."""
    began, total = time.perf_counter(), plan.scenario.total_samples
    counters: dict[str, int] = {}
    done = 0
    for shard in shards:
        recorder = open_recorder(shard.info)
        tally.verdict.add(shard.verdict)
        tally.constellation = shard.constellation
        counters = {name: counters.get(name, 0) + n for name, n in shard.counters.items()}
        for record in shard.records:
            if recorder:
                recorder.add(record)
            tally.add(record)
            done += int(record.airtime_samples)
        progress(min(done, total), total)
    samples_per_s = done * plan.scenario.chains / (time.perf_counter() - began)
    return tally.result(**shard.info.in_results, counters=counters, samples_per_s=samples_per_s)
