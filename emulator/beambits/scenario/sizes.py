"""The memory and the work that a scenario needs, checked before any of it is begun."""

from beambits.base.errors import InputError
from beambits.base.limits import MOST_BLOCKS, MOST_VALUES, MOST_WORK, within_limit
from beambits.base.messages import setting
from beambits.scenario.control import FEWEST_SAMPLES
from beambits.scenario.settings import Scenario


def check_sizes(scenario: Scenario) -> None:
    """Refuses a scenario that needs too much memory. Its antennas and users are settled."""
    grid, pilots = scenario.numerology, scenario.pilot_length
    senders, chains = scenario.transmitters, scenario.chains
    within_limit(setting("blocks"), scenario.blocks, MOST_BLOCKS, "lower it")
    held = {
        "pilots × users": (pilots * senders, f"{setting('pilots')} or {setting('users')}"),
        "pilots × antennas": (
            pilots * scenario.antennas,
            f"{setting('pilots')} or {setting('antennas')}",
        ),
    }
    if grid:
        band, tones = setting("resource_blocks"), grid.subcarriers
        held = {
            "subcarriers × antennas × users": (
                tones * scenario.antennas * senders,
                f"{band}, {setting('users')} or the size of the array",
            ),
            "subcarriers × users²": (
                tones * senders * scenario.users,
                f"{band} or {setting('users')}",
            ),
            "samples × chains of a slot": (
                grid.samples(0) * chains,
                f"{band} or {setting('chains')}",
            ),
            "samples × antennas of a sounding": (
                pilots * grid.fft_size * scenario.antennas,
                f"{band}, {setting('pilots')} or the size of the array",
            ),
        }
    for what, (size, settings) in held.items():
        within_limit(what, size, MOST_VALUES, f"lower {settings}")
    _check_times(scenario)


def _check_times(scenario: Scenario) -> None:
    """Refuses an interval or a burst that does not suit the samples."""
    rate_hz, block = scenario.sample_rate_hz, scenario.lengths.block_samples(1)
    stretches = 0.0
    if scenario.has_bursts and scenario.blocker_burst_s:
        duty = scenario.blocker_duty
        shorter = scenario.blocker_burst_s * rate_hz * min(1, (1 - duty) / duty)
        if shorter < FEWEST_SAMPLES:
            raise InputError(
                f"a blocker's mean burst or gap lasts {shorter:.3g} samples; raise "
                f"{setting('blocker_burst_s')}, in seconds, to give {FEWEST_SAMPLES} or more"
            )
        stretches += 2 * scenario.blockers * block * duty / (scenario.blocker_burst_s * rate_hz)
    if not scenario.control_interval_s:
        return
    if not FEWEST_SAMPLES <= (interval := scenario.interval_samples) <= block:
        longer = "" if scenario.numerology else f", or raise {setting('samples')}"
        raise InputError(
            f"a control interval of {scenario.control_interval_s:g} s has {interval:,} samples; "
            "give "
            f"{setting('control_interval_s')} from {FEWEST_SAMPLES / rate_hz:.3g} s to a block's "
            f"{block / rate_hz:.4g} s{longer * (interval > block)}"
        )
    shorter_blocks = f"lower {setting('samples')} or {setting('chains')}"
    within_limit(
        "samples × chains of a block", block * scenario.chains, MOST_VALUES, shorter_blocks
    )
    within_limit(
        "intervals × chains × users of a block",
        round((stretches + block / interval) * scenario.chains * scenario.transmitters),
        MOST_VALUES // 8,
        f"raise {setting('control_interval_s')}, or {shorter_blocks}",
    )


def check_work(scenario: Scenario) -> None:
    """Refuses a session that would take too long."""
    remedy = f"lower {setting('blocks')}"
    if not scenario.numerology:
        remedy += f" or {setting('samples')}"
    within_limit(
        "blocks × samples × chains", scenario.total_samples * scenario.chains, MOST_WORK, remedy
    )
