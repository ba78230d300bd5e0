"""Whether each condition holds, and the warning for a setting that is given to no effect."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

from beambits.allocation.table import FIXED, GREEDY
from beambits.base.errors import warn
from beambits.base.messages import setting
from beambits.files.reading import Reading
from beambits.frontend.architectures import foreign_keys
from beambits.scenario.conditions import When
from beambits.scenario.declared import SETTINGS
from beambits.scenario.settings import Scenario

Purpose = Literal["session", "analysis", "stream", "front end", "allocate"]

_CELL_MODELS = ("umi", "uma")  # They place the users themselves.


@dataclass(frozen=True)
class Use:
    """A scenario, and the job that it is used for. ``reading`` describes a given channel."""

    job: Purpose
    of: Scenario
    reading: Reading | None = None

    @property
    def is_link(self) -> bool:
        return self.job in ("session", "analysis")

    @property
    def model(self) -> str:
        return "given" if self.reading else self.of.channel_model

    @property
    def is_estimated(self) -> bool:
        return self.of.csi == "estimated"

    @property
    def is_still(self) -> bool:
        """Whether the receiver knows the same in every block."""
        reading = self.reading
        if not reading or reading.drops or self.is_estimated:
            return False
        return reading.blocks == 1 and not self.of.draws_load

    @property
    def is_rays(self) -> bool:
        return bool(self.reading and (self.of.columns or not self.reading.shape))

    @property
    def allocations(self) -> int:
        """The allocations in a row for the same users. Antenna samples may have any number."""
        blocks = (
            self.of.blocks
            if self.reading and not self.reading.drops
            else min(self.of.blocks, self.of.blocks_per_drop)
        )
        return -(-blocks // self.of.blocks_per_allocation) if self.is_link else 2


def _has_drops(u: Use) -> bool:
    usual = Scenario.model_fields["blocks_per_drop"].default
    is_cut = bool(u.of.blocks > min(u.of.blocks_per_drop, usual))
    if u.reading:
        return bool(u.reading.drops) or (is_cut and u.of.switching == "slow" and not u.is_still)
    return is_cut or u.of.doppler_hz is not None


def _draws(u: Use) -> bool:
    if not u.is_link:
        return bool(u.of.comparator_offset_lsb or u.of.comparator_noise_lsb)
    if u.job == "session" or not u.reading or u.is_estimated or u.of.draws_load:
        return True
    return u.of.pick_users == "random"


def _has_carrier(u: Use) -> bool:
    if u.reading:
        return u.is_rays
    squints = (u.model == "geometric" or u.of.blockers > 0) and u.of.waveform == "ofdm"
    return u.of.snr_db is None or squints or u.model in _CELL_MODELS


def _is_placed(u: Use) -> bool:
    differ = u.of.users > 1 and u.of.power_control < 1
    return u.of.snr_db is None or differ or bool(u.of.interfering_cells) or u.model in _CELL_MODELS


def _is_steered(u: Use) -> bool:
    is_plain_array = u.is_link and u.reading and not u.is_rays and not u.is_estimated
    return u.of.architecture != "digital" or not is_plain_array


def _has_spare_beams(u: Use) -> bool:
    if (tiles := u.of.analog.tiles) is not None:
        return tiles.shape[1] > 1
    return u.of.chains < (u.of.beams_with_paths if u.model == "sparse" else u.of.antennas)


def _chooses_by_rate(u: Use) -> bool:
    return u.of.beam_choice == "rate" and _has_spare_beams(u)


def _chooses_anew(u: Use) -> bool:
    """Whether anything is chosen, or drawn, with each allocation."""
    if u.of.allocator != FIXED or u.of.gain_error_db or _chooses_by_rate(u):
        return True
    return bool(u.reading) or u.is_estimated or not u.is_link


_HOLDS: dict[When, Callable[[Use], object]] = {
    When.LINK: lambda u: u.is_link,
    When.RECEIVER: lambda u: u.job != "allocate",
    When.READS: lambda u: u.job != "front end",
    When.DEVICE: lambda u: u.job != "analysis",
    When.SENDS: lambda u: u.job != "analysis" or u.is_estimated or u.of.switch_duration_s,
    When.SHORTENS: lambda u: u.of.sent_samples(0) < u.of.data_samples(0),
    When.DRAWS: _draws,
    When.DRAWN: lambda u: not u.reading,
    When.OFDM: lambda u: u.of.numerology,
    When.ESTIMATED: lambda u: u.is_estimated,
    When.BUDGETED: lambda u: u.of.snr_db is None,
    When.NOISE_COUNTS: lambda u: (
        u.of.snr_db is None or (u.of.lna_gain_db is not None and u.of.insertion_loss_db)
    ),
    When.LOSSY: lambda u: u.of.insertion_loss_db,
    When.SEVERAL_USERS: lambda u: u.of.users > 1,
    When.BLOCKERS: lambda u: u.of.blockers,
    When.PLACED: _is_placed,
    When.CARRIER_COUNTS: _has_carrier,
    When.OWN_PATHS: lambda u: u.model in ("sparse", "geometric"),
    When.GEOMETRIC: lambda u: u.model == "geometric" or u.of.blockers,
    When.OWN_SHADOWING: lambda u: u.model not in _CELL_MODELS,
    When.FADES: lambda u: min(u.of.blocks, u.of.blocks_per_drop) > 1,
    When.DOPPLER: lambda u: u.of.doppler_hz,
    When.HAS_DROPS: _has_drops,
    When.MOVES: lambda u: not u.is_still,
    When.HAS_ANGLES: lambda u: (
        u.model != "sparse" or not u.is_link or u.of.analog.chains or u.of.blockers
    ),
    When.PANEL: lambda u: max(u.of.antenna_array.shape) < u.of.antennas,
    When.STEERED: _is_steered,
    When.PHASE_SHIFTER_LOSS: lambda u: "insertion_loss_db" not in foreign_keys(u.of.architecture),
    When.LENS_LOSS: lambda u: "lens_loss_db" not in foreign_keys(u.of.architecture),
    When.PHASE_SHIFTERS: lambda u: u.of.analog.parts.phase_shifters,
    When.BEAM_SWITCHES: lambda u: u.of.analog.parts.beam_switches,
    When.CHANNEL_AXES: lambda u: u.job != "allocate" or "antenna" not in str(u.of.axes).lower(),
    When.FILE: lambda u: not u.reading or u.reading.file,
    When.DELAYS: lambda u: u.reading and u.reading.delays,
    When.STATIONS: lambda u: u.reading and str(u.reading.axes).startswith(("NIST", "DeepMIMO")),
    When.SHEDS: lambda u: u.of.allocation_method.sheds,
    When.GREEDY: lambda u: u.of.allocator == GREEDY,
    When.RULE_IN_CORE: lambda u: u.of.rule and u.of.rule.in_core,
    When.WEIGHS_USERS: lambda u: u.of.allocator in (GREEDY, "energy") or _chooses_by_rate(u),
    When.FOLLOWS_GAINS: lambda u: u.of.allocator != GREEDY,
    When.BEAMS_TO_SPARE: _has_spare_beams,
    When.ADAPTS: lambda u: u.of.allocator != FIXED,
    When.CHOOSES: _chooses_anew,
    When.SWITCHES: lambda u: (
        not u.is_link or u.is_estimated or u.of.blocks > u.of.blocks_per_allocation
    ),
    When.REALLOCATES: lambda u: u.allocations > 1,
    When.SEVERAL_BLOCKS: lambda u: u.of.blocks > 1 or not u.is_link,
    When.NOT_MRC: lambda u: u.of.users > 1 or u.of.combiner != "zf",
    When.FLAWED: lambda u: u.of.flawed_comparators,
}


def _why_idle(key: str, use: Use) -> str | None:
    """The words for the setting ``key`` having no effect in ``use``, if it has none."""
    for condition in SETTINGS[key].applies:
        if not _HOLDS[condition](use):
            return condition.verdict
    return None


def warn_of_idle(
    uses: Iterable[Use], *given: Scenario, overridden: Mapping[str, str] | None = None
) -> None:
    """Warns of each setting of the ``given`` scenarios that has an effect in none of ``uses``.

    A key at its default draws no warning, since a saved scenario lists them all.
    ``overridden`` has a reason for each further key.
    """
    uses, by_reason = list(uses), dict[str, list[str]]()
    for key in SETTINGS:
        if not (values := {getattr(each, key) for each in given if _is_changed(each, key)}):
            continue
        # Where a key takes several values, its default is no test of it.
        own = [use for use in uses if getattr(use.of, key) in values] or uses
        reasons = [_why_idle(key, use) for use in own]
        reason = f"no effect: {overridden[key]}" if overridden and key in overridden else None
        if not reason and all(reasons):
            reason = reasons[0]
        if reason:
            by_reason.setdefault(reason, []).append(setting(key))
    for reason, names in by_reason.items():
        warn(f"{', '.join(names)} {'has' if len(names) == 1 else 'have'} {reason}")


def _is_changed(scenario: Scenario, key: str) -> bool:
    if key not in scenario.given:
        return False
    field, settings = Scenario.model_fields[key], vars(scenario)
    return bool(
        settings[key] != field.get_default(call_default_factory=True, validated_data=settings)
    )
