"""Where designs are tried, by analysis and on samples: each once, and on all the workers."""

import uuid
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from beambits.base.progress import Progress, no_progress
from beambits.base.sharing import Share
from beambits.channels.source import Channels
from beambits.results.result import Result
from beambits.scenario.numerology import SYMBOLS
from beambits.studies.designs import Performance, ReceiverDesign
from beambits.studies.search.evaluation import Bench
from beambits.studies.search.exploration import Exploration, Part, explore
from beambits.studies.search.journal import Journal
from beambits.studies.search.space import Family, Timing
from beambits.studies.search.target import Target

RunSessions = Callable[[list[Channels]], Iterable[Result]]
"""Runs a session for each. Those with the most chains come first."""

_SAMPLES = 2**15  # For each chain, over all blocks, to confirm a design.
_FEWEST_SAMPLES, _FEWEST_SYMBOLS = 32, 4  # Of a block. Fewer would bias a measured rate.
_FOR_SINGLE_USERS = 8  # Times as many. A weak user's rate is lost in the scatter sooner than a sum.
_FIRST_FIELDS = 8  # Of a design in the journal. The later ones are left out while they are None.


class Confirmation(NamedTuple):
    """What a session gave, and what analysis gives for the same bits on every subcarrier.

    ``users`` and ``percentiles`` are the result's ``user_throughput_bps`` and
    ``user_percentiles_bps``, as in its JSON.
    """

    throughput_bps: float
    power_w: float
    predicted_bps: float
    device: str
    users: dict[str, Any]
    percentiles: dict[str, Any]


@dataclass
class StudyContext:
    """What the links of one study have in common. ``done`` counts designs and sessions."""

    share: Share
    journal: Journal
    progress: Progress = no_progress
    measure: RunSessions | None = None
    done: int = 0

    @property
    def reused(self) -> int:
        """The evaluations that were taken from an earlier call."""
        return len(self.journal.entries)

    def count(self) -> None:
        self.done += 1
        self.progress(self.done, None)


class Evaluator:
    """Tries designs on ``link``. ``name`` keeps it apart from the study's other links."""

    def __init__(self, link: Channels, shared: StudyContext, name: str = "") -> None:
        self.link, self.shared, self._name = link, shared, name
        self.measured: dict[ReceiverDesign, Confirmation] = {}
        self._bench = Bench(link, uuid.uuid4().hex)
        self._known: dict[ReceiverDesign, Performance] = {}
        self._sessions: dict[ReceiverDesign, Confirmation] = {}
        for (owner, fields, *is_session), entry in shared.journal.entries:
            design = ReceiverDesign(*fields)
            if owner == name and not is_session:
                self._known[design] = _performance(design, entry)
            elif owner == name and len(entry) == len(Confirmation._fields):
                self._sessions[design] = Confirmation(*entry)

    def evaluate(
        self, designs: Iterable[ReceiverDesign], *, with_users: bool = False
    ) -> list[Performance]:
        """Only ``with_users`` makes sure that they have each user's throughput."""
        designs, known = list(designs), self._known
        new = [d for d in designs if d not in known or (with_users and not known[d].users.size)]
        for each in self.shared.share(self._bench.evaluate, list(dict.fromkeys(new))):
            self._keep(each)
        return [known[design] for design in designs]

    def explore(
        self, parts: Iterable[tuple[Family, Part]], timing: Timing, target: Target
    ) -> list[Performance]:
        """Returns every design that the exploration of those parts looked at."""
        jobs = [
            Exploration(self._bench, family, part, timing, target, self._known_of(family))
            for family, part in parts
        ]
        seen = []
        for batch in self.shared.share(explore, jobs):
            for each in batch:
                if each.design not in self._known:
                    self._keep(each)
            seen += batch
        return seen

    def measure(self, designs: Iterable[ReceiverDesign]) -> None:
        """Adds them to ``measured``. A mismatch raises."""
        designs = sorted(dict.fromkeys(designs), key=lambda design: -design.chains)
        new = [design for design in designs if design not in self._sessions]
        assert self.shared.measure
        results = self.shared.measure([self.session(design) for design in new])
        for design, result in zip(new, results, strict=True):
            result.require()
            assert result.user_throughput_bps and result.user_percentiles_bps
            self._sessions[design] = confirmation = Confirmation(
                result.throughput_bps.measured or 0.0,
                result.power_w.total,
                result.throughput_bps.predicted,
                result.device,
                asdict(result.user_throughput_bps),
                asdict(result.user_percentiles_bps),
            )
            self.shared.journal.add([self._name, _fields(design), "measured"], confirmation)
            self.shared.count()
        self.measured |= {design: self._sessions[design] for design in designs}

    def session(self, design: ReceiverDesign) -> Channels:
        """The one that confirms ``design``: every block, with no more samples than it needs."""
        channels = design.on(self.link)
        scenario = channels.scenario
        if scenario.settling_samples:  # What they cost depends on the block's length.
            return channels
        samples = (
            _SAMPLES * (_FOR_SINGLE_USERS if self.link.scenario.fair else 1) // scenario.blocks
        )
        if grid := scenario.numerology:
            sent = max(_FEWEST_SYMBOLS, samples // grid.fft_size)
            change = {"sent_symbols": sent} if sent < SYMBOLS else {}
        else:
            # A shorter block would change the cost of pilots, or of a toggle's duration.
            keeps_length = scenario.csi == "estimated" or scenario.switch_duration_s is not None
            change = {"sent_symbols" if keeps_length else "samples": max(_FEWEST_SAMPLES, samples)}
        return replace(channels, scenario=scenario.replace(**change))

    def _known_of(self, family: Family) -> dict[ReceiverDesign, Performance]:
        own = family.architecture, family.subarray
        return {d: each for d, each in self._known.items() if (d.architecture, d.subarray) == own}

    def _keep(self, each: Performance) -> None:
        self._known[each.design] = each
        figures = each.bits, each.joules, each.seconds, each.usage, each.switching_w, each.users
        entry = [np.array(figure).tolist() for figure in figures]
        self.shared.journal.add([self._name, _fields(each.design)], entry)
        self.shared.count()


def _fields(design: ReceiverDesign) -> tuple[Any, ...]:
    is_plain = all(value is None for value in design[_FIRST_FIELDS:])
    return design[:_FIRST_FIELDS] if is_plain else design


def _performance(design: ReceiverDesign, entry: list[Any]) -> Performance:
    bits, joules, seconds, usage = map(np.array, entry[:4])
    users = np.array(entry[5] if len(entry) > 5 else [[]])
    return Performance(design, bits, joules, seconds, usage, entry[4], users)
