"""What a session or a prediction reports."""

from dataclasses import dataclass, field
from pathlib import Path

from beambits.files.reading import Reading
from beambits.results.spending import Spending
from beambits.results.verdict import Verdict

SUM_RATE_NOTE = (
    "The sum rate is log₂(1 + SINR), as for Gaussian symbols. Throughput is what these can carry."
)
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


@dataclass(kw_only=True)
class Result(Verdict):
    """Means over the blocks. ``docs/results.md`` describes each field."""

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
    allocation: Spending | None = None
