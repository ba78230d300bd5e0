"""The values that a user has given for the settings that an input could otherwise settle."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Stated:
    """A field of ``Stated`` is the setting of its name if that was given, and otherwise None.

    The resolver makes this, so that nothing below it need ask whether a setting was given.
    """

    antennas: int | None = None
    chains: int | None = None
    users: int | None = None
    blocks: int | None = None
    carrier_ghz: float | None = None
    subcarrier_spacing_khz: float | None = None
    base_station: int | None = None
