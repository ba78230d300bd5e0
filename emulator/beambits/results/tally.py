"""How blocks add up to a result."""

from collections import defaultdict
from typing import Any

import numpy as np

from beambits.results.allocation import AllocationReport, RivalPrediction, overspent
from beambits.results.bit_errors import ErrorTally
from beambits.results.record import Figures, Measured, Rival
from beambits.results.result import Efficiency, Power, Rates, Result, Throughput
from beambits.results.verdict import Verdict
from beambits.scenario.settings import Scenario


def fixed_power_w(scenario: Scenario) -> float:
    """What the receiver draws with fixed ADCs at the budget."""
    bits = np.full(scenario.chains, scenario.budget_bits)
    return float(scenario.power_model.parts_w(bits)["total"])


class Tally:
    """Sums the figures of blocks, in constant memory."""

    def __init__(self, scenario: Scenario) -> None:
        self.blocks = self._overspent = 0
        self._scenario = scenario
        self._histogram = np.zeros(scenario.max_bits + 1, dtype=np.int64)
        self._errors = ErrorTally(scenario)
        self._sums: dict[str, Any] = defaultdict(float)

    def add(self, figures: Figures) -> None:
        bits, airtime = np.asarray(figures.bits), figures.airtime_samples
        self.blocks += len(np.atleast_2d(bits))
        self._histogram += np.bincount(bits.ravel(), minlength=len(self._histogram))
        self._errors.add(figures)
        if self._scenario.rule:
            self._overspent += overspent(bits, self._scenario.budget_bits)
        terms = vars(figures.rates_bps_hz) | {
            "airtime": airtime,
            "captured_power": figures.captured_power,
            "beyond_prefix": figures.beyond_prefix,
            "estimate_error": figures.estimate_error,
        }
        if figures.carried_bps_hz:
            terms |= {f"carried {kind}": each for kind, each in vars(figures.carried).items()}
        # Blocks may differ in length.
        terms |= {part: airtime * power for part, power in figures.power_w.items()}
        if isinstance(figures, Measured):
            terms["samples"] = figures.samples + sum(each.samples for each in figures.pilots or ())
            terms |= {"evm_squared": figures.evm_squared, "bit_errors": figures.bit_errors}
            if figures.rev_mmsqe:
                self.add_rival(figures.rev_mmsqe, int(airtime))
        for name, term in terms.items():
            if term is not None:
                array = np.asarray(term, dtype=float)
                self._sums[name] += array.sum(axis=0) if bits.ndim > 1 else array

    def add_rival(self, rival: Rival, airtime_samples: int) -> None:
        powers = airtime_samples * rival.power_w, airtime_samples * rival.adc_power_w
        self._sums["rival"] += np.array([rival.rate_bps_hz, rival.carried_bps_hz, *powers])

    def result(self, device: str, verdict: Verdict | None = None, **rest: Any) -> Result:
        scenario, sums, blocks = self._scenario, self._sums, self.blocks
        measured = sums.get("measured", np.full(scenario.users, np.nan))
        columns = np.array([measured, sums["predicted"], sums["fixed"], sums["ideal"]]) / blocks
        # An unbiased estimate of next to nothing can fall below zero, so the sum comes first.
        sum_rate, *users = (
            Rates(None if np.isnan(first) else max(first, 0.0), *others)
            for first, *others in [columns.sum(axis=1).tolist(), *columns.T.tolist()]
        )
        airtime = float(sums["airtime"])
        power = Power(**{part: float(sums[part] / airtime) for part in Power.__annotations__})
        symbols_per_s = scenario.data_symbols * blocks / airtime * scenario.sample_rate_hz
        first, predicted, fixed = (
            float(sums.get(f"carried {kind}", rates * blocks).sum()) / blocks * symbols_per_s
            for kind, rates in zip(Throughput.__annotations__, columns, strict=False)
        )
        throughput = Throughput(None if np.isnan(first) else max(first, 0.0), predicted, fixed)
        per_joule = 1 / power.total if power.total else 0.0
        rival = None
        if "rival" in sums:
            rate, own, watts, adc_w = (sums["rival"] / [blocks, blocks, airtime, airtime]).tolist()
            bits_per_s = own * symbols_per_s
            rival = RivalPrediction(
                rate, bits_per_s, watts, adc_w, bits_per_s / watts if watts else 0.0
            )
        if "estimate_error" in sums:
            rest["estimate_error"] = float(sums["estimate_error"] / blocks)
        if "evm_squared" in sums:
            rest["evm_percent"] = (100 * np.sqrt(sums["evm_squared"] / blocks)).tolist()
            rest["bit_error_rate"] = (sums["bit_errors"] / blocks).tolist()
        is_given = bool(rest.get("channel") or scenario.channel)
        return Result(
            device=device,
            blocks=blocks,
            samples=int(sums["samples"]) * scenario.chains,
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
            allocation=AllocationReport.of(scenario, power.adc, self._overspent, rival),
            mean_bit_error_rate=self._errors.rate(has_drops=not is_given),
            conditions=self._conditions(is_given=is_given),
            **vars(verdict or Verdict()),
            **rest,
        )

    def _conditions(self, *, is_given: bool) -> str:
        """What the efficiency gain holds for, since it is easily taken for more than it is."""
        scenario = self._scenario
        knowledge = "known to" if scenario.csi == "known" else "estimated by"
        if is_given:
            return f"on this channel, {knowledge} the receiver"
        drops, name = -(-self.blocks // scenario.blocks_per_drop), scenario.channel_model
        model = "the paper's idealised" if name == "sparse" else f"the {name}"
        count = "one drop" if drops == 1 else f"{drops} drops"
        return f"in {count} of {model} channel, {knowledge} the receiver"
