"""The conditions under which a setting has an effect.

The command line reads the settings' declarations, which name these. So this imports nothing slow.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from beambits.base.messages import setting

_UseCase = (
    Any  # A ``beambits.scenario.use.UseCase``, whose module needs the settings that need this one.
)

_NO_DATA = f"analysis sends no data; that needs a {setting('device')}"
_CELL_MODELS = ("umi", "uma")  # They place the users themselves.


@dataclass(frozen=True)
class Condition:
    """A condition has its test, and its words for the manual and for a warning.

    Attributes
    ----------
    holds : the test, on a ``UseCase``
    otherwise : the reason that a warning gives where the test fails
    in_words : for the manual, which leaves out a condition that any reader would expect
    beyond : what the setting may change even where the test fails
    """

    holds: Callable[[_UseCase], object]
    otherwise: str
    in_words: str = ""
    beyond: str = ""

    @property
    def verdict(self) -> str:
        """The end of a warning, after the setting's name and "has"."""
        return f"no effect {self.beyond}".strip() + f": {self.otherwise}"


def _draws(use: _UseCase) -> bool:
    scenario = use.scenario
    if not use.is_link:
        return bool(scenario.comparator_offset_lsb or scenario.comparator_noise_lsb)
    if use.job == "session" or not use.reading or use.is_estimated or scenario.draws_load:
        return True
    return bool(scenario.pick_users == "random")


def _has_flawed_shifters(use: _UseCase) -> bool:
    return bool(use.scenario.insertion_loss_db or use.scenario.phase_shifter_noise_figure_db)


def _noise_counts(use: _UseCase) -> bool:
    scenario = use.scenario
    has_cascade = scenario.lna_gain_db is not None and _has_flawed_shifters(use)
    return bool(scenario.snr_db is None or has_cascade)


def _has_carrier(use: _UseCase) -> bool:
    scenario = use.scenario
    if use.reading:
        return bool(use.is_rays)
    squints = (use.model == "geometric" or scenario.blockers > 0) and scenario.waveform == "ofdm"
    return scenario.snr_db is None or squints or use.model in _CELL_MODELS


def _is_placed(use: _UseCase) -> bool:
    scenario = use.scenario
    if scenario.snr_db is None or scenario.interfering_cells or use.model in _CELL_MODELS:
        return True
    return bool(scenario.users > 1 and scenario.power_control < 1)


def _has_angles(use: _UseCase) -> bool:
    if use.model != "sparse" or not use.is_link:
        return True
    return bool(use.scenario.analog.chains or use.scenario.blockers)


def _is_steered(use: _UseCase) -> bool:
    is_plain_array = use.is_link and use.reading and not use.is_rays and not use.is_estimated
    return use.scenario.architecture != "digital" or not is_plain_array


def _chooses_anew(use: _UseCase) -> bool:
    """Tells whether anything is chosen, or drawn, with each allocation."""
    scenario = use.scenario
    if scenario.allocator != "fixed" or scenario.gain_error_db or use.chooses_beams_by_rate:
        return True
    return bool(use.reading) or use.is_estimated or not use.is_link


def _counts_samples(use: _UseCase) -> bool:
    scenario = use.scenario
    has_time = scenario.switch_duration_s or scenario.is_timed
    return bool(use.job != "analysis" or use.is_estimated or has_time)


def _switches(use: _UseCase) -> bool:
    scenario = use.scenario
    if scenario.control_interval_s:
        return True
    return not use.is_link or use.is_estimated or scenario.blocks > scenario.blocks_per_allocation


class When:
    """The conditions, by name."""

    LINK = Condition(lambda use: use.is_link, "no link is simulated here")
    RECEIVER = Condition(lambda use: use.job != "allocate", "only the allocator runs here")
    READS = Condition(lambda use: use.job != "front end", "a front end is handed its samples")
    DEVICE = Condition(lambda use: use.job != "analysis", _NO_DATA, "on a device")
    SENDS = Condition(
        _counts_samples,
        _NO_DATA,
        "on a device, or with pilots",
    )
    SHORTENS = Condition(
        lambda use: use.scenario.lengths.sent_samples(0) < use.scenario.lengths.data_samples(0),
        "a block has no more",
    )
    DRAWS = Condition(_draws, "nothing is drawn here")
    DRAWN = Condition(
        lambda use: not use.reading, "the channel is given, and not drawn", "drawn channels"
    )
    OFDM = Condition(
        lambda use: use.scenario.waveform == "ofdm",
        f"the link is narrowband; add {setting('waveform', 'ofdm')}",
        "OFDM",
    )
    ESTIMATED = Condition(
        lambda use: use.is_estimated,
        f"the channel is known; add {setting('csi', 'estimated')}",
        "estimated channels",
    )
    BUDGETED = Condition(
        lambda use: use.scenario.snr_db is None, f"{setting('snr_db')} sets the SNR", "no `snr_db`"
    )
    NOISE_COUNTS = Condition(
        _noise_counts, f"{setting('snr_db')} sets the SNR", "no `snr_db`, or `lna_gain_db`"
    )
    SEVERAL_USERS = Condition(
        lambda use: use.scenario.users > 1, "there is only one user", "several users"
    )
    BLOCKERS = Condition(
        lambda use: use.scenario.blockers,
        f"there are none; add {setting('blockers', 1)}",
        "`blockers`",
    )
    PLACED = Condition(_is_placed, f"{setting('snr_db')} sets every user's SNR")
    CARRIER_COUNTS = Condition(_has_carrier, "this channel does not depend on it")
    OWN_PATHS = Condition(
        lambda use: use.model in ("sparse", "geometric"),
        "38.901 has its own paths",
        "`sparse` or `geometric`",
    )
    GEOMETRIC = Condition(
        lambda use: use.model == "geometric" or use.scenario.blockers,
        "only the geometric model uses it",
        "`geometric`",
    )
    OWN_SHADOWING = Condition(
        lambda use: use.model not in _CELL_MODELS,
        "38.901 has its own shadowing",
        "not `umi` or `uma`",
    )
    FADES = Condition(
        lambda use: min(use.scenario.blocks, use.scenario.blocks_per_drop) > 1,
        "each drop has only one block",
        "drops of several blocks",
        beyond="beyond which random draw is taken",
    )
    DOPPLER = Condition(
        lambda use: use.scenario.doppler_hz, f"there is no {setting('doppler_hz')}", "`doppler_hz`"
    )
    HAS_DROPS = Condition(lambda use: use.is_cut_into_drops, "the blocks are not cut into drops")
    MOVES = Condition(
        lambda use: not use.is_still,
        "the channel has one time step, and is known",
        "a channel that changes",
    )
    HAS_ANGLES = Condition(
        _has_angles,
        "the sparse model has no angles, so only the array's size counts; try geometric",
    )
    PANEL = Condition(
        lambda use: max(use.scenario.antenna_array.shape) < use.scenario.antennas,
        "the array is a line",
        "a panel",
    )
    STEERED = Condition(_is_steered, "a digital receiver forms no beams")
    PHASE_SHIFTER_LOSS = Condition(
        lambda use: use.architecture_has("insertion_loss_db"),
        "this architecture has no such loss",
        "`hybrid` or `subarray`",
    )
    ATTENUATES = Condition(
        lambda use: use.scenario.insertion_loss_db,
        f"there is no {setting('insertion_loss_db')}",
        "`insertion_loss_db`",
    )
    LOSSY = Condition(
        _has_flawed_shifters,
        f"there is no {setting('insertion_loss_db')}",
        "phase shifters with loss or noise",
    )
    CASCADED = Condition(
        lambda use: use.scenario.lna_gain_db is not None,
        f"the SNR loses all of the insertion loss; add {setting('lna_gain_db')}",
        "`lna_gain_db`",
    )
    NO_ADC_TABLE = Condition(
        lambda use: use.scenario.adc_mw is None,
        f"{setting('adc_mw')} gives the ADCs' power",
        "no `adc_mw`",
    )
    LENS_LOSS = Condition(
        lambda use: use.architecture_has("lens_loss_db"),
        "this architecture has no such loss",
        "`lens`",
    )
    PHASE_SHIFTERS = Condition(
        lambda use: use.scenario.analog.parts.phase_shifters,
        "this architecture has no such part",
        "`hybrid` or `subarray`",
    )
    BEAM_SWITCHES = Condition(
        lambda use: use.scenario.analog.parts.beam_switches,
        "this architecture has no such part",
        "`lens`",
    )
    CHANNEL_AXES = Condition(
        lambda use: use.job != "allocate" or "antenna" not in str(use.scenario.axes).lower(),
        "those are a channel's, and SNRs have row and chain",
    )
    FILE = Condition(
        lambda use: not use.reading or use.reading.file, "an array from Python has no variables"
    )
    DELAYS = Condition(
        lambda use: use.reading and use.reading.delays,
        f"no delays were found; add {setting('delays')}",
        "paths with delays",
    )
    STATIONS = Condition(
        lambda use: use.reading and str(use.reading.axes).startswith(("NIST", "DeepMIMO")),
        "only a NIST Q-D file or a DeepMIMO folder has several",
    )
    SHEDS = Condition(
        lambda use: use.scenario.allocation_method.sheds,
        f"only {setting('allocator', 'energy')} sheds chains",
        "`energy`",
    )
    GREEDY = Condition(
        lambda use: use.scenario.allocator == "greedy",
        f"only {setting('allocator', 'greedy')} takes it",
        "`greedy`",
    )
    FIXED_ADCS = Condition(
        lambda use: use.scenario.has_fixed_adcs,
        f"the ADCs adapt; add {setting('allocator', 'fixed')}",
        "`fixed`, or `greedy` with `gating`",
    )
    PRICED = Condition(lambda use: use.scenario.price, f"there is no {setting('price')}", "`price`")
    DYNAMIC_RANGE = Condition(
        lambda use: use.scenario.allocator == "dynamic-range",
        f"only {setting('allocator', 'dynamic-range')} takes it",
        "`dynamic-range`",
    )
    HAS_INTERVAL = Condition(
        lambda use: use.scenario.control_interval_s,
        f"the receiver reacts in no time; add {setting('control_interval_s')}",
        "`control_interval_s`",
    )
    REACTS = Condition(
        lambda use: use.scenario.allocator != "fixed" or use.scenario.gain_control == "measured",
        "neither gains nor bits follow the readings",
    )
    TAKES_CLOCKS = Condition(
        lambda use: use.scenario.allocation_method.in_core and use.scenario.allocator != "fixed",
        "no allocator in the core is waited for",
        "an allocator in the core",
    )
    COMES_AND_GOES = Condition(
        lambda use: 0 < use.scenario.blocker_duty < 1,
        f"the blockers never come or go; add {setting('blocker_duty', 0.25)}",
        "`blocker_duty` below 1",
    )
    RULE_IN_CORE = Condition(
        lambda use: use.scenario.rule and use.scenario.rule.in_core,
        f"that is for a rule with its {setting('allocator_rtl')}",
        "a rule and its RTL",
    )
    WEIGHS_USERS = Condition(
        lambda use: use.scenario.allocator in ("greedy", "energy") or use.chooses_beams_by_rate,
        "only energy and greedy weigh the users",
        "`energy`, `greedy` or beams by rate",
    )
    FOLLOWS_GAINS = Condition(
        lambda use: use.scenario.allocator != "greedy",
        "greedy counts what switching costs instead",
        "not `greedy`",
    )
    BEAMS_TO_SPARE = Condition(
        lambda use: use.has_spare_beams, "every beam has a chain", "more beams than chains"
    )
    ADAPTS = Condition(
        lambda use: use.scenario.allocator != "fixed",
        "fixed ADCs never change their bits",
        "not `fixed`",
    )
    CHOOSES = Condition(
        _chooses_anew, "fixed ADCs on a drawn and known channel have nothing to choose"
    )
    SWITCHES = Condition(_switches, "bits are allocated only once")
    REALLOCATES = Condition(
        lambda use: use.allocations > 1, "bits are allocated only once for the same users"
    )
    SEVERAL_BLOCKS = Condition(
        lambda use: use.scenario.blocks > 1 or not use.is_link, "there is only one block"
    )
    NOT_MRC = Condition(
        lambda use: use.scenario.users > 1 or use.scenario.combiner != "zf",
        "for one user it is MRC",
    )
    FLAWED = Condition(
        lambda use: use.scenario.flawed_comparators,
        "ideal comparators make no bubbles",
        "flawed comparators",
    )
