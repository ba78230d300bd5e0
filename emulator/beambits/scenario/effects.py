"""When each setting has an effect, and the warning for one that is given where it has none."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from beambits.allocation.table import FIXED
from beambits.base.errors import warn
from beambits.base.messages import setting
from beambits.files.reading import Reading
from beambits.frontend.architectures import foreign_keys
from beambits.scenario.settings import Scenario

Purpose = Literal["session", "analysis", "stream", "front end", "allocate"]


@dataclass(frozen=True)
class Use:
    """A scenario at a job. ``reading`` is of its channel, if that is given."""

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
        return bool(self.reading and self.reading.blocks == 1 and not self.is_estimated)

    @property
    def is_rays(self) -> bool:
        return bool(self.reading and (self.of.columns or not self.reading.shape))

    @property
    def allocations(self) -> int:
        """In a row, for the same users. Samples may have any number."""
        blocks = self.of.blocks if self.reading else min(self.of.blocks, self.of.blocks_per_drop)
        return -(-blocks // self.of.blocks_per_allocation) if self.is_link else 2


class _Need(NamedTuple):
    is_met: Callable[[Use], object]
    otherwise: str


_LINK = _Need(lambda u: u.is_link, "no link is simulated here")
_RECEIVER = _Need(lambda u: u.job != "allocate", "only the allocator runs here")
_READS = _Need(lambda u: u.job != "front end", "a front end is handed its samples")
_DEVICE = _Need(
    lambda u: u.job != "analysis", f"analysis sends no data; that needs a {setting('device')}"
)
_DRAWN = _Need(lambda u: not u.reading, "the channel is given, and not drawn")
_OFDM = _Need(
    lambda u: u.of.numerology, f"the link is narrowband; add {setting('waveform', 'ofdm')}"
)
_ESTIMATED = _Need(
    lambda u: u.is_estimated, f"the channel is known; add {setting('csi', 'estimated')}"
)
_BUDGETED = _Need(lambda u: u.of.snr_db is None, f"{setting('snr_db')} sets the SNR")
_SEVERAL = _Need(lambda u: u.of.users > 1, "there is only one user")
_SHEDS = _Need(
    lambda u: u.of.policy.allocator.sheds, f"only {setting('allocator', 'energy')} sheds chains"
)
_ADAPTS = _Need(lambda u: u.of.allocator != FIXED, "fixed ADCs never change their bits")
_MOVES = _Need(lambda u: not u.is_still, "the channel has one time step, and is known")
_FADES = _Need(lambda u: min(u.of.blocks, u.of.blocks_per_drop) > 1, "each drop has only one block")
_SWITCHES = _Need(
    lambda u: not u.is_link or u.is_estimated or u.of.blocks > u.of.blocks_per_allocation,
    "bits are allocated only once",
)
_CHOOSES = _Need(
    lambda u: u.of.allocator != FIXED or u.reading or u.is_estimated or not u.is_link,
    "fixed ADCs on a drawn and known channel have nothing to choose",
)
_PLACED = _Need(
    lambda u: (
        u.of.snr_db is None
        or u.of.interfering_cells
        or u.model in ("umi", "uma")
        or (u.of.users > 1 and u.of.power_control < 1)
    ),
    f"{setting('snr_db')} sets every user's SNR",
)
_SHAPED = _Need(
    lambda u: u.model != "sparse" or not u.is_link or u.of.analog.chains,
    "the sparse model has no angles, so only the array's size counts; try geometric",
)
_STEERED = _Need(
    lambda u: (
        u.of.architecture != "digital"
        or not u.is_link
        or u.is_estimated
        or u.is_rays
        or not u.reading
    ),
    "a digital receiver forms no beams",
)


def _only(why: str, *models: str) -> _Need:
    return _Need(lambda u: u.model in models, why)


def _own(key: str) -> _Need:
    return _Need(
        lambda u: key not in foreign_keys(u.of.architecture), "this architecture has no such loss"
    )


def _part(name: str) -> _Need:
    return _Need(lambda u: getattr(u.of.analog.parts, name), "this architecture has no such part")


def _has_drops(u: Use) -> bool:
    usual = Scenario.model_fields["blocks_per_drop"].default
    is_cut = bool(u.of.blocks > min(u.of.blocks_per_drop, usual))
    if u.reading:
        return is_cut and u.of.switching == "slow" and not u.is_still
    return is_cut or u.of.doppler_hz is not None


def _draws(u: Use) -> bool:
    if not u.is_link:
        return bool(u.of.comparator_offset_lsb or u.of.comparator_noise_lsb)
    return u.job == "session" or not u.reading or u.is_estimated or u.of.pick_users == "random"


def _has_carrier(u: Use) -> bool:
    if u.reading:
        return u.is_rays
    squints = u.model == "geometric" and u.of.waveform == "ofdm"
    return u.of.snr_db is None or squints or u.model in ("umi", "uma")


_WHEN: dict[str, tuple[_Need, ...]] = {
    "allocator budget_bits max_bits bandwidth_hz adc_fj_per_step": (),
    "antennas architecture subarray chains quantizer": (_RECEIVER,),
    "lna_mw rf_chain_mw baseband_mw baseband_pj_per_bit": (_RECEIVER,),
    "array polarisations": (_RECEIVER, _SHAPED),
    "antenna_order": (
        _RECEIVER,
        _Need(lambda u: max(u.of.antenna_array.shape) < u.of.antennas, "the array is a line"),
        _STEERED,
    ),
    "insertion_loss_db": (_RECEIVER, _own("insertion_loss_db")),
    "lens_loss_db": (_RECEIVER, _own("lens_loss_db")),
    "phase_shifter_mw": (_RECEIVER, _part("phase_shifters")),
    "beam_switch_mw": (_RECEIVER, _part("beam_switches")),
    "switch_on_mw switch_off_mw": (_RECEIVER, _ADAPTS, _MOVES, _SWITCHES),
    "users modulation csi snr_db channel columns pick_users": (_LINK,),
    "waveform resource_blocks subcarriers subcarrier_spacing_khz": (),
    "null_subcarriers delays subcarrier_order delay_unit traced_power_dbm phase_includes_delay": (
        _LINK,
    ),
    "sparse_beams interfering_cells": (_LINK, _DRAWN),
    "combiner": (
        _LINK,
        _Need(lambda u: u.of.users > 1 or u.of.combiner != "zf", "for one user it is MRC"),
    ),
    "pilots estimator": (_LINK, _ESTIMATED),
    "blocks sample_type": (_RECEIVER, _READS),
    "samples": (
        _RECEIVER,
        _READS,
        _Need(lambda u: u.job != "analysis" or u.is_estimated, _DEVICE.otherwise),
    ),
    "sent_symbols": (
        _LINK,
        _DEVICE,
        _Need(lambda u: u.of.sent_samples(0) < u.of.data_samples(0), "a block has no more"),
    ),
    "blocks_per_drop": (_LINK, _Need(_has_drops, "the blocks are not cut into drops")),
    "seed": (_RECEIVER, _Need(_draws, "nothing is drawn here")),
    "tx_power_dbm noise_figure_db": (_LINK, _BUDGETED),
    "carrier_ghz": (_LINK, _Need(_has_carrier, "this channel does not depend on it")),
    "power_control": (_LINK, _SEVERAL),
    "channel_model": (_LINK, _DRAWN),
    "paths_per_antenna": (_LINK, _DRAWN, _only("38.901 has its own paths", "sparse", "geometric")),
    "elevation_spread_deg": (_LINK, _DRAWN, _only("only the geometric model uses it", "geometric")),
    "cell_radius_m min_distance_m": (_LINK, _DRAWN, _PLACED),
    "shadowing_db": (
        _LINK,
        _DRAWN,
        _Need(lambda u: u.model not in ("umi", "uma"), "38.901 has its own shadowing"),
        _PLACED,
    ),
    "delay_spread_ns": (_LINK, _OFDM),
    "doppler_hz": (_LINK, _FADES),
    "block_duration_s": (
        _LINK,
        _Need(lambda u: u.of.doppler_hz, f"there is no {setting('doppler_hz')}"),
        _FADES,
    ),
    "axes": (
        _READS,
        _Need(
            lambda u: u.job != "allocate" or "antenna" not in str(u.of.axes).lower(),
            "those are a channel's, and SNRs have row and chain",
        ),
    ),
    "variable": (
        _READS,
        _Need(lambda u: not u.reading or u.reading.file, "an array from Python has no variables"),
    ),
    "delay_axes": (
        _LINK,
        _Need(
            lambda u: u.reading and u.reading.delays,
            f"no delays were found; add {setting('delays')}",
        ),
    ),
    "base_station": (
        _LINK,
        _Need(
            lambda u: u.reading and str(u.reading.axes).startswith(("NIST", "DeepMIMO")),
            "only a NIST Q-D file or a DeepMIMO folder has several",
        ),
    ),
    "rate_loss": (_SHEDS,),
    "fair": (_SHEDS, _LINK, _SEVERAL),
    "hysteresis_db": (
        _RECEIVER,
        _ADAPTS,
        _MOVES,
        _Need(lambda u: u.allocations > 1, "bits are allocated only once for the same users"),
    ),
    "switching": (_LINK, _CHOOSES, _MOVES),
    "period": (
        _RECEIVER,
        _CHOOSES,
        _MOVES,
        _Need(lambda u: u.of.blocks > 1 or not u.is_link, "there is only one block"),
    ),
    "comparator_offset_lsb comparator_noise_lsb": (_RECEIVER, _DEVICE),
    "settling_samples": (_RECEIVER, _DEVICE, _ADAPTS, _MOVES, _SWITCHES),
    "bubble_correction": (
        _RECEIVER,
        _DEVICE,
        _Need(lambda u: u.of.flawed_comparators, "ideal comparators make no bubbles"),
    ),
}
NEEDS = {key: needs for keys, needs in _WHEN.items() for key in keys.split()}


def warn_of_idle(
    uses: Iterable[Use], *given: Scenario, overridden: Mapping[str, str] | None = None
) -> None:
    """Of what the ``given`` scenarios set, all that has an effect in none of ``uses``.

    A key at its default draws no warning, since a saved scenario lists them all.
    ``overridden`` has a reason for each further key.
    """
    uses, by_reason = list(uses), dict[str, list[str]]()
    for key, needs in NEEDS.items():
        if not (values := {getattr(each, key) for each in given if _is_changed(each, key)}):
            continue
        # Where a key takes several values, its default is no test of it.
        own = [use for use in uses if getattr(use.of, key) in values] or uses
        reasons = [next((it.otherwise for it in needs if not it.is_met(use)), "") for use in own]
        if reason := (overridden or {}).get(key) or (all(reasons) and reasons[0]):
            by_reason.setdefault(reason, []).append(setting(key))
    for reason, names in by_reason.items():
        warn(f"{', '.join(names)} {'has' if len(names) == 1 else 'have'} no effect: {reason}")


def _is_changed(scenario: Scenario, key: str) -> bool:
    if key not in scenario.model_fields_set:
        return False
    field, settings = Scenario.model_fields[key], vars(scenario)
    return bool(
        settings[key] != field.get_default(call_default_factory=True, validated_data=settings)
    )
