"""What a session or a prediction reports, and how blocks add up to it."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from beambits.analysis import aqnm
from beambits.base.arrays import Complexes, Floats, Ints
from beambits.base.errors import DeviceError
from beambits.files.reading import Reading
from beambits.frontend.quantizer import beta_table
from beambits.scenario import Scenario

Figures = dict[str, Any]
"""Numbers about one block, or arrays of them about several, possibly in nested dictionaries."""


@dataclass(frozen=True)
class Rates:
    """In bit/s/Hz. ``measured`` is from the device's codes, and the rest from the AQNM.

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


@dataclass(frozen=True)
class Efficiency:
    """Mean sum rate times bandwidth over mean power, in bit/J."""

    measured: float | None
    predicted: float
    fixed: float


@dataclass(frozen=True)
class Mismatch:
    """One value on which the device and the reference differ.

    ``kind`` is ``allocations``, ``codes`` or ``counters``; ``what`` names the value in words.
    """

    kind: str
    what: str
    block: int
    chain: int | None
    sample: int | None
    expected: int
    got: int

    def __str__(self) -> str:
        places = {"block": self.block, "chain": self.chain, "sample": self.sample}
        where = ", ".join(f"{name} {at}" for name, at in places.items() if at is not None)
        return f"{where}: {self.what} is {self.got} on the device, and {self.expected} expected"


@dataclass
class Mismatches:
    """How many chains' resolutions, how many codes and how many toggle counts differed."""

    allocations: int = 0
    codes: int = 0
    counters: int = 0


@dataclass(kw_only=True)
class Verdict:
    """How a device compared with the reference.

    ``borderline_allocations`` differed only as fixed-point hardware is allowed to.
    """

    mismatches: Mismatches = field(default_factory=Mismatches)
    first_mismatch: Mismatch | None = None
    borderline_allocations: int = 0

    @property
    def passed(self) -> bool:
        return self.first_mismatch is None

    def note(self, mismatch: Mismatch, count: int = 1) -> None:
        setattr(self.mismatches, mismatch.kind, getattr(self.mismatches, mismatch.kind) + count)
        self.first_mismatch = self.first_mismatch or mismatch

    def require(self) -> None:
        """Raises on a mismatch, for work whose figures would mean nothing after one."""
        if self.first_mismatch:
            raise DeviceError(f"mismatch at {self.first_mismatch}; run beambits verify")

    def to_dict(self) -> dict[str, Any]:
        """The object that ``--json`` prints."""
        return asdict(self)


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
    evm_percent: list[float] | None = None
    bit_error_rate: list[float] | None = None
    counters: dict[str, int] = field(default_factory=dict)
    samples_per_s: float | None = None
    reproducer: Path | None = None
    channel: Reading | None = field(default=None, compare=False)


def predicted_figures(
    scenario: Scenario, matrix: Complexes, bits: Ints, switched: tuple[Any, Any]
) -> Figures:
    """Rates and power for channels (..., chains, transmitters) and their ``bits``."""
    beta = beta_table(scenario.quantizer)

    def rates(errors: Floats) -> Floats:
        return aqnm.rates(matrix, errors, scenario.combiner, scenario.users)

    return {
        "rates_bps_hz": {
            "predicted": rates(beta[bits]),
            "fixed": rates(np.full(bits.shape, beta[scenario.budget_bits])),
            "ideal": rates(np.zeros(bits.shape)),
        },
        "power_w": scenario.power_model.parts_w(scenario.antennas, bits, switched),
    }


def fixed_power_w(scenario: Scenario) -> float:
    """What the receiver draws with fixed ADCs at the budget."""
    bits = np.full(scenario.chains, scenario.budget_bits)
    return float(scenario.power_model.parts_w(scenario.antennas, bits)["total"])


class Tally:
    """Sums the figures of blocks, in constant memory."""

    _SUMMED = ("samples", "captured_power", "rates_bps_hz", "power_w", "evm_squared", "bit_errors")

    def __init__(self, scenario: Scenario) -> None:
        self.blocks = 0
        self._scenario = scenario
        self._histogram = np.zeros(scenario.max_bits + 1, dtype=np.int64)
        self._sums: Figures = {}

    def add(self, figures: Figures) -> None:
        """Takes one block, or several along a first axis."""
        bits = np.asarray(figures["bits"])
        self.blocks += len(np.atleast_2d(bits))
        self._histogram += np.bincount(bits.ravel(), minlength=len(self._histogram))
        wanted = {key: figures[key] for key in self._SUMMED if key in figures}
        _accumulate(self._sums, wanted, batched=bits.ndim > 1)

    def result(self, device: str, verdict: Verdict | None = None, **rest: Any) -> Result:
        scenario, sums, blocks = self._scenario, self._sums, self.blocks
        rates = {name: total / blocks for name, total in sums["rates_bps_hz"].items()}
        measured = rates.get("measured", np.full(scenario.users, np.nan))
        columns = np.array([measured, rates["predicted"], rates["fixed"], rates["ideal"]])
        # An unbiased estimate of next to nothing can fall below zero, so the sum comes first.
        sum_rate, *users = (
            Rates(None if np.isnan(first) else max(first, 0.0), *others)
            for first, *others in [columns.sum(axis=1).tolist(), *columns.T.tolist()]
        )
        power = Power(**{name: float(total / blocks) for name, total in sums["power_w"].items()})
        per_rate = scenario.bandwidth_hz / power.total if power.total else 0.0
        if "evm_squared" in sums:
            rest["evm_percent"] = (100 * np.sqrt(sums["evm_squared"] / blocks)).tolist()
            rest["bit_error_rate"] = (sums["bit_errors"] / blocks).tolist()
        return Result(
            device=device,
            blocks=blocks,
            samples=int(sums.get("samples", 0)) * scenario.chains,
            bit_histogram=self._histogram.tolist(),
            sum_rate_bps_hz=sum_rate,
            user_rates_bps_hz=users,
            power_w=power,
            energy_efficiency_bit_j=Efficiency(
                None if sum_rate.measured is None else sum_rate.measured * per_rate,
                sum_rate.predicted * per_rate,
                sum_rate.fixed * scenario.bandwidth_hz / fixed_power_w(scenario),
            ),
            captured_power=float(sums["captured_power"] / blocks),
            **vars(verdict or Verdict()),
            **rest,
        )


def _accumulate(sums: Figures, figures: Figures, *, batched: bool) -> None:
    for key, value in figures.items():
        if isinstance(value, dict):
            _accumulate(sums.setdefault(key, {}), value, batched=batched)
        else:
            array = np.asarray(value, dtype=float)
            sums[key] = sums.get(key, 0) + (array.sum(axis=0) if batched else array)
