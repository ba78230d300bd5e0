"""A scenario as flags of ``beambits run``."""

import shlex
from collections.abc import Iterator

from beambits.scenario.settings import Scenario

FLAGGED = (
    *(
        "antennas",
        "array",
        "polarisations",
        "antenna_order",
        "architecture",
        "subarray",
        "chains",
        "users",
    ),
    *("tx_power_dbm", "power_control", "carrier_ghz", "waveform", "resource_blocks"),
    *("subcarrier_spacing_khz", "modulation", "channel_model", "doppler_hz", "snr_db"),
    *(
        "channel",
        "variable",
        "axes",
        "delays",
        "delay_axes",
        "delay_unit",
        "subcarrier_order",
        "columns",
        "pick_users",
    ),
    *("phase_includes_delay", "traced_power_dbm", "allocator", "budget_bits", "max_bits"),
    *("rate_loss", "fair", "switching", "period", "quantizer", "combiner", "csi", "pilots"),
    *("estimator", "blocks", "blocks_per_drop", "samples", "seed"),
)
"""The keys that have a flag of their own. ``--set`` reaches the rest."""


def as_flags(scenario: Scenario) -> str:
    """Every setting that was given, quoted for a shell.

    >>> as_flags(Scenario(users=2, fair=False, lna_mw=5, variable="H{:}"))
    "--users 2 --variable 'H{:}' --no-fair --set lna_mw=5.0"
    """
    return shlex.join(_words(scenario))


def _words(scenario: Scenario) -> Iterator[str]:
    for key in (key for key in Scenario.model_fields if key in scenario.model_fields_set):
        value, name = getattr(scenario, key), key.replace("_", "-")
        if value is None:
            continue
        if key not in FLAGGED:
            yield from ("--set", f"{key}={value}")
        elif isinstance(value, bool):
            yield f"--{name}" if value else f"--no-{name}"
        else:
            yield from (f"--{name}", str(value.absolute() if key == "channel" else value))
