"""The channel of each block of a scenario, whether drawn or given by the user."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from beambits.allocation.greedy.choice import beam_ranks
from beambits.base.arrays import Floats
from beambits.base.errors import InputError, warn
from beambits.base.messages import setting
from beambits.channels import tr38901
from beambits.channels.block import BlockChannel
from beambits.channels.drops import OWN_MODELS, drop_on_all_beams, on_chosen_beams
from beambits.channels.given import Given, over_noise, read_steps
from beambits.channels.load import gain_errors_db, under_load
from beambits.channels.multipath import warn_unless_flat
from beambits.channels.observation import observe
from beambits.channels.population import Population
from beambits.files.channel_array import Arrays
from beambits.files.provenance import reading_inputs
from beambits.files.reading import Reading
from beambits.scenario.settings import Scenario
from beambits.scenario.sizes import check_sizes
from beambits.scenario.use import Purpose, Use

_RANKED_AT_ONCE = 64
_FILE_KEYS = (
    "variable",
    "axes",
    "columns",
    "pick_users",
    "phase_includes_delay",
    "traced_power_dbm",
    "delays",
    "delay_axes",
    "delay_unit",
    "subcarrier_order",
    "antenna_order",
)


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

    def starts_afresh(self, index: int) -> bool:
        """Tells whether the receiver forgets earlier blocks: a drop begins with bits due."""
        scenario = self.scenario
        new_users = self.has_drops and index % scenario.blocks_per_drop == 0
        return not index or (new_users and index % scenario.blocks_per_allocation == 0)

    def use(self, job: Purpose) -> Use:
        return Use(job, self.scenario, self.reading)

    def __iter__(self) -> Iterator[BlockChannel]:
        if self.given or self.scenario.beam_choice == "rate":
            blocks = self._on_beams_of_each_allocation()
        else:
            blocks = self._drop_by_drop()
        if not self.scenario.gain_error_db:
            return blocks
        return (
            replace(channel, gain_error_db=gain_errors_db(self.scenario, index))
            for index, channel in enumerate(blocks, self.first)
        )

    def on_all_beams(self) -> Iterator[BlockChannel]:
        """Yields each block's channel before any beams are chosen."""
        scenario = self.scenario
        length = scenario.blocks_per_drop if self.has_drops else scenario.blocks
        drops = map(partial(self._drop, length), itertools.count(self.first // length))
        blocks = itertools.islice(
            itertools.chain.from_iterable(drops), scenario.blocks - self.first
        )
        if not scenario.blockers and scenario.activity == 1:
            return blocks
        return (
            under_load(scenario, channel, index, index // length if self.has_drops else index)
            for index, channel in enumerate(blocks, self.first)
        )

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


def open_channels(scenario: Scenario, array: ArrayLike | None = None) -> Channels:
    """Reads the scenario's channel file, or takes ``array`` in its place, and settles the sizes."""
    if isinstance(array, str | Path):
        scenario = scenario.replace(channel=array)
        array = None
    given = array is not None or scenario.channel is not None
    _check_settings(scenario, given)
    if array is not None and scenario.channel:
        raise InputError("the scenario names a channel file and an array was given; drop one")
    if given:
        arrays = None if array is None else Arrays.of(array, scenario.axes)
        if arrays and arrays.columns and not scenario.columns:
            scenario = scenario.replace(columns=arrays.columns)
        channels = _given_channels(scenario, arrays)
        check_sizes(channels.scenario)
    else:
        channels = Channels(scenario.replace(antennas=scenario.antennas, users=scenario.users))
        check_sizes(channels.scenario)
        _check_drawn(channels.scenario)
    return channels


def _given_channels(scenario: Scenario, arrays: Arrays | None) -> Channels:
    with reading_inputs():
        scenario, steps, reading, everyone = read_steps(scenario, arrays)
    given, reading = over_noise(steps, scenario, reading)
    if everyone is None:
        return Channels(scenario, given, reading)
    reading = replace(reading, drops=-(-scenario.blocks // scenario.blocks_per_drop))
    return Channels(scenario, given, reading, population=Population(everyone, scenario, reading))


def _check_drawn(scenario: Scenario) -> None:
    model = scenario.channel_model
    fewest = 1 if scenario.analog.chains else scenario.chains
    if scenario.sparse_beams and not (
        model == "sparse" and fewest <= scenario.sparse_beams <= scenario.antennas
    ):
        raise InputError(
            "sparse_beams is for the sparse model, and lies between the chains and the antennas; "
            "correct it"
        )
    if model in ("umi", "uma") and scenario.delay_spread_ns is not None:
        raise InputError(f"{model} draws its own delay spread; drop delay_spread_ns")
    if model in OWN_MODELS:
        spread_s = 1e-9 * (scenario.delay_spread_ns or 0)
    elif scenario.interfering_cells:
        raise InputError(f"{model} is drawn for one cell; drop interfering_cells")
    else:
        spread_s = tr38901.draw_paths(scenario, 0).delay_spread_s()
    if not scenario.numerology:
        warn_unless_flat(f"the {model} channel", spread_s, scenario.bandwidth_hz)


def _check_settings(scenario: Scenario, given: bool) -> None:
    """Speaks up about settings that contradict each other."""
    if scenario.rule:
        scenario.rule.require_code()
    if given and (scenario.doppler_hz is not None or scenario.interfering_cells):
        raise InputError(
            "a given channel has its own fading and users; drop doppler_hz and interfering_cells"
        )
    if given and (scenario.delay_spread_ns is not None or scenario.channel_model not in OWN_MODELS):
        raise InputError(
            f"a given channel is not drawn; drop {setting('channel_model')} and delay_spread_ns"
        )
    if not given:
        for key in _FILE_KEYS:
            if getattr(scenario, key) is not None:
                raise InputError(
                    f"{key} describes a channel file; add {setting('channel')}, or drop {key}"
                )
    if scenario.sample_type:
        raise InputError(
            f"{setting('sample_type')} describes a signal; drop it, or use beambits stream"
        )
    several_drops = not given and scenario.blocks > scenario.blocks_per_drop
    if several_drops and scenario.blocks_per_drop % scenario.period:
        warn(
            f"{setting('period')} does not divide {setting('blocks_per_drop')}, so new users "
            "inherit old bits"
        )
    if scenario.allocation_method.sheds and scenario.combiner == "zf":
        warn(f"with zero forcing, energy can give up much more rate than {setting('rate_loss')}")
