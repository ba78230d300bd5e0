"""The evaluator, which tries each design once, by analysis or on samples, on the workers."""

import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from beambits.analysis.answers import changed_rule
from beambits.base.progress import Progress, no_progress
from beambits.base.sharing import Share
from beambits.channels.source import Channels
from beambits.frontend.power import Activity
from beambits.scenario.numerology import SYMBOLS
from beambits.studies.designs import ReceiverDesign
from beambits.studies.performance import Performance, Traffic
from beambits.studies.search.confirmation import Confirmation
from beambits.studies.search.confirming import StudyDevices
from beambits.studies.search.evaluation import Analyser
from beambits.studies.search.exploration import Exploration, Part, explore
from beambits.studies.search.journal import Journal
from beambits.studies.search.space import Family, Timing
from beambits.studies.search.target import Target

_SAMPLES = 2**15  # The samples that confirm a design, for each chain and over all blocks.
_FEWEST_SAMPLES, _FEWEST_SYMBOLS = 32, 4  # A shorter block would bias a measured rate.
_FOR_SINGLE_USERS = (
    8  # The factor on the samples, since a weak user's rate scatters more than a sum.
)
_FIRST_FIELDS = 8  # A journal leaves out a design's later fields while they are None.
_DESIGNS_OF_A_PART = 50  # An estimate for the progress bar.
_USUAL_DESIGNS = 500
_USUAL_SESSIONS = 20
_RATED_AGAIN = 3


@dataclass
class StudyContext:
    """A context is what the links of one study have in common.

    ``done`` counts designs and sessions, and ``ahead`` is an estimate of those to come.
    """

    share: Share
    journal: Journal
    progress: Progress = no_progress
    devices: StudyDevices | None = None
    done: int = 0
    ahead: int = _USUAL_DESIGNS
    _share_done: float = 0.0

    @property
    def reused(self) -> int:
        """The evaluations that were taken from an earlier call."""
        return len(self.journal.entries)

    def count(self) -> None:
        """Reports one more design or session. A larger estimate never sets the progress back."""
        self.done += 1
        self.ahead = max(1, self.ahead - 1)
        self._share_done = max(self._share_done, self.done / (self.done + self.ahead))
        self.progress(self.done, max(self.done + 1, int(self.done / self._share_done)))


class Evaluator:
    """An evaluator tries designs on ``link``. ``name`` sets that apart from the study's others.

    Attributes
    ----------
    known, sessions : what analysis and samples have given for each design, here or before
    measured : the sessions that this search has asked for
    guesses : what designs gave on the same channels with other parts
    """

    def __init__(
        self, link: Channels, shared: StudyContext, name: str = "", *, by_phase: bool = False
    ) -> None:
        self.link, self.shared, self._name = link, shared, name
        own_clocks = shared.devices.own_clocks if shared.devices else None
        self.analyser = Analyser(link, uuid.uuid4().hex, by_phase, own_clocks)
        self.known: dict[ReceiverDesign, Performance] = {}
        self.sessions: dict[ReceiverDesign, Confirmation] = {}
        self.measured: dict[ReceiverDesign, Confirmation] = {}
        self.warm_start: list[Performance] = []
        self.ceilings: dict[tuple[str, str | None], Traffic] = {}
        for (owner, fields, *is_session), entry in shared.journal.entries:
            design = ReceiverDesign(*fields)
            if owner == name and not is_session:
                self.known[design] = _performance(design, entry)
            elif owner == name and len(entry) == len(Confirmation._fields):
                self.sessions[design] = Confirmation(*entry)
        if link.scenario.rule:
            if shared.journal.is_unchecked:
                self._rate_again(str(link.scenario.rule))
            shared.journal.ask_rule(name, link)

    def _rate_again(self, rule: str) -> None:
        """Refuses a journal unless its first design, and a few of the rule's, rate as they did."""
        of_rule = [design for design in self.known if design.allocator == rule]
        for design in [*self.known][:1] + of_rule[:: -(-len(of_rule) // _RATED_AGAIN) or 1]:
            then, now = self.known[design], self.analyser.evaluate(design)
            stored, rated = ((each.throughput_bps, each.power_w) for each in (then, now))
            if len(then.bits) != len(now.bits) or not np.allclose(stored, rated, rtol=1e-4):
                raise changed_rule(f"{rule}, or the link,", "the study")

    def evaluate(
        self, designs: Iterable[ReceiverDesign], *, with_users: bool = False
    ) -> list[Performance]:
        """Evaluates designs by analysis.

        Only ``with_users`` ensures that each user's throughput is there.
        """
        designs, known = list(designs), self.known
        new = [d for d in designs if d not in known or (with_users and not known[d].users.size)]
        for each in self.shared.share(self.analyser.evaluate, list(dict.fromkeys(new))):
            self._keep(each)
        return [known[design] for design in designs]

    def ceiling(self, families: Sequence[Family], *, of_sum: bool) -> list[Traffic]:
        """Returns for each family the traffic that none of its designs can pass."""
        new = [f for f in families if (f.architecture, f.subarray) not in self.ceilings]
        designs = [family.fixed(family.timings[0]) for family in new]
        found = self.shared.share(partial(self.analyser.ceiling, of_sum=of_sum), designs)
        self.ceilings |= zip(((f.architecture, f.subarray) for f in new), found, strict=True)
        return [self.ceilings[family.architecture, family.subarray] for family in families]

    def explore(
        self, work: Sequence[tuple[Family, Sequence[Part]]], timing: Timing, target: Target
    ) -> list[Performance]:
        """Returns every design that the explorations of those families and parts looked at."""
        jobs = []
        for family, parts in work:
            known = {each.design: each for each in _of_family(family, self.known.values())}
            warm_start = _of_family(family, self.warm_start)
            if self.measured and "budget" not in parts:  # The ladder's lines are slow to retrace.
                warm_start = [*known.values()]
            jobs.append(
                Exploration(self.analyser, family, parts, timing, target, known, warm_start)
            )
        seen, parts_left = [], sum(len(parts) for _, parts in work)
        for job, batch in zip(jobs, self.shared.share(explore, jobs), strict=True):
            new = [each for each in batch if each.design not in self.known]
            parts_left -= len(job.parts)
            later = 0 if self.measured else _DESIGNS_OF_A_PART * parts_left
            self.shared.ahead = len(new) + later + _USUAL_SESSIONS
            for each in new:
                self._keep(each)
            seen += batch
        return seen

    def measure(self, designs: Iterable[ReceiverDesign]) -> None:
        """Runs designs on samples, and adds them to ``measured``. A mismatch raises."""
        designs = sorted(dict.fromkeys(designs), key=lambda design: -design.chains)
        new = [design for design in designs if design not in self.sessions]
        assert self.shared.devices
        found = self.shared.devices.run(self.shared.share, [self.session(each) for each in new])
        for design, confirmation in zip(new, found, strict=True):
            self.sessions[design] = confirmation
            self.shared.journal.add([self._name, _fields(design), "measured"], confirmation)
            self.shared.count()
        self.measured |= {design: self.sessions[design] for design in designs}

    def session(self, design: ReceiverDesign) -> Channels:
        """Returns the session that confirms ``design``: every block, in few samples."""
        channels = design.on(self.link)
        scenario = channels.scenario
        if scenario.settling_samples or self.link.scenario.is_timed:  # The length then matters.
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

    def parts_w(self, design: ReceiverDesign) -> dict[str, float]:
        """Returns the power of a design's session: its ``total``, and each part's."""
        return self.measured[design].parts_w(design.on(self.link).scenario.power_model)

    def _keep(self, each: Performance) -> None:
        self.known[each.design] = each
        self.shared.journal.add([self._name, _fields(each.design)], _entry(each))
        self.shared.count()


def _of_family(family: Family, found: Iterable[Performance]) -> list[Performance]:
    own = family.architecture, family.subarray
    return [each for each in found if (each.design.architecture, each.design.subarray) == own]


def _fields(design: ReceiverDesign) -> tuple[Any, ...]:
    is_plain = all(value is None for value in design[_FIRST_FIELDS:])
    return design[:_FIRST_FIELDS] if is_plain else design


def _entry(each: Performance) -> list[Any]:
    """Returns a design's entry in the journal. Each version has added to its end."""
    assert each.activity
    figures = each.bits, each.joules, each.seconds, each.usage, each.switching_w, each.users
    phases = {k: _lists((v.bits, v.seconds, v.users)) for k, v in each.phases.items()}
    return [*_lists(figures), _lists(each.activity), phases]


def _lists(arrays: Iterable[Any]) -> list[Any]:
    return [np.array(each).tolist() for each in arrays]


def _performance(design: ReceiverDesign, entry: list[Any]) -> Performance:
    bits, joules, seconds, usage = map(np.array, entry[:4])
    lacking: list[Any] = [[[]], None, {}]
    users, activity, phases = entry[5:] + lacking[len(entry) - 5 :]
    return Performance(
        design=design,
        bits=bits,
        joules=joules,
        seconds=seconds,
        usage=usage,
        switching_w=entry[4],
        users=np.array(users),
        activity=Activity._make(map(np.array, activity)) if activity else None,
        phases={
            phase: Traffic(bits=np.array(own), seconds=np.array(time), users=np.array(rates))
            for phase, (own, time, rates) in phases.items()
        },
    )
