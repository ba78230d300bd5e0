"""The blocks of a session with a control interval. Each span of steady bits is one to a device."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from beambits.allocation.chooser import Allocation
from beambits.allocation.controller import TimedAllocator
from beambits.analysis.reaction import Part, TimedLink
from beambits.analysis.scoring import Scorer
from beambits.analysis.timed_scoring import control_record, log_of, state_of
from beambits.base.arrays import Complexes, Ints
from beambits.baseband.pieces import piece_spans
from beambits.channels.source import Channels
from beambits.frontend.course import Course, Scaling
from beambits.frontend.flash import ideal_codes
from beambits.results.record import BlockRecord, Transfer
from beambits.scenario.settings import Scenario
from beambits.sources.block import WAIT, Block, Piece, Wait
from beambits.sources.converters import Converters
from beambits.sources.timed_data import TimedData

PieceMaker = Callable[[slice, Ints], Iterable[Piece]]
"""Gives the pieces for a span of a part, at those bits."""


class Hold(Block):
    """A span of a part in which the bits hold, though the gains may change.

    Its bits are loaded by hand, since the allocator gave them earlier. What its codes stand for
    goes to ``receive``. The last of a block ``concludes`` it, and has its record.
    """

    def __init__(
        self,
        index: int,
        bits: Ints,
        pieces: Callable[[], Iterable[Piece]],
        receive: Callable[[int, Ints], None],
        concludes: Callable[[tuple[int, int]], BlockRecord] | None,
    ) -> None:
        super().__init__(index, Allocation(np.zeros(len(bits), np.float32), bits, True), True)
        self._pieces, self._receive, self._concludes = pieces, receive, concludes

    @property
    def has_record(self) -> bool:
        return self._concludes is not None

    def pieces(self, bits: Ints, before: Ints) -> Iterable[Piece]:
        return self._pieces()

    def receive(self, piece: Piece, codes: Ints) -> None:
        self._receive(piece.start, codes)

    def record(
        self, data: Transfer, pilots: Sequence[Transfer], switched: tuple[int, int]
    ) -> BlockRecord:
        assert self._concludes
        return self._concludes(switched)


def holds_of(
    scenario: Scenario,
    index: int,
    course: Course,
    make: PieceMaker,
    levels: Complexes,
    concludes: Callable[[tuple[int, int]], BlockRecord] | None = None,
    scaling: Scaling | None = None,
) -> Iterator[Hold]:
    """Yields the holds of one part, which fill its (samples, chains) ``levels``."""
    receive = partial((scaling or Scaling(course, scenario.quantizer)).fill, levels)
    for span, bits in course.holds():
        is_last = span.stop == len(levels)
        yield Hold(index, bits, partial(make, span, bits), receive, concludes if is_last else None)


def timed_blocks(channels: Channels, allocate: TimedAllocator) -> Iterator[Block | Wait]:
    """For each block its pilots, if any, and a wait for their codes; and then its data."""
    scenario = channels.scenario
    scorer, sender = Scorer(scenario), _Sender(scenario)
    for block in TimedLink(channels, allocate):
        if block.is_settled:
            sender.settle()
        pilots = block.pilots()
        received = [np.empty_like(part.arrival.signal) for part in pilots]
        for number, (part, levels) in enumerate(zip(pilots, received, strict=True), 1):
            yield from sender.holds(block.index, number, part, levels)
        if pilots:
            yield WAIT
        part, courses = block.data(received), [each.course for each in block.parts]
        control = control_record(scenario, courses, **log_of(block))
        data = TimedData(scorer, state_of(scenario, block), courses, control, block.log.frames)
        data.take_arrival(part.arrival)
        yield from sender.holds(block.index, 0, part, data.levels, data.record)


class _Sender:
    """Makes the pieces of a link's parts, in their order, through its comparators."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._converters = Converters(scenario)
        self._now = 0
        self._recent: deque[tuple[int, Ints]] = deque()  # Each hold's end and bits.

    def settle(self) -> None:
        self._recent.clear()

    def holds(
        self,
        index: int,
        burst: int,
        part: Part,
        levels: Complexes,
        concludes: Callable[[tuple[int, int]], BlockRecord] | None = None,
    ) -> Iterator[Hold]:
        scenario, scaling = self._scenario, Scaling(part.course, self._scenario.quantizer)
        cuts = {span.start: self._settling(span, bits) for span, bits in part.course.holds()}

        def make(span: slice, bits: Ints) -> Iterator[Piece]:
            for start, stop, settled in cuts[span.start]:
                ideal = self._ideal(part, scaling, slice(start, stop), bits, stop == span.stop)
                yield from self._converters.convert(ideal, bits, settled, index, burst, age=0)

        return holds_of(scenario, index, part.course, make, levels, concludes, scaling)

    def _ideal(
        self, part: Part, scaling: Scaling, span: slice, bits: Ints, ends_hold: bool
    ) -> Iterator[Piece]:
        for each in piece_spans(span.stop - span.start, self._scenario):
            own = slice(span.start + each.start, span.start + each.stop)
            voltages = scaling.voltages(part.arrival.signal, own)
            yield Piece(
                own.start,
                voltages,
                ideal_codes(voltages, bits),
                ends_hold and own.stop == span.stop,
            )

    def _settling(self, span: slice, bits: Ints) -> list[tuple[int, int, Ints]]:
        """Cuts the next hold where comparators settle. Each cut has the bits that have settled.

        Those are the fewest that were in force during the last ``settling_samples``.
        """
        settling, recent = self._scenario.settling_samples, self._recent
        cuts, start, began = [], span.start, self._now - span.start
        self._now = began + span.stop
        while start < span.stop:
            while recent and recent[0][0] + settling <= began + start:
                recent.popleft()
            stop = min(span.stop, recent[0][0] + settling - began) if recent else span.stop
            cuts.append((start, stop, np.min([bits, *(each for _, each in recent)], axis=0)))
            start = stop
        recent.append((self._now, bits))
        return cuts
