"""The result of a session or a prediction."""

from collections.abc import Mapping
from dataclasses import InitVar, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from beambits.base.tables import Row, Summary, Table
from beambits.files.reading import Reading
from beambits.results.display import Displayable, Picture, ResultRow
from beambits.results.metric import MetricSet
from beambits.results.metrics import every_metric
from beambits.results.metrics.bit_errors import ErrorRate
from beambits.results.metrics.efficiency import Efficiency
from beambits.results.metrics.rates import Rates
from beambits.results.metrics.throughput import Throughput
from beambits.results.metrics.user_throughput import Percentiles, UserThroughput
from beambits.results.per_block import PerBlock
from beambits.results.totals import Totals, labelled
from beambits.results.verdict import Verdict
from beambits.scenario.settings import Scenario

_KINDS = {"measured": "measured", "predicted": "predicted", "unquantized": "ideal"}
_NO_THROUGHPUT = Throughput(None, 0.0, 0.0)

SUM_RATE_NOTE = (
    "The sum rate is log₂(1 + SINR), as for Gaussian symbols. Throughput is what these can carry."
)
ABOVE_UNQUANTIZED = (
    "The unquantized receiver gets less, since it has every chain on at full weight. MRC and\n"
    "zero forcing gain when chains that hold mostly interference are off or coarse. LMMSE weighs\n"
    "them itself."
)
INSTANT = "the receiver reacts to its blockers in no time; a control interval would count it"


def link_metrics(scenario: Scenario, reading: Reading | None) -> MetricSet:
    """Every metric, for the blocks of a link. ``reading`` describes a given channel."""
    has_drops = bool(reading.drops) if reading else not scenario.channel
    return MetricSet(scenario, every_metric(), has_drops=has_drops)


@dataclass(kw_only=True, repr=False)
class Result(Displayable, Totals):
    """The figures of a run or a prediction. ``docs/results.md`` lists them all.

    Its pictures are ``rates``, ``power``, ``bits`` and ``users``. ``conditions`` say, for its
    summary alone, what kind of channel it holds for, and ``is_instant`` that its receiver meets
    blockers that come and go in no time. ``per_block`` has each block's bits, rates and power as
    arrays, if ``keep_blocks`` asked for them; it is no JSON key.

    Attributes
    ----------
    counters : the device's counters at the end
    samples_per_s : the complex samples a second over all chains. It leaves out the time to start a
        device, but counts the time to start workers.
    reproducer : the folder of a recording that repeats the mismatch, or None
    channel : the summary of the user's file, or None for a drawn channel
    """

    sum_rate_bps_hz: Rates
    user_rates_bps_hz: list[Rates]
    energy_efficiency_bit_j: Efficiency
    throughput_bps: Throughput = _NO_THROUGHPUT
    beyond_prefix: float = 0.0
    estimate_error: float | None = None
    evm_percent: list[float | None] | None = None
    bit_error_rate: list[float | None] | None = None
    counters: dict[str, int] = field(default_factory=dict)
    samples_per_s: float | None = None
    reproducer: Path | None = None
    channel: Reading | None = field(default=None, compare=False)
    mean_bit_error_rate: ErrorRate | None = None
    user_throughput_bps: UserThroughput | None = None
    user_percentiles_bps: Percentiles | None = None
    conditions: InitVar[str] = ""
    is_instant: InitVar[bool] = False

    def __post_init__(self, conditions: str, is_instant: bool) -> None:
        self.is_instant = is_instant  # type: ignore[attr-defined]
        self.conditions = conditions  # type: ignore[attr-defined]
        self.per_block: PerBlock | None = None

    @classmethod
    def of_link(cls, metrics: MetricSet, verdict: Verdict, **rest: Any) -> Self:
        """The result of the blocks that ``metrics`` have seen, with the ``rest`` of its fields."""
        figures = metrics.figures()
        conditions = _conditions(metrics, figures["blocks"], is_given=bool(rest.get("channel")))
        is_instant = _reacts_in_no_time(metrics.scenario, rest.get("channel"))
        return cls.of(figures, verdict, conditions=conditions, is_instant=is_instant, **rest)

    @property
    def rows(self) -> list[ResultRow]:
        """One row, with the columns of a sweep. None depends on the machine's speed.

        Columns keep the places that they had in every release, and further metrics follow.
        """
        whole = self.to_dict()

        def columns(*keys: str) -> ResultRow:
            return {name: cell for key in keys for name, cell in _cells(key, whole[key]).items()}

        row = columns("device", "captured_power", "sum_rate_bps_hz", "power_w")
        row |= columns("energy_efficiency_bit_j", "mismatches")
        row["chains_on"] = sum(self.bit_histogram[1:]) / self.blocks
        for key in ("evm_percent", "bit_error_rate"):  # Means over the users that ever send.
            row[key] = float(np.nanmean(np.array(whole[key], float))) if whole[key] else None
        row |= columns("throughput_bps", "beyond_prefix", "estimate_error")
        row["power_w_beam_switches"] = row.pop("power_w_beam_switches")
        if errors := whole["mean_bit_error_rate"]:
            del errors["measured"]
            row |= _cells("bit_error_rate", errors)
        if whole["allocation"]["rev_mmsqe"]:  # Only a user's rule has one.
            row |= columns("allocation")
        if self.allocator_rtl:
            row |= columns("allocator_rtl", "borderline_allocations")
        further = columns("user_throughput_bps", *self.further)
        for name in further:
            if name in row:
                raise TypeError(f"a sweep has {name!r} already; give that metric another key")
        return [row | further]

    def _summary(self) -> Summary:
        rows = [
            *self._opening_rows(self.channel, self.samples_per_s),
            *self._power_rows(),
            ("Channel", self.conditions),  # type: ignore[attr-defined]
            *[("Control", INSTANT)] * self.is_instant,  # type: ignore[attr-defined]
            *self.metrics_rows(),
        ]
        if self.samples:
            rows += self._verdict_rows()
        rates = self.sum_rate_bps_hz
        notes = [SUM_RATE_NOTE] * bool(self.mean_bit_error_rate)
        note = "\n".join(notes + [ABOVE_UNQUANTIZED] * (rates.predicted > 1.02 * rates.ideal))
        return [Table(rows, headed=False), Table(self._comparison(), note=note)]

    def _power_rows(self) -> list[Row]:
        parts = [f"{label} {watts:.4g}" for label, watts in self.power_w.labelled().items()]
        lines = [f"{self.power_w.total:.4g}, of which {', '.join(parts[:3])}"]
        if parts[3:]:
            lines = [f"{lines[0]},", ", ".join(parts[3:])]
        return labelled("Power (W)", lines)

    def _comparison(self) -> list[Row]:
        """The rates, throughputs and efficiency, with a column for each receiver."""

        def column(kind: str) -> list[float | None]:
            figures = self.sum_rate_bps_hz, self.throughput_bps, self.energy_efficiency_bit_j
            return [getattr(figure, kind, None) for figure in figures]

        columns = {"measured": column("measured")} if self.samples else {}
        columns["predicted"] = column("predicted")
        if self.allocation and (rival := self.allocation.rev_mmsqe):
            figures = rival.sum_rate_bps_hz, rival.throughput_bps, rival.energy_efficiency_bit_j
            columns["revMMSQE"] = list(figures)
        columns |= {"fixed ADCs": column("fixed"), "unquantized": column("ideal")}
        units = {"Sum rate (bit/s/Hz)": 1, "Throughput (Gbit/s)": 1e9, "Efficiency (Mbit/J)": 1e6}
        rows: list[Row] = [("", *columns)]
        for at, (label, unit) in enumerate(units.items()):
            values = (each[at] for each in columns.values())
            rows.append((label, *(None if value is None else value / unit for value in values)))
        if self.user_throughput_bps:
            for label, statistic in self.user_throughput_bps.labelled().items():
                values = (getattr(statistic, _KINDS.get(title, ""), None) for title in columns)
                rows.append((label, *(None if value is None else value / 1e6 for value in values)))
        return rows

    def _pictures(self) -> Mapping[str, Picture]:
        from beambits.results import pictures  # Slow to import.

        return {
            "rates": partial(pictures.draw_rates, self.user_rates_bps_hz),
            "power": partial(pictures.draw_power, self.power_w),
            "bits": partial(pictures.draw_bits, self.bit_histogram, self.blocks),
            **self.metrics_pictures(),
        }


def _cells(name: str, figure: Any) -> ResultRow:
    """A figure as the cells of a row. Lists are left out.

    >>> _cells("power_w", {"adc": 2.0, "by_chain": [1.0, 1.0]})
    {'power_w_adc': 2.0}
    """
    if isinstance(figure, list):
        return {}
    if not isinstance(figure, dict):
        return {name: figure}
    cells: ResultRow = {}
    for key, inner in figure.items():
        cells |= _cells(f"{name}_{key}", inner)
    return cells


def _reacts_in_no_time(scenario: Scenario, reading: Reading | None) -> bool:
    """Whether blockers come and go, by chance or in a file, and the receiver follows at once."""
    comes_and_goes = 0 < scenario.blocker_duty < 1 or bool(reading and (reading.blocks or 0) > 1)
    follows = scenario.allocator != "fixed" or scenario.gain_control != "fixed"
    return bool(
        scenario.blockers and comes_and_goes and follows and not scenario.control_interval_s
    )


def _conditions(metrics: MetricSet, blocks: int, *, is_given: bool) -> str:
    """Describes the kind of channel that the figures hold for, which limits what they show."""
    scenario = metrics.scenario
    knowledge = "known to" if scenario.csi == "known" else "estimated by"
    if not metrics.has_drops:
        return f"as given, {knowledge} the receiver"
    drops, name = -(-blocks // scenario.blocks_per_drop), scenario.channel_model
    model = "the paper's idealised" if name == "sparse" else f"the {name}"
    if is_given:
        model = "this"
    count = "one drop" if drops == 1 else f"{drops} drops"
    said = f"{count} of {model} channel, {knowledge} the receiver"
    if scenario.control_interval_s and scenario.doppler_hz is None and not is_given:
        said += f", and drawn anew every {1e6 * scenario.block_s:.3g} µs"  # That overloads too.
    return said
