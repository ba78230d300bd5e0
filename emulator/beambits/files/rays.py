"""Rays into the base station, as every ray file is read."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beambits.base.arrays import Floats, Ints
from beambits.files.reading import Reading


@dataclass(frozen=True, kw_only=True)
class Rays:
    """The rays from all users into the base station.

    The arrays have an entry for each ray. ``step`` and ``user`` count from 0.

    Attributes
    ----------
    amplitude : a gain or, if ``in_dbm``, the root of the received power in mW
    phase_includes_delay : whether the phase holds ``−2π f_c delay`` already; None if not known
    carrier_hz : the carrier of the trace, if the format has one
    carrier_is_stated : False if that is only the format's default
    """

    steps: int
    users: int
    step: Ints
    user: Ints
    amplitude: Floats
    phase_rad: Floats
    azimuth_rad: Floats
    zenith_rad: Floats
    delay_s: Floats
    phase_includes_delay: bool | None
    reading: Reading
    in_dbm: bool = False
    carrier_hz: float | None = None
    carrier_is_stated: bool = False

    def has_paths(self, user: int) -> bool:
        return user in self._reached

    @cached_property
    def _reached(self) -> set[int]:
        return set(self.user[self.amplitude != 0].tolist())


def amplitude_of(decibels: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return 10 ** (decibels / 20)
