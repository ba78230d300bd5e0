"""One pass of blocks through a device: exchanged, metered, tallied and written down."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import replace

from threadpoolctl import ThreadpoolController

from beambits.base.arrays import Complexes, Ints
from beambits.base.formats import COUNTERS
from beambits.base.progress import Progress, no_progress
from beambits.channels.source import Channels
from beambits.exchange.loop import Exchange, Piece, Wait, hello_for
from beambits.frontend.quantizer import beta_table
from beambits.link.client import Endpoint, Link
from beambits.records.recording import Recorder
from beambits.results.result import Result
from beambits.results.tally import Figures, Tally
from beambits.results.verdict import Verdict
from beambits.scenario.settings import Scenario
from beambits.sources.estimation import estimated_blocks
from beambits.sources.simulation import ChannelBlock, PilotBlock, SessionBlock, known_blocks


def simulated_blocks(channels: Channels) -> Iterator[SessionBlock | Wait]:
    estimated = channels.scenario.csi == "estimated"
    return estimated_blocks(channels) if estimated else known_blocks(channels)


def read_counters(link: Link) -> dict[str, int]:
    reply = link.call("counters").header
    return {name: reply[name] for name in COUNTERS if name in reply}


class Engine:
    """Holds what a pass has found so far.

    Attributes
    ----------
    recorder : where blocks are written, if anywhere
    constellation : (samples, users), the estimated symbols of the latest block
    thread_pools : those of the linear algebra, to be held to one thread while blocks pass
    """

    def __init__(self, scenario: Scenario, recorder: Recorder | None = None) -> None:
        self.scenario = scenario
        self.verdict = Verdict()
        self.constellation: Complexes | None = None
        self.recorder = recorder
        self._tally = Tally(scenario)
        # Both take a moment, which passes while the device starts.
        beta_table(scenario.quantizer)
        self.thread_pools = ThreadpoolController()

    def drive(
        self, link: Link, blocks: Iterable[SessionBlock | Wait], samples: int, progress: Progress
    ) -> Result:
        """Sends ``blocks``, which have ``samples`` for each chain in all, through the device."""
        started, done = time.perf_counter(), 0
        with self.thread_pools.limit(limits=1):  # The other cores are the device's.
            exchange = Exchange[SessionBlock](link, self.scenario.chains, self.verdict)
            for count in self.absorb(exchange.run(blocks)):
                done += count
                progress(min(done, samples), samples)
        rate = done * self.scenario.chains / (time.perf_counter() - started)
        counters = read_counters(link)
        return self.result(
            link.info.device, converter=link.info.converter, counters=counters, samples_per_s=rate
        )

    def simulate(self, link: Link, channels: Channels, progress: Progress = no_progress) -> Result:
        """Drives every block of a scenario's channels."""
        samples = self.scenario.total_samples
        result = self.drive(link, simulated_blocks(channels), samples, progress)
        return replace(result, channel=channels.reading)

    def absorb(self, converted: Iterable[tuple[SessionBlock, Piece, Ints]]) -> Iterator[int]:
        """Meters, records and tallies each piece, and yields its length."""
        for length, figures in self.metered(converted):
            if figures:
                self.add(figures)
            yield length

    def metered(
        self, converted: Iterable[tuple[SessionBlock, Piece, Ints]]
    ) -> Iterator[tuple[int, Figures | None]]:
        """Each piece's length, with the figures of the block that it ends, if it ends one."""
        pilots: list[PilotBlock] = []
        for block, piece, codes in converted:
            block.take(piece, codes)
            figures = None
            if self.recorder:
                self.recorder.piece(piece, codes)
            if piece.last and isinstance(block, PilotBlock):
                pilots.append(block)
            elif piece.last and isinstance(block, ChannelBlock):
                figures, pilots = block.figures(pilots), []
                self.constellation = block.meter.equalised
                if self.recorder:
                    self.recorder.channel(block.channel, block.belief)
            yield len(codes), figures

    def add(self, figures: Figures) -> None:
        if self.recorder:
            self.recorder.block(figures)
        self._tally.add(figures)

    def result(self, device: str, **rest: object) -> Result:
        return self._tally.result(device, self.verdict, **rest)


def measure(channels: Channels, endpoint: Endpoint) -> Result:
    """A session that writes nothing."""
    scenario = channels.scenario
    with endpoint.connect(hello_for(scenario)) as link:
        return Engine(scenario).simulate(link, channels)
