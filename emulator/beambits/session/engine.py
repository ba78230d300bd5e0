"""One pass of a link's blocks through a device, added up and written down."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import replace

from threadpoolctl import ThreadpoolController

from beambits.analysis.prediction import rival_of_each_block
from beambits.base.arrays import Complexes, Ints
from beambits.base.formats import COUNTERS
from beambits.base.progress import Progress, no_progress
from beambits.channels.source import Channels
from beambits.exchange.open_loop import OpenLoop
from beambits.files.reading import Reading
from beambits.frontend.quantizer import beta_table
from beambits.link.client import Endpoint, Link
from beambits.plan.hello import hello_for
from beambits.records.recording import Recorder
from beambits.results.record import BlockRecord, Rival
from beambits.results.result import Result, link_metrics
from beambits.results.verdict import Verdict
from beambits.scenario.settings import Scenario
from beambits.sources.block import Block, Piece, Wait
from beambits.sources.estimation import estimated_blocks
from beambits.sources.simulation import known_blocks


def simulated_blocks(channels: Channels) -> Iterator[Block | Wait]:
    """The blocks of a scenario's link, with their pilots if its channel is estimated."""
    if channels.scenario.csi == "estimated":
        return estimated_blocks(channels)
    return known_blocks(channels)


def read_counters(link: Link) -> dict[str, int]:
    """The counters that the device has, by name."""
    reply = link.call("counters").header
    return {name: reply[name] for name in COUNTERS if name in reply}


def with_rivals(records: Iterable[BlockRecord], rivals: Iterator[Rival]) -> Iterator[BlockRecord]:
    """``records``, each with what revMMSQE gives on its block, if there are ``rivals``."""
    for record in records:
        rival = next(rivals, None)
        yield replace(record, rev_mmsqe=rival) if rival else record


class Engine:
    """Drives blocks through an open loop, and hands their records to the metrics and a recorder.

    Attributes
    ----------
    reading : describes the channel, if that is given
    recorder : where blocks are written, if anywhere
    constellation : (samples, users), the estimated symbols of the latest block
    """

    def __init__(
        self,
        scenario: Scenario,
        recorder: Recorder | None = None,
        *,
        reading: Reading | None = None,
    ) -> None:
        self.scenario = scenario
        self.reading = reading
        self.recorder = recorder
        self.verdict = Verdict()
        self.constellation: Complexes | None = None
        self._metrics = link_metrics(scenario, reading)
        # Both take a moment, which passes while the device starts.
        beta_table(scenario.quantizer)
        self._thread_pools = ThreadpoolController()

    def simulate(self, link: Link, channels: Channels, progress: Progress = no_progress) -> Result:
        """Drives every block of a scenario's channels."""
        blocks, rivals = simulated_blocks(channels), rival_of_each_block(channels)
        return self.drive(link, blocks, self.scenario.total_samples, progress, rivals)

    def drive(
        self,
        link: Link,
        blocks: Iterable[Block | Wait],
        samples: int,
        progress: Progress,
        rivals: Iterable[Rival] = (),
    ) -> Result:
        """Sends ``blocks``, which have ``samples`` for each chain in all, through the device."""
        started, done = time.perf_counter(), 0

        def watch(piece: Piece, codes: Ints) -> None:
            nonlocal done
            if self.recorder:
                self.recorder.piece(piece, codes)
            done += len(codes)
            if not piece.last:
                progress(min(done, samples), samples)

        core = OpenLoop(link, self.scenario.chains, self.verdict, watch)
        with self._thread_pools.limit(limits=1):  # The other CPUs are the device's.
            for record in with_rivals(core.run(blocks), iter(rivals)):
                self.add(record)
                progress(min(done, samples), samples)
        samples_per_s = done * self.scenario.chains / (time.perf_counter() - started)
        counters = read_counters(link)
        return self.result(
            **link.info.in_results,
            counters=counters,
            samples_per_s=samples_per_s,
        )

    def add(self, record: BlockRecord) -> None:
        """Hands a block's record to the recorder and to the metrics."""
        if record.link_signals:
            self.constellation = record.link_signals.equalised
        if self.recorder:
            self.recorder.block(record)
        self._metrics.add(record)

    def result(self, device: str, **rest: object) -> Result:
        """The result of the blocks so far, with the ``rest`` of its fields."""
        return Result.of_link(
            self._metrics, self.verdict, device=device, channel=self.reading, **rest
        )


def measure(channels: Channels, endpoint: Endpoint) -> Result:
    """Runs a session that writes nothing."""
    scenario = channels.scenario
    with endpoint.connect(hello_for(scenario)) as link:
        return Engine(scenario, reading=channels.reading).simulate(link, channels)
