"""The channel of each block of a scenario, whether drawn or given by the user."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from beambits.allocation.greedy.choice import beam_ranks
from beambits.base.arrays import Floats
from beambits.channels.block import BlockChannel
from beambits.channels.bursts import BurstProcess
from beambits.channels.drops import drop_on_all_beams, on_chosen_beams
from beambits.channels.given import Given
from beambits.channels.load import gain_errors_db, under_load
from beambits.channels.observation import observe
from beambits.channels.population import Population
from beambits.files.reading import Reading
from beambits.scenario.settings import Scenario
from beambits.scenario.timeline import Timeline
from beambits.scenario.use import Purpose, UseCase

_RANKED_AT_ONCE = 64


@dataclass(frozen=True)
class Channels:
    """``Channels`` holds a scenario with nothing left open, and gives its channels.

    Iterating gives one for each block, on the beams that a receiver which knows it would choose.
    The time steps of a ``given`` channel are the blocks, and repeat if there are more blocks.
    ``reading`` says how it was read. With a ``population``, it is the first drop's channel, and
    later drops draw their own. Blocks before ``first`` are left out; that one must start afresh.
    """

    scenario: Scenario
    given: Given | None = None
    reading: Reading | None = None
    first: int = 0
    population: Population | None = None

    @property
    def has_drops(self) -> bool:
        """Whether new users are drawn after every ``blocks_per_drop`` blocks."""
        return self.given is None or self.population is not None

    @cached_property
    def timeline(self) -> Timeline:
        first = next(self._drop(1, 0)) if self.scenario.pilot_length else None
        return Timeline(self.scenario, len(first.beams) if first else self.scenario.chains)

    def starts_drop(self, index: int) -> bool:
        """Tells whether a block is a drop's first. A file's blocks are all one drop."""
        return not index or (self.has_drops and index % self.scenario.blocks_per_drop == 0)

    def starts_afresh(self, index: int) -> bool:
        """Tells whether the receiver forgets earlier blocks: a drop begins with bits due."""
        return self.starts_drop(index) and index % self.scenario.blocks_per_allocation == 0

    def use(self, job: Purpose) -> UseCase:
        return UseCase(job, self.scenario, self.reading)

    def __iter__(self) -> Iterator[BlockChannel]:
        if self.given or self.scenario.beam_choice == "rate":
            blocks = self._on_beams_of_each_allocation()
        else:
            blocks = self._drop_by_drop()
        if not (self.scenario.gain_error_db or self.scenario.gain_control == "fixed"):
            return blocks
        return itertools.starmap(self._misdriven, enumerate(blocks, self.first))

    def _misdriven(self, index: int, channel: BlockChannel) -> BlockChannel:
        power, errors_db = (
            channel.input_power(self.scenario.occupancy),
            gain_errors_db(self.scenario, index),
        )
        return replace(channel, gain_error_db=channel.drive_db(power, errors_db))

    def on_all_beams(self) -> Iterator[BlockChannel]:
        """Yields each block's channel before any beams are chosen."""
        scenario = self.scenario
        length = scenario.blocks_per_drop if self.has_drops else scenario.blocks
        drops = map(partial(self._drop, length), itertools.count(self.first // length))
        blocks: Iterator[BlockChannel] = itertools.islice(
            itertools.chain.from_iterable(drops), scenario.blocks - self.first
        )
        if scenario.gain_control == "fixed":
            blocks = self._with_fixed_gains(blocks, length)
        if not scenario.blockers and scenario.activity == 1:
            return blocks
        return self._under_load(blocks, length)

    def _under_load(self, blocks: Iterator[BlockChannel], length: int) -> Iterator[BlockChannel]:
        scenario, gates = self.scenario, None
        for index, channel in enumerate(blocks, self.first):
            if scenario.has_bursts:
                start = self.timeline.start(index)
                if self.starts_drop(index):
                    bursts = BurstProcess(scenario, index // length, start)
                gates = bursts.gates(start, self.timeline.parts(index))
            drop = index // length if self.has_drops else index
            yield under_load(scenario, channel, index, drop, gates)

    def _with_fixed_gains(
        self, blocks: Iterator[BlockChannel], length: int
    ) -> Iterator[BlockChannel]:
        """Sets each beam's gain once a drop: for the users' mean and every blocker's most."""
        scenario = self.scenario
        users = scenario.users * (1 + scenario.interfering_cells)
        for index, channel in enumerate(blocks, self.first):
            if self.starts_drop(index):
                snr = channel.mean_snr.copy()
                if self.given:
                    steps = len(self.given.steps)
                    snr = np.zeros_like(snr)
                    for step in itertools.islice(self._drop(steps, index // length), steps):
                        snr[:, :users] += step.snr[:, :users] / steps
                        snr[:, users:] = np.maximum(snr[:, users:], step.snr[:, users:])
                fixed_power = 1 + scenario.occupancy * snr.sum(axis=1)
            yield replace(channel, fixed_power=fixed_power)

    def _drop(self, length: int, number: int) -> Iterator[BlockChannel]:
        if self.given is None:
            return drop_on_all_beams(self.scenario, number)
        given = self.population.draw(number) if self.population and number else self.given
        step = lru_cache(maxsize=1)(partial(given.channel, self.scenario))
        indices = range(number * length, (number + 1) * length)
        return (step(index % len(given.steps)) for index in indices)

    def _drop_by_drop(self) -> Iterator[BlockChannel]:
        scenario = self.scenario
        blocks = self.on_all_beams()
        for _ in range(self.first, scenario.blocks, scenario.blocks_per_drop):
            yield from on_chosen_beams(scenario, itertools.islice(blocks, scenario.blocks_per_drop))

    def _on_beams_of_each_allocation(self) -> Iterator[BlockChannel]:
        """Beams are chosen when bits are, and from the same knowledge."""
        scenario = self.scenario
        blocks = enumerate(self._with_mean_snrs(), self.first)
        # The descent is quicker on many narrowband blocks at once.
        at_once = (
            _RANKED_AT_ONCE if scenario.beam_choice == "rate" and not scenario.numerology else 1
        )
        while batch := dict(itertools.islice(blocks, at_once)):
            due = {i: each for i, each in batch.items() if i % scenario.blocks_per_allocation == 0}
            ranks = iter(self._ranks(due) if due else ())
            for index, channel in batch.items():
                if self.starts_afresh(index):
                    selector = scenario.analog.selector(scenario.chains)
                if index in due:
                    beams = selector.choose(next(ranks))
                yield channel.on(beams, scenario.users)

    def _ranks(self, due: dict[int, BlockChannel]) -> Iterable[Floats]:
        """For each block that is ``due``, a number for each beam: the higher the better."""
        scenario = self.scenario
        beams = len(next(iter(due.values())).beams)
        if scenario.beam_choice == "rate" and scenario.chains < beams:
            observation = observe(scenario, due, with_channels=True)
            return beam_ranks(observation, scenario.policy, scenario.analog.tiles)
        return [each.mean_snr[:, : scenario.users].sum(axis=1) for each in due.values()]

    def _with_mean_snrs(self) -> Iterator[BlockChannel]:
        """Each block on all beams. A file's mean SNRs are its period's, or its first block's."""
        if not self.given:
            yield from self.on_all_beams()
            return
        period, ahead = self.scenario.blocks_per_allocation, self.on_all_beams()
        for index, channel in enumerate(self.on_all_beams(), self.first):
            if index % period == 0:
                mean_snr = channel.snr
                if self.scenario.switching == "slow":
                    mean_snr = np.mean([each.snr for each in itertools.islice(ahead, period)], 0)
            yield replace(channel, mean_snr=mean_snr)
