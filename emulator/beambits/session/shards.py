"""A long session, cut into shards of whole drops that run on devices of their own.

The receiver starts afresh with a drop, but its first block still pays for switching from the last
drop's bits. So a shard runs one block into the next, and the next leaves its first block out.
Every block that counts has then had the history that it has in one session.
"""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise, takewhile

from threadpoolctl import threadpool_limits

from beambits.analysis.prediction import rival_of_each_block
from beambits.base.arrays import Complexes
from beambits.base.messages import setting
from beambits.base.progress import Progress
from beambits.channels.source import Channels
from beambits.exchange.open_loop import OpenLoop
from beambits.link.client import Start
from beambits.link.protocol import DeviceInfo
from beambits.plan.hello import hello_for
from beambits.results.record import BlockRecord
from beambits.results.result import Result
from beambits.results.verdict import Verdict
from beambits.scenario.settings import Scenario
from beambits.session.engine import Engine, read_counters, simulated_blocks, with_rivals
from beambits.sources.block import WAIT, Block, Wait

# A shard is long enough to make up for starting its device, and short enough to be held whole.
_SAMPLES = 2**27
_FEWEST_BLOCKS, _MOST_BLOCKS = 20, 2000


@dataclass(frozen=True)
class Shard:
    """What a device gave for the blocks that count."""

    info: DeviceInfo
    records: list[BlockRecord]
    verdict: Verdict
    counters: dict[str, int]
    constellation: Complexes | None


def why_whole(channels: Channels) -> str | None:
    """What keeps a session from being cut, if anything does."""
    scenario = channels.scenario
    if not channels.has_drops:
        return "a given channel has no drops"
    if scenario.csi == "estimated" and scenario.settling_samples:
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


def cut(channels: Channels, workers: int) -> Iterator[Channels]:
    """Shards of about one length, in a number that keeps all ``workers`` busy to the end."""
    scenario, unit = channels.scenario, _fresh_every(channels)
    wanted = _SAMPLES // (scenario.lengths.block_samples(0) * scenario.chains)
    length = min(max(wanted, _FEWEST_BLOCKS), _MOST_BLOCKS)
    units = math.ceil((scenario.blocks - 1) / unit)
    count = min(units, workers * math.ceil(scenario.blocks / length / workers))
    for first, end in pairwise(units * n // count * unit for n in range(count + 1)):
        shorter = scenario.replace(blocks=min(end + 1, scenario.blocks))
        yield replace(channels, scenario=shorter, first=first)


def run_shard(channels: Channels, start: Start) -> Shard:
    """Runs a shard on the device that ``start`` gives."""
    scenario = channels.scenario
    blocks, rivals = simulated_blocks(channels), rival_of_each_block(channels)
    with (
        start() as endpoint,
        endpoint.connect(hello_for(scenario)) as link,
        threadpool_limits(1),
    ):
        core = OpenLoop(link, scenario.chains, Verdict())
        if channels.first:
            list(with_rivals(core.run(_first_block(blocks, scenario)), rivals))
        core.verdict = Verdict()
        before = read_counters(link)
        records, constellation = [], None
        for record in with_rivals(core.run(blocks), rivals):
            assert record.link_signals
            constellation = record.link_signals.equalised
            records.append(record.without_signals())
        counters = {name: count - before[name] for name, count in read_counters(link).items()}
    return Shard(link.info, records, core.verdict, counters, constellation)


def _first_block(blocks: Iterator[Block | Wait], scenario: Scenario) -> Iterator[Block | Wait]:
    """The first block, with any pilots, which a wait ends. Nothing after it is drawn."""
    if scenario.pilot_length:
        yield from takewhile(lambda block: block is not WAIT, blocks)
        yield WAIT
    yield next(blocks)


def join(engine: Engine, shards: Iterable[Shard], progress: Progress) -> Result:
    """Adds up ``shards``, in their order, as if ``engine`` had driven them itself."""
    began, scenario = time.perf_counter(), engine.scenario
    counters: dict[str, int] = {}
    done = 0
    for shard in shards:
        engine.verdict.add(shard.verdict)
        engine.constellation = shard.constellation
        counters = {name: counters.get(name, 0) + n for name, n in shard.counters.items()}
        for record in shard.records:
            engine.add(record)
            done += int(record.airtime_samples)
        progress(min(done, scenario.total_samples), scenario.total_samples)
    samples_per_s = done * scenario.chains / (time.perf_counter() - began)
    return engine.result(**shard.info.in_results, counters=counters, samples_per_s=samples_per_s)
