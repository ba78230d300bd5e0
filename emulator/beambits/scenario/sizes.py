"""The memory and the work that a scenario needs, checked before any of it is begun."""

from beambits.base.limits import MOST_BLOCKS, MOST_VALUES, MOST_WORK, within_limit
from beambits.base.messages import setting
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


def check_work(scenario: Scenario) -> None:
    """Refuses a session that would take too long."""
    remedy = f"lower {setting('blocks')}"
    if not scenario.numerology:
        remedy += f" or {setting('samples')}"
    within_limit(
        "blocks × samples × chains", scenario.total_samples * scenario.chains, MOST_WORK, remedy
    )
