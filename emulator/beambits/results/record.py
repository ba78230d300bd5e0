"""What is found out about a block. The fields' names are the keys of ``blocks.jsonl``."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from beambits.base.arrays import Floats, Ints

Line = dict[str, Any]
"""A block's figures as they are stored."""

USER_RATES = ("rates_bps_hz", "carried_bps_hz", "error_rates")


@dataclass(frozen=True)
class UserRates:
    """Each of (..., users). See :class:`~beambits.results.result.Rates`."""

    predicted: Floats
    fixed: Floats | None = None
    ideal: Floats | None = None
    measured: Floats | None = None


@dataclass(frozen=True)
class Rival:
    """What is predicted for another allocator on the same block: its sum rate, and its power."""

    rate_bps_hz: float
    power_w: float
    adc_power_w: float
    carried_bps_hz: float


@dataclass(frozen=True, kw_only=True)
class Figures:
    """Of one block, or of several along a first axis. ``power_w`` is by part."""

    bits: Ints
    airtime_samples: Ints | int
    captured_power: Floats | float
    beyond_prefix: Floats | float
    rates_bps_hz: UserRates
    power_w: Mapping[str, Floats | float]
    estimate_error: float | None = None
    carried_bps_hz: UserRates | None = None
    error_rates: UserRates | None = None

    @property
    def carried(self) -> UserRates:
        """What the symbols can carry, which only for a constellation differs from the rates."""
        return self.carried_bps_hz or self.rates_bps_hz


@dataclass(frozen=True, kw_only=True)
class Request:
    """What was asked of the device for some data or pilots, and what it did."""

    first_sample: int
    samples: int
    allocated: bool
    switched: tuple[int, int]
    bits: Ints
    gains: Floats


@dataclass(frozen=True, kw_only=True)
class Measured(Figures, Request):
    """Of one block that went through a device. What does not apply is None."""

    block: int
    beams: Ints
    beam_snr: Floats
    evm_squared: Floats | None = None
    bit_errors: Floats | None = None
    sinr_db: Mapping[str, Floats] | None = None
    measured_power: Floats | None = None
    missed_power: Floats | None = None
    pilots: Sequence[Request] | None = None
    rev_mmsqe: Rival | None = None

    def to_line(self) -> Line:
        line = dict(vars(self))
        line |= {key: vars(line[key]) for key in USER_RATES if line[key]}
        line["pilots"] = self.pilots and [vars(each) for each in self.pilots]
        line["rev_mmsqe"] = self.rev_mmsqe and vars(self.rev_mmsqe)
        return {key: value for key, value in line.items() if value is not None}

    @classmethod
    def of_line(cls, line: Line) -> Self:
        """Arrays stay lists."""
        known = {key: line[key] for key in cls.__dataclass_fields__ if key in line}
        known["pilots"] = [Request(**each) for each in line.get("pilots", ())]
        known |= {key: UserRates(**line[key]) for key in USER_RATES if key in line}
        known["rev_mmsqe"] = Rival(**line["rev_mmsqe"]) if "rev_mmsqe" in line else None
        return cls(**known)
