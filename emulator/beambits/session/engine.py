"""The one generator of records, for runs, shards, replays, predictions, streams and front ends."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Protocol

from beambits.allocation.chooser import Allocation
from beambits.allocation.controller import TimedAllocator
from beambits.analysis.prediction import predicted_records, rival_of_each_block, rival_predictions
from beambits.analysis.reaction import stated_allocator
from beambits.base.arrays import Ints
from beambits.base.formats import COUNTERS
from beambits.channels.source import Channels
from beambits.exchange.closed_loop import ClosedLoop
from beambits.exchange.host import Host
from beambits.exchange.open_loop import TOGGLES, OpenLoop
from beambits.exchange.transfers import Watcher
from beambits.plan.plan import LinkPlan, Plan, SignalPlan
from beambits.results.record import BlockRecord, Rival
from beambits.results.verdict import Verdict
from beambits.sources.block import Block, Wait
from beambits.sources.estimation import estimated_blocks
from beambits.sources.simulation import known_blocks
from beambits.sources.timed import timed_blocks
from beambits.transport.client import Connection


class Sink(Protocol):
    """A sink takes the record of each block, in order: to add it up, to store it or to send it."""

    def add(self, record: BlockRecord) -> None: ...


def simulated_blocks(
    channels: Channels, allocate: TimedAllocator | None = None
) -> Iterator[Block | Wait]:
    """Yields the blocks of a scenario's link, with their pilots if its channel is estimated.

    With a control interval, ``allocate`` is the core's allocator; by default, its reference.
    """
    if channels.scenario.control_interval_s:
        return timed_blocks(channels, allocate or stated_allocator(channels.scenario))
    if channels.scenario.csi == "estimated":
        return estimated_blocks(channels)
    return known_blocks(channels)


class Engine:
    """An engine turns a plan's blocks into records, on a device or else by the noise model.

    Parameters
    ----------
    verdict : where the device's mismatches are noted
    watcher : is shown every piece of an open loop, with its codes
    rivals : what revMMSQE gives on each block; by default it is predicted, beside a user's rule
    """

    def __init__(
        self,
        plan: Plan,
        connection: Connection | None = None,
        verdict: Verdict | None = None,
        watcher: Watcher | None = None,
        rivals: Iterable[Rival] = (),
    ) -> None:
        self.verdict = verdict or Verdict()
        self._plan = plan
        self._connection = connection
        self._host: Host[Any] | None = None
        if connection and isinstance(plan, SignalPlan) and plan.hello.closed_loop:
            self._host = ClosedLoop(connection, plan.scenario, self.verdict, plan.full_scale)
        elif connection:
            self._host = OpenLoop(
                connection, plan.hello.chains, plan.scenario.power_model, self.verdict, watcher
            )
        if isinstance(plan, LinkPlan):
            rivals = (rival_of_each_block if connection else rival_predictions)(plan.channels)
        self._rivals = iter(rivals)

    def records(
        self, blocks: Iterable[Block | Wait] | None = None, sinks: Sequence[Sink] = ()
    ) -> Iterator[BlockRecord]:
        """Yields the record of each block, once the ``sinks`` have had it. It may be called again.

        The ``blocks`` are by default those of the plan's link.
        """
        for record in self._made(blocks):
            if rival := next(self._rivals, None):
                record = replace(record, rev_mmsqe=rival)
            for sink in sinks:
                sink.add(record)
            yield record

    def counters(self) -> dict[str, int]:
        """Reads the counters that the device has, by name."""
        assert self._connection
        reply = self._connection.call("counters").header
        counts = {name: reply[name] for name in COUNTERS if name in reply}
        if isinstance(self._host, OpenLoop):
            for name, ahead in zip(TOGGLES, self._host.toggles_ahead, strict=True):
                counts[name] -= ahead
        return counts

    def allocate_ahead(self, allocation: Allocation, block: int) -> tuple[Ints, int]:
        """Has the device allocate for samples that come later. Returns its bits and its clocks."""
        assert isinstance(self._host, OpenLoop)
        return self._host.allocate_ahead(allocation, block)

    def _made(self, blocks: Iterable[Block | Wait] | None) -> Iterator[BlockRecord]:
        if self._host and blocks is not None:
            return self._host.run(blocks)
        assert isinstance(self._plan, LinkPlan)
        channels = self._plan.channels
        return (
            self._host.run(simulated_blocks(channels, self.allocate_ahead))
            if self._host
            else predicted_records(channels)
        )
