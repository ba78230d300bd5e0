"""Opens a scenario's channels, and settles the sizes that it left to them."""

from dataclasses import replace
from pathlib import Path

from numpy.typing import ArrayLike

from beambits.base.errors import InputError, warn
from beambits.base.messages import setting
from beambits.channels import tr38901
from beambits.channels.drops import OWN_MODELS
from beambits.channels.given import over_noise, read_steps
from beambits.channels.multipath import warn_unless_flat
from beambits.channels.population import Population
from beambits.channels.source import Channels
from beambits.files.channel_array import ChannelArrays
from beambits.plan.stated import stated_by
from beambits.scenario.settings import Scenario
from beambits.scenario.sizes import check_sizes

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
        arrays = None if array is None else ChannelArrays.of(array, scenario.axes)
        if arrays and arrays.columns and not scenario.columns:
            scenario = scenario.replace(columns=arrays.columns)
        channels = _given_channels(scenario, arrays)
        check_sizes(channels.scenario)
    else:
        channels = Channels(scenario.replace(antennas=scenario.antennas, users=scenario.users))
        check_sizes(channels.scenario)
        _check_drawn(channels.scenario)
    settled = channels.scenario
    several_drops = channels.has_drops and settled.blocks > settled.blocks_per_drop
    if several_drops and settled.blocks_per_drop % settled.blocks_per_allocation:
        warn(
            f"{setting('period')} does not divide {setting('blocks_per_drop')}, so new users "
            "inherit old bits"
        )
    warn_of_long_toggles(settled)
    return channels


def warn_of_long_toggles(scenario: Scenario) -> None:
    """Warns if a toggle is charged for longer than the samples between two allocations last."""
    block_s = scenario.lengths.block_samples(1) / scenario.sample_rate_hz
    blocks = (scenario.switch_duration_s or 0) / block_s
    if blocks > 1.01 * scenario.blocks_per_allocation:
        warn(
            f"{setting('switch_duration_s')} is {blocks:.3g} times the {block_s:.3g} s that a "
            "block's samples last, so a toggle costs that many blocks' charge; shorten it, or "
            "drop it to charge one block"
        )


def _given_channels(scenario: Scenario, arrays: ChannelArrays | None) -> Channels:
    scenario, steps, reading, everyone = read_steps(scenario, stated_by(scenario), arrays)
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
    if scenario.allocation_method.sheds and scenario.combiner == "zf":
        warn(f"with zero forcing, energy can give up much more rate than {setting('rate_loss')}")
