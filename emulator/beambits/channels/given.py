"""A user's own channel: its time steps, and how they meet the scenario's link budget."""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from beambits.base.arrays import Complexes, Floats
from beambits.base.errors import InputError, warn
from beambits.base.limits import MOST_VALUES, within_limit
from beambits.base.messages import setting
from beambits.channels.arrays import as_paths, gains_and_delays
from beambits.channels.band import from_band
from beambits.channels.block import BlockChannel
from beambits.channels.cell import power_factors, transmit_snr_db
from beambits.channels.multipath import Multipath, Paths, warn_unless_flat
from beambits.channels.traced import traced_paths, with_carrier
from beambits.channels.users import pick_users
from beambits.files.channel_array import ChannelArray, ChannelArrays
from beambits.files.channels import open_channel, rays_in
from beambits.files.delays import anchored, named_delays
from beambits.files.rays import Rays
from beambits.files.reading import Reading, range_db
from beambits.files.stored import Stored
from beambits.scenario.settings import Scenario
from beambits.scenario.stated import Stated

_PLAUSIBLE_SNR_DB = (-30, 70)  # Of the strongest user, over the whole array.
_USABLE_SNR_DB = (-250, 250)  # Beyond these, float32 gains underflow or overflow.

Step = Complexes | Paths
"""Paths, or the gains of (antennas, users), with a first axis of subcarriers if they differ."""


@dataclass(frozen=True)
class Given:
    """A given channel is a user's time steps at the antennas, with an amplitude for each user.

    The amplitudes include ``loss_db``, which a receiver that loses more or less replaces with its
    own.
    """

    steps: Sequence[Step]
    amplitudes: Floats
    loss_db: float

    def channel(self, scenario: Scenario, index: int) -> BlockChannel:
        """Returns time step ``index`` as a channel on all beams of the scenario's architecture."""
        step = self.steps[index]
        analog = scenario.analog
        grid = scenario.numerology
        amplitudes = self.amplitudes * 10 ** ((self.loss_db - analog.loss_db) / 20)
        if isinstance(step, Paths):
            return Multipath(step.scaled(amplitudes), analog, scenario).block()
        beams = analog.to_beams((step * amplitudes).swapaxes(-1, -2))
        if grid:
            beams = np.broadcast_to(beams, (grid.subcarriers, *beams.shape[-2:])).astype("c8", "C")
        return BlockChannel.of(beams.swapaxes(-1, -2))


class LoadedChannel(NamedTuple):
    """A loaded channel has the scenario at the file's sizes, the time steps, and the reading.

    ``population`` is all that the file holds, if each drop can draw other users from it.
    """

    scenario: Scenario
    steps: Sequence[Step]
    reading: Reading
    population: ChannelArray | Rays | None


def read_steps(scenario: Scenario, stated: Stated, arrays: ChannelArrays | None) -> LoadedChannel:
    """Reads the channel in the scenario's file or in ``arrays``, with its gains as they are."""
    name = str(scenario.channel or "the array")
    if scenario.delays:
        beside = [scenario.channel.parent] if scenario.channel else []
        scenario = scenario.replace(delays=anchored(scenario.delays, Path(), *beside))
    # What is not finite is reported later, with its place.
    with (
        _opened(scenario, arrays, stated.base_station) as source,
        np.errstate(invalid="ignore", over="ignore"),
    ):
        users = pick_users(source, scenario, stated.users, name)
        scenario = scenario.replace(users=len(users))
        scenario, steps, nulls = steps_of(source, users, scenario, stated, name)
        if len(steps) > 1 and not stated.blocks:
            scenario = scenario.replace(blocks=len(steps))
        population = source if _has_drops(source, scenario, name) else None
    subcarriers = source.reading.subcarriers
    null_subcarriers = subcarriers  # Data with no subcarriers have no count of nulls either.
    if subcarriers:
        subcarriers -= nulls
        null_subcarriers = nulls
    reading = replace(
        source.reading,
        antennas=scenario.antennas,
        users=len(users),
        blockers=scenario.blockers or None,
        blocks=len(steps),
        subcarriers=subcarriers,
        null_subcarriers=null_subcarriers,
        users_in_file=source.users,
        picked_users=users,
    )
    return LoadedChannel(scenario, steps, reading, population)


def _has_drops(source: ChannelArray | Rays, scenario: Scenario, name: str) -> bool:
    """Tells whether there are drops to draw users for, and keeps ``source`` in memory if so."""
    has_choice = (
        scenario.pick_users == "random" and source.users - scenario.blockers > scenario.users
    )
    if not has_choice or scenario.blocks <= scenario.blocks_per_drop:
        return False
    if isinstance(source, ChannelArray) and not source.keep_in_memory():
        warn(f"{name} is too large to hold, so all drops have the same users; save fewer")
        return False
    return True


def steps_of(
    source: ChannelArray | Rays, users: list[int], scenario: Scenario, stated: Stated, name: str
) -> tuple[Scenario, Sequence[Step], int]:
    """Reads the steps of ``users`` and then of the blockers.

    The results are the scenario with what the file implies, the steps, and the number of null
    subcarriers.
    """
    taken = [*users, *range(source.users - scenario.blockers, source.users)]
    if isinstance(source, ChannelArray):
        return _from_array(source, taken, scenario, stated, name)
    of_arrays = "antenna_order", "subcarrier_order", "delay_unit"
    _refuse(scenario, f"{name} lists rays", "an array", *of_arrays)
    scenario = with_carrier(scenario, stated.carrier_ghz, source, name).with_antennas(
        scenario.antennas, name
    )
    size = source.steps * scenario.antennas * len(taken)
    remedy = f"lower {setting('users')}"
    within_limit(f"steps × antennas × users of {name}", size, MOST_VALUES, remedy)
    return scenario, _for_waveform(traced_paths(source, taken, scenario, name), scenario, name), 0


def _opened(
    scenario: Scenario, arrays: ChannelArrays | None, base_station: int | None
) -> AbstractContextManager[ChannelArray | Rays]:
    panel = scenario.antenna_array.shape if scenario.array else None
    if arrays and scenario.columns:
        stored = Stored.of(arrays.gains)
        includes_delay = scenario.phase_includes_delay
        return nullcontext(rays_in(stored, None, scenario.columns, scenario.axes, includes_delay))
    if arrays:
        source = ChannelArray.of(arrays, scenario.axes, panel, scenario.delay_axes)
        if scenario.delays:
            source.add_delays(named_delays(None, scenario.delays), scenario.delay_axes)
        return nullcontext(source)
    assert scenario.channel
    return open_channel(
        scenario.channel,
        variable=scenario.variable,
        axes=scenario.axes,
        panel=panel,
        delays=scenario.delays,
        delay_axes=scenario.delay_axes,
        columns=scenario.columns,
        base_station=base_station,
        phase_includes_delay=scenario.phase_includes_delay,
        needs_delays=bool(scenario.numerology),
    )


def _from_array(
    source: ChannelArray, users: list[int], scenario: Scenario, stated: Stated, name: str
) -> tuple[Scenario, Sequence[Step], int]:
    """Reads an array, and returns the scenario, the steps and the number of null subcarriers."""
    _refuse(scenario, f"{name} is an array", "rays", "phase_includes_delay", "traced_power_dbm")
    scenario = scenario.with_antennas(source.antennas, name)
    gains, delay_s = gains_and_delays(source, users, scenario, name)
    if source.subcarriers:
        return from_band(gains.sum(axis=-1), scenario, stated.subcarrier_spacing_khz, name)
    _refuse(scenario, f"{name} has no subcarrier axis", "one", "subcarrier_order")
    if delay_s is not None:
        return scenario, _for_waveform(as_paths(gains[:, 0], delay_s[:, 0]), scenario, name), 0
    if scenario.numerology and source.paths > 1:
        warn(
            f"{name}: its paths have no delays, so it is flat; name their array with "
            f"{setting('delays')}"
        )
    return scenario, list(gains[:, 0].sum(axis=-1)), 0


def _refuse(scenario: Scenario, fact: str, other: str, *keys: str) -> None:
    """Raises InputError if any of ``keys`` is set, since they describe ``other`` data."""
    for key in keys:
        if getattr(scenario, key) is not None:
            raise InputError(f"{fact}, and {key} describes {other}; drop it")


def _for_waveform(steps: Iterable[Paths], scenario: Scenario, name: str) -> Sequence[Step]:
    """Keeps each step's paths for OFDM, and sums them at the carrier for a narrowband link."""
    if scenario.numerology:
        return list(steps)
    sums = []
    spreads = []
    for paths in steps:
        sums.append(paths.gains.T @ paths.membership)
        spreads.append(paths.delay_spread_s())
    warn_unless_flat(name, max(spreads), scenario.bandwidth_hz)
    return sums


class Strengths(NamedTuple):
    """The size of the largest gain in some steps, and their (steps, transmitters) power over it."""

    peak: float
    power: Floats

    @classmethod
    def of(cls, steps: Sequence[Step], count: int, scenario: Scenario, name: str) -> "Strengths":
        """Returns the strengths of ``count`` transmitters, whose gains must be finite."""
        peak = max(_checked_peak(step, index, name) for index, step in enumerate(steps))
        unit = Given(steps, np.full(count, 1 / (peak or 1)), scenario.analog.loss_db)
        power = [unit.channel(scenario, index).snr.sum(axis=0) for index in range(len(steps))]
        return cls(peak, np.array(power))


def over_noise(
    steps: Sequence[Step], scenario: Scenario, reading: Reading, known: Strengths | None = None
) -> tuple[Given, Reading]:
    """Scales the steps to the scenario's link budget, and checks that the SNR is plausible."""
    name = reading.file or "the channel array"
    loss_db, users = scenario.analog.loss_db, scenario.users
    peak, power = known or Strengths.of(steps, users + scenario.blockers, scenario, name)
    if not power[:, :users].any():
        raise InputError(
            f"{name} is zero throughout; choose another {setting('variable')}, or "
            f"{setting('pick_users', 'random')}"
        )
    if not power[:, users:].any(axis=0).all():
        raise InputError(
            f"{name} has no path from a blocker, which are its last transmitters; "
            f"lower {setting('blockers')}, or put the blockers last"
        )
    at_antenna = power.mean(axis=0) / scenario.antennas
    factors = power_factors(at_antenna, scenario)
    budget_db = transmit_snr_db(scenario) + 20 * np.log10(peak) if scenario.snr_db is None else 0

    strongest_db = budget_db + 10 * np.log10((power * factors)[:, :users].max())
    advice = (
        f"{name} gives its strongest user an SNR of {strongest_db:.0f} dB, which is implausible; "
        f"if the channel is normalised, set the SNR per antenna with {setting('snr_db')}"
    )
    if not _USABLE_SNR_DB[0] < strongest_db < _USABLE_SNR_DB[1]:
        raise InputError(advice)
    if not _PLAUSIBLE_SNR_DB[0] < strongest_db < _PLAUSIBLE_SNR_DB[1]:
        warn(advice)
    dead = np.flatnonzero(at_antenna == 0).tolist()
    if dead:
        warn(
            f"{name}: {len(dead)} of the {scenario.users} users taken have no path, and get no "
            f"rate; {setting('pick_users', 'random')} takes only users that have one"
        )
    factors *= 10 ** (budget_db / 10)
    if scenario.blocker_db is not None:
        while_sending = at_antenna[users:] / np.mean(power[:, users:] > 0, axis=0)
        factors[users:] = 10 ** ((scenario.blocker_db - loss_db) / 10) / while_sending
    snr_range_db = range_db((at_antenna * factors)[:users])
    reading = replace(reading, users_without_path=dead, snr_range_db=snr_range_db)
    return Given(steps, np.sqrt(factors) / peak, loss_db), reading


def _checked_peak(step: Step, index: int, name: str) -> float:
    """Returns the size of a step's largest gain, or raises InputError if one is not finite."""
    gains = step.gains.T if isinstance(step, Paths) else step
    if not np.isfinite(gains).all():
        *_, antenna, column = np.argwhere(~np.isfinite(gains))[0]
        user = step.user[column] if isinstance(step, Paths) else column
        raise InputError(
            f"{name} has NaN or infinity at antenna {antenna}, user {user}, block {index}; "
            "replace it, with 0 if there is no path"
        )
    return float(np.abs(gains).max(initial=0))
