"""The channel of each block of a scenario, whether drawn or given by the user."""

import itertools
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from beambits.base.arrays import Complexes, abs2
from beambits.base.errors import InputError, InputWarning
from beambits.channels.drops import BlockChannel, draw_drop
from beambits.channels.given import over_noise, read_channel
from beambits.files.reading import Reading
from beambits.frontend.beams import BeamSelector, to_beams
from beambits.scenario.settings import Scenario

_FILE_KEYS = (
    "variable",
    "axes",
    "columns",
    "pick_users",
    "phase_includes_delay",
    "traced_power_dbm",
    "snr_db",
)


@dataclass(frozen=True)
class Channels:
    """A scenario with nothing left open, and its channels. Iterating gives one for each block.

    ``given`` is the user's channel, (steps, beams, users), in beamspace and over the noise. Its
    time steps are the blocks, and repeat if there are more blocks.
    ``reading`` says how it was read.
    """

    scenario: Scenario
    given: Complexes | None = None
    reading: Reading | None = None

    def __iter__(self) -> Iterator[BlockChannel]:
        selector = BeamSelector(self.scenario.chains)
        if self.given is None:
            spans = (draw_drop(self.scenario, index) for index in itertools.count())
        else:
            spans = (self._period(self.given, index, selector) for index in itertools.count())
        return itertools.islice(itertools.chain.from_iterable(spans), self.scenario.blocks)

    def _period(
        self, given: Complexes, index: int, selector: BeamSelector
    ) -> Iterator[BlockChannel]:
        """One switching period. Beams are chosen when bits are, and from the same knowledge."""
        scenario = self.scenario
        length = scenario.blocks_per_allocation
        steps = np.arange(index * length, min((index + 1) * length, scenario.blocks)) % len(given)
        known = steps if scenario.switching == "slow" else steps[:1]
        mean_snr = sum((abs2(given[step]) for step in known), np.zeros(())) / len(known)
        beams = selector.choose(mean_snr.sum(axis=1))
        for step in steps:
            power = abs2(given[step])
            captured = power[beams].sum() / power.sum() if power.any() else 1.0
            yield BlockChannel(given[step][beams], mean_snr[beams], float(captured))


def open_channels(scenario: Scenario, array: ArrayLike | None = None) -> Channels:
    """Reads the scenario's channel file, or takes ``array`` in its place, and settles the sizes."""
    if not isinstance(scenario, Scenario):
        raise InputError("give a Scenario; load_scenario makes one from a file")
    if isinstance(array, str | Path):
        scenario, array = scenario.replace(channel=array), None
    given = array is not None or scenario.channel is not None
    _check_settings(scenario, given)
    if not given:
        return Channels(scenario.replace(antennas=scenario.antennas))
    if array is not None and scenario.channel:
        raise InputError("the scenario names a channel file and an array was given; drop one")

    scenario, matrix, reading = read_channel(scenario, None if array is None else np.asarray(array))
    name = reading.file or "the channel array"
    steps, antennas, users = matrix.shape
    if "antennas" in scenario.model_fields_set and antennas != scenario.antennas:
        raise InputError(
            f"{name} has {antennas} antennas and {users} users, but {scenario.antennas} antennas "
            "were asked for; drop --antennas, or state the order with --axes"
        )
    blocks = steps if steps > 1 and "blocks" not in scenario.model_fields_set else scenario.blocks
    scenario = scenario.replace(antennas=antennas, users=users, blocks=blocks)
    matrix, reading = over_noise(matrix, scenario, reading)
    return Channels(scenario, to_beams(matrix, axis=1), reading)


def _check_settings(scenario: Scenario, given: bool) -> None:
    """Speaks up about settings that would not do what they say."""
    if given and (scenario.doppler_hz is not None or scenario.interfering_cells):
        raise InputError(
            "a given channel has its own fading and users; drop doppler_hz and interfering_cells"
        )
    for key in () if given else _FILE_KEYS:
        if getattr(scenario, key) is not None:
            raise InputError(f"{key} describes a channel file; add --channel, or drop {key}")
    doubts = {
        "--snr-db sets the SNR, so --tx-power-dbm has no effect": (
            scenario.snr_db is not None and scenario.tx_power_dbm != Scenario().tx_power_dbm
        ),
        "--period does not divide --blocks-per-drop, so new users inherit old bits": (
            not given
            and scenario.blocks > scenario.blocks_per_drop
            and scenario.blocks_per_drop % scenario.period
        ),
        "--fair and --rate-loss have an effect only with --allocator energy": (
            scenario.allocator != "energy"
            and (scenario.fair or scenario.rate_loss != Scenario().rate_loss)
        ),
        "with zero forcing, energy can give up much more rate than --rate-loss": (
            (scenario.allocator, scenario.combiner) == ("energy", "zf")
        ),
    }
    for message, holds in doubts.items():
        if holds:
            warnings.warn(message, InputWarning, stacklevel=3)
