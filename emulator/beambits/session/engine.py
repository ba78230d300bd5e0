"""One pass of blocks through a device: exchanged, metered, tallied and written down."""

import time
from collections.abc import Iterable, Iterator

import numpy as np
from threadpoolctl import ThreadpoolController

from beambits.analysis.prediction import rivals
from beambits.analysis.rates import columns, estimate_error, measured_rates, rated
from beambits.base.arrays import Complexes
from beambits.base.formats import COUNTERS
from beambits.base.progress import Progress, no_progress
from beambits.channels.source import Channels
from beambits.exchange.hello import hello_for
from beambits.exchange.open_loop import Exchange
from beambits.files.reading import Reading
from beambits.frontend.quantizer import beta_table
from beambits.link.client import Endpoint, Link
from beambits.records.recording import Recorder
from beambits.results.record import Measured, Request, Rival
from beambits.results.result import Result
from beambits.results.tally import Tally
from beambits.results.verdict import Verdict
from beambits.scenario.settings import Scenario
from beambits.sources.block import Converted, Wait
from beambits.sources.estimation import estimated_blocks
from beambits.sources.reception import Listener, Reception, SessionBlock
from beambits.sources.simulation import known_blocks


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
    rivals : what to compare each block with, if anything
    thread_pools : those of the linear algebra, to be held to one thread while blocks pass
    """

    def __init__(
        self,
        scenario: Scenario,
        recorder: Recorder | None = None,
        *,
        reading: Reading | None = None,
    ) -> None:
        self.scenario = scenario
        self.verdict = Verdict()
        self.constellation: Complexes | None = None
        self.recorder = recorder
        self.reading = reading
        self.rivals: Iterator[Rival] = iter(())
        self._tally, self._power_model = Tally(scenario), scenario.power_model
        # Both take a moment, which passes while the device starts.
        beta_table(scenario.quantizer)
        self.thread_pools = ThreadpoolController()

    def drive(
        self, link: Link, blocks: Iterable[SessionBlock | Wait], samples: int, progress: Progress
    ) -> Result:
        """Sends ``blocks``, which have ``samples`` for each chain in all, through the device."""
        started, done = time.perf_counter(), 0
        with self.thread_pools.limit(limits=1):  # The other cores are the device's.
            exchange = Exchange[Listener](link, self.scenario.chains, self.verdict)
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
        samples, self.rivals = self.scenario.total_samples, rivals(channels)
        return self.drive(link, simulated_blocks(channels), samples, progress)

    def absorb(self, converted: Iterable[Converted[Listener]]) -> Iterator[int]:
        """Meters, records and tallies each piece, and yields its length."""
        for length, figures in self.metered(converted):
            if figures:
                self.add(figures)
            yield length

    def metered(
        self, converted: Iterable[Converted[Listener]]
    ) -> Iterator[tuple[int, Measured | None]]:
        """Each piece's length, with the figures of the block that it ends, if it ends one."""
        requests: list[Request] = []
        samples = on = off = 0
        for sent, piece, codes in converted:
            sent.reader(piece, codes)
            samples, figures = samples + len(codes), None
            if self.recorder:
                self.recorder.piece(piece, codes)
            if piece.last:
                request = Request(
                    first_sample=piece.start + len(codes) - samples,
                    samples=samples,
                    allocated=sent.block.fresh,
                    switched=sent.switched,
                    bits=sent.bits,
                    gains=sent.block.allocation.gains,
                )
                requests.append(request)
                samples, on, off = 0, on + sent.charged[0], off + sent.charged[1]
            if piece.last and isinstance(sent.reader, Reception):
                figures = self._figures(sent.reader, requests, (on, off))
                requests, on, off = [], 0, 0
            yield len(codes), figures

    def _figures(
        self, reception: Reception, requests: list[Request], charged: tuple[int, int]
    ) -> Measured:
        """Ends a block, whose ``requests`` are those of any pilots and then that of the data."""
        scenario, truth, meter = self.scenario, reception.truth, reception.meter
        channel, estimate, (*pilots, data) = truth.channel, truth.estimate, requests
        self.constellation = meter.equalised
        if self.recorder:
            self.recorder.channel(channel, estimate)
        lengths = [*(each.samples for each in pilots), scenario.data_samples(truth.index)]
        evm_squared, bit_errors = meter.errors()
        measured = measured_rates(scenario, meter.rates(), channel, data.bits)
        return Measured(
            block=truth.index,
            **vars(data),
            airtime_samples=sum(lengths),
            captured_power=channel.captured,
            beyond_prefix=channel.beyond_prefix,
            **columns(rated(scenario, meter.predicted.rates), *truth.baselines(), measured),
            power_w=self._power_model.mean_parts_w(
                [each.bits for each in requests], lengths, charged
            ),
            evm_squared=evm_squared,
            bit_errors=bit_errors,
            sinr_db=meter.sinr_db(),
            beams=channel.beams,
            beam_snr=channel.snr.sum(axis=1).astype(np.float32),
            estimate_error=estimate_error(channel, estimate, data.bits) if estimate else None,
            measured_power=estimate.power if estimate else None,
            missed_power=estimate.error if estimate else None,
            pilots=pilots or None,
            rev_mmsqe=next(self.rivals, None),
        )

    def add(self, figures: Measured) -> None:
        if self.recorder:
            self.recorder.block(figures)
        self._tally.add(figures)

    def result(self, device: str, **rest: object) -> Result:
        return self._tally.result(device, self.verdict, channel=self.reading, **rest)


def measure(channels: Channels, endpoint: Endpoint) -> Result:
    """A session that writes nothing."""
    scenario = channels.scenario
    with endpoint.connect(hello_for(scenario)) as link:
        return Engine(scenario, reading=channels.reading).simulate(link, channels)
