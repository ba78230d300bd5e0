"""What a session or a prediction reports."""

from collections.abc import Mapping
from dataclasses import InitVar, dataclass, field
from functools import partial
from pathlib import Path

from beambits.base.tables import Summary
from beambits.files.reading import Reading
from beambits.results.allocation import AllocationReport
from beambits.results.display import Displayable, Picture, ResultRow
from beambits.results.summary import session_summary
from beambits.results.verdict import Verdict

_PARTS = {
    "phase_shifters": "phase shifters",
    "lna": "LNAs",
    "beam_switches": "beam switches",
    "rf_chains": "RF chains",
    "adc": "ADCs",
    "switching": "switching",
    "baseband": "baseband",
}


@dataclass(frozen=True)
class Rates:
    """log₂(1 + SINR). ``measured`` is from the device's codes, and the rest from the AQNM.

    ``fixed`` has fixed ADCs at the budget, and ``ideal`` no quantization, on the same channels.
    """

    measured: float | None
    predicted: float
    fixed: float
    ideal: float


@dataclass(frozen=True)
class Power:
    """The receiver's mean power and its parts, in watts."""

    total: float
    lna: float
    phase_shifters: float
    rf_chains: float
    adc: float
    switching: float
    baseband: float
    beam_switches: float = 0.0

    def labelled(self) -> dict[str, float]:
        """The parts that draw anything, the largest first."""
        parts = {label: getattr(self, part) for part, label in _PARTS.items()}
        return dict(sorted((each for each in parts.items() if each[1]), key=lambda each: -each[1]))


@dataclass(frozen=True)
class Throughput:
    """What all users' symbols can carry, net of the prefix, the guard band, pilots and sounding."""

    measured: float | None
    predicted: float
    fixed: float


@dataclass(frozen=True)
class Efficiency:
    """Throughput over mean power, in bit/J."""

    measured: float | None
    predicted: float
    fixed: float


@dataclass(frozen=True)
class ErrorRate:
    """The bit error rate as a mean over the users, with the kinds that :class:`Rates` has.

    ``low`` and ``high`` bound the ``measured`` one with 95% confidence.
    """

    measured: float | None
    low: float | None
    high: float | None
    predicted: float
    fixed: float
    ideal: float


@dataclass(kw_only=True, repr=False)
class Result(Displayable, Verdict):
    """Means over the blocks. ``docs/results.md`` describes each field.

    Its pictures are ``rates``, ``power`` and ``bits``. ``conditions`` say, for its summary alone,
    what kind of channel it holds for.
    """

    device: str
    blocks: int
    samples: int
    bit_histogram: list[int]
    sum_rate_bps_hz: Rates
    user_rates_bps_hz: list[Rates]
    power_w: Power
    energy_efficiency_bit_j: Efficiency
    captured_power: float
    throughput_bps: Throughput = Throughput(None, 0.0, 0.0)
    converter: str | None = None
    beyond_prefix: float = 0.0
    estimate_error: float | None = None
    evm_percent: list[float] | None = None
    bit_error_rate: list[float] | None = None
    counters: dict[str, int] = field(default_factory=dict)
    samples_per_s: float | None = None
    reproducer: Path | None = None
    channel: Reading | None = field(default=None, compare=False)
    allocation: AllocationReport | None = None
    mean_bit_error_rate: ErrorRate | None = None
    conditions: InitVar[str] = ""

    def __post_init__(self, conditions: str) -> None:
        self.conditions = conditions  # type: ignore[attr-defined]

    @property
    def rows(self) -> list[ResultRow]:
        """One, with the columns of a sweep. None depends on the machine's speed."""
        whole = self.to_dict()

        def columns(*groups: str) -> ResultRow:
            return {f"{g}_{name}": value for g in groups for name, value in whole[g].items()}

        row = {"device": self.device, "captured_power": self.captured_power}
        row |= columns("sum_rate_bps_hz", "power_w", "energy_efficiency_bit_j", "mismatches")
        row["chains_on"] = sum(self.bit_histogram[1:]) / self.blocks
        for name in ("evm_percent", "bit_error_rate"):  # Means over the users.
            row[name] = whole[name] and sum(whole[name]) / len(whole[name])
        row |= columns("throughput_bps")
        row |= {"beyond_prefix": self.beyond_prefix, "estimate_error": self.estimate_error}
        # Columns keep the places of every release.
        row["power_w_beam_switches"] = row.pop("power_w_beam_switches")
        if errors := whole["mean_bit_error_rate"]:
            del errors["measured"]
            row |= {f"bit_error_rate_{name}": value for name, value in errors.items()}
        if rival := whole["allocation"].pop("rev_mmsqe"):  # Only a user's rule has one.
            whole["allocation"] |= {f"rev_mmsqe_{name}": value for name, value in rival.items()}
            row |= columns("allocation")
        return [row]

    def _summary(self) -> Summary:
        return session_summary(self, self.conditions)  # type: ignore[attr-defined]

    def _pictures(self) -> Mapping[str, Picture]:
        from beambits.results import pictures

        return {
            "rates": partial(pictures.draw_rates, self.user_rates_bps_hz),
            "power": partial(pictures.draw_power, self.power_w),
            "bits": partial(pictures.draw_bits, self.bit_histogram, self.blocks),
        }
