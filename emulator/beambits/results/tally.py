"""How blocks add up to a result."""

from typing import Any

import numpy as np

from beambits.results.result import Efficiency, Power, Rates, Result, Throughput
from beambits.results.verdict import Verdict
from beambits.scenario.settings import Scenario

Figures = dict[str, Any]
"""Numbers about one block, or arrays of them about several, possibly in nested dictionaries."""


def fixed_power_w(scenario: Scenario) -> float:
    """What the receiver draws with fixed ADCs at the budget."""
    bits = np.full(scenario.chains, scenario.budget_bits)
    return float(scenario.power_model.parts_w(scenario.antennas, bits)["total"])


class Tally:
    """Sums the figures of blocks, in constant memory."""

    _SUMMED = (
        "samples", "airtime_samples", "captured_power", "beyond_prefix", "rates_bps_hz",
        "evm_squared", "bit_errors", "estimate_error",
    )  # fmt: skip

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
        wanted["pilot_samples"] = sum(pilots["samples"] for pilots in figures.get("pilots", ()))
        airtime = figures["airtime_samples"]  # Blocks may differ in length.
        wanted["energy"] = {part: airtime * power for part, power in figures["power_w"].items()}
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
        airtime = float(sums["airtime_samples"])
        power = Power(**{name: float(total / airtime) for name, total in sums["energy"].items()})
        symbols_per_s = scenario.data_symbols * blocks / airtime * scenario.sample_rate_hz
        throughput = Throughput(
            None if sum_rate.measured is None else sum_rate.measured * symbols_per_s,
            sum_rate.predicted * symbols_per_s,
            sum_rate.fixed * symbols_per_s,
        )
        per_joule = 1 / power.total if power.total else 0.0
        if "estimate_error" in sums:
            rest["estimate_error"] = float(sums["estimate_error"] / blocks)
        if "evm_squared" in sums:
            rest["evm_percent"] = (100 * np.sqrt(sums["evm_squared"] / blocks)).tolist()
            rest["bit_error_rate"] = (sums["bit_errors"] / blocks).tolist()
        return Result(
            device=device,
            blocks=blocks,
            samples=int(sums.get("samples", 0) + sums["pilot_samples"]) * scenario.chains,
            bit_histogram=self._histogram.tolist(),
            sum_rate_bps_hz=sum_rate,
            user_rates_bps_hz=users,
            power_w=power,
            energy_efficiency_bit_j=Efficiency(
                None if throughput.measured is None else throughput.measured * per_joule,
                throughput.predicted * per_joule,
                throughput.fixed / fixed_power_w(scenario),
            ),
            throughput_bps=throughput,
            beyond_prefix=float(sums["beyond_prefix"] / blocks),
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
            sums[key] = sums.get(key, 0) + (array.sum(axis=0) if batched and array.ndim else array)
