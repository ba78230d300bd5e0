"""Where designs are tried, by analysis and on samples: each once, and on all the workers."""

import itertools
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from beambits.base.progress import Progress, no_progress
from beambits.base.sharing import Share
from beambits.channels.source import Channels
from beambits.results.result import Result
from beambits.scenario.numerology import SYMBOLS
from beambits.studies.designs import Performance, ReceiverDesign
from beambits.studies.search.evaluation import EvaluationJob, channel_values, perform
from beambits.studies.search.journal import Journal

Measure = Callable[[list[Channels]], Iterable[Result]]
"""Runs a session for each. Those with the most chains come first."""

_SAMPLES = 2**15  # For each chain, over all blocks, to confirm a design.
_FEWEST_SAMPLES, _FEWEST_SYMBOLS = 32, 4  # Of a block. Fewer would bias a measured rate.
_WORK_OF_A_JOB = 2**24
_MOST_IN_A_JOB = 32
_ESTIMATING = 64  # The work of an estimated channel, over that of a known one.


class Confirmation(NamedTuple):
    """What a session gave, and what analysis gives for the same bits on every subcarrier."""

    throughput_bps: float
    power_w: float
    predicted_bps: float
    device: str


@dataclass
class StudyContext:
    """What the benches of one study have in common. ``done`` counts designs and sessions."""

    share: Share
    journal: Journal
    progress: Progress = no_progress
    measure: Measure | None = None
    done: int = 0

    def count(self) -> None:
        self.done += 1
        self.progress(self.done, None)


class Evaluator:
    """Tries designs on ``link``. ``name`` keeps it apart from the study's other links."""

    def __init__(self, link: Channels, shared: StudyContext, name: str = "") -> None:
        self.link, self.shared, self._name = link, shared, name
        self.measured: dict[ReceiverDesign, Confirmation] = {}
        self._token = uuid.uuid4().hex
        self.work = channel_values(link.scenario) * (
            1 if link.scenario.csi == "known" else _ESTIMATING
        )

    def evaluate(self, designs: Iterable[ReceiverDesign]) -> list[Performance]:
        journal, designs = self.shared.journal, list(designs)
        found = {}
        for design in designs:
            if entry := journal.get([self._name, design]):
                bits, joules, seconds, usage = map(np.array, entry[:-1])
                found[design] = Performance(design, bits, joules, seconds, usage, entry[-1])
        for batch in self.shared.share(perform, self._jobs([d for d in designs if d not in found])):
            for each in batch:
                found[each.design] = each
                figures = each.bits, each.joules, each.seconds, each.usage, each.switching_w
                journal.add([self._name, each.design], [np.array(it).tolist() for it in figures])
                self.shared.count()
        return [found[design] for design in designs]

    def measure(self, designs: Iterable[ReceiverDesign]) -> None:
        """Adds them to ``measured``. A mismatch raises."""
        journal, measure, new = self.shared.journal, self.shared.measure, []
        for design in sorted(designs, key=lambda design: -design.chains):
            if entry := journal.get([self._name, design, "measured"]):
                self.measured[design] = Confirmation(*entry)
            else:
                new.append(design)
        assert measure
        for design, result in zip(new, measure([self.session(each) for each in new]), strict=True):
            result.require()
            rate = result.throughput_bps
            figures = rate.measured or 0.0, result.power_w.total, rate.predicted, result.device
            self.measured[design] = Confirmation(*figures)
            journal.add([self._name, design, "measured"], figures)
            self.shared.count()

    def session(self, design: ReceiverDesign) -> Channels:
        """The one that confirms ``design``: every block, with no more samples than it needs."""
        channels = design.on(self.link)
        scenario, samples = channels.scenario, _SAMPLES // channels.scenario.blocks
        if scenario.settling_samples:  # What they cost depends on the block's length.
            return channels
        if grid := scenario.numerology:
            sent = max(_FEWEST_SYMBOLS, samples // grid.fft_size)
            change = {"sent_symbols": sent} if sent < SYMBOLS else {}
        else:
            # A shorter block would change the cost of pilots, or of a toggle's duration.
            keeps_length = scenario.csi == "estimated" or scenario.switch_duration_s is not None
            change = {"sent_symbols" if keeps_length else "samples": max(_FEWEST_SAMPLES, samples)}
        return replace(channels, scenario=scenario.replace(**change))

    def _jobs(self, designs: list[ReceiverDesign]) -> Iterator[EvaluationJob]:
        def family(design: ReceiverDesign) -> tuple[str, str]:
            return design.architecture, design.subarray or ""

        size = min(max(1, _WORK_OF_A_JOB // self.work), _MOST_IN_A_JOB, -(-len(designs) // 2))
        for _, group in itertools.groupby(sorted(designs, key=family), family):
            while some := list(itertools.islice(group, size)):
                yield EvaluationJob(self.link, self._token, some)
