"""A session's result in a few lines."""

from typing import TYPE_CHECKING, Protocol

from beambits.base.tables import Row, Summary, Table

if TYPE_CHECKING:
    from beambits.files.reading import Reading
    from beambits.results.allocation import AllocationReport
    from beambits.results.result import Result
    from beambits.results.verdict import Verdict

SUM_RATE_NOTE = (
    "The sum rate is log₂(1 + SINR), as for Gaussian symbols. Throughput is what these can carry."
)


class Session(Protocol):
    """What the results of a run and of a stream have in common."""

    device: str
    blocks: int
    samples: int
    bit_histogram: list[int]
    captured_power: float
    allocation: "AllocationReport | None"

    @property
    def converter(self) -> str | None: ...
    @property
    def samples_per_s(self) -> float | None: ...
    @property
    def channel(self) -> "Reading | None": ...


def session_summary(result: "Result", conditions: str) -> Summary:
    rate, power, efficiency = result.sum_rate_bps_hz, result.power_w, result.energy_efficiency_bit_j
    mbit_j = [None if value is None else value / 1e6 for value in vars(efficiency).values()]
    gbit_s = [value and value / 1e9 for value in vars(result.throughput_bps).values()]
    comparison: list[Row] = [
        ("", "measured", "predicted", "fixed ADCs", "unquantized"),
        ("Sum rate (bit/s/Hz)", rate.measured, rate.predicted, rate.fixed, rate.ideal),
        ("Throughput (Gbit/s)", *gbit_s, None),
        ("Efficiency (Mbit/J)", *mbit_j, None),
    ]
    if rival := result.allocation and result.allocation.rev_mmsqe:
        added = (
            rival.sum_rate_bps_hz,
            rival.throughput_bps / 1e9,
            rival.energy_efficiency_bit_j / 1e6,
        )
        column = zip(comparison, ("revMMSQE", *added), strict=True)
        comparison = [(*row[:3], cell, *row[3:]) for row, cell in column]
    if not result.samples:
        comparison = [(row[0], *row[2:]) for row in comparison]
    gain = efficiency.predicted / efficiency.fixed - 1 if efficiency.fixed else 0.0
    parts = [f"{label} {watts:.4g}" for label, watts in power.labelled().items()]
    rows: list[Row] = [
        *opening(result),
        (
            "Power (W)",
            f"{power.total:.4g}, of which {', '.join(parts[:3])}" + "," * (len(parts) > 3),
        ),
        *[("", ", ".join(parts[3:]))] * (len(parts) > 3),
        ("Efficiency gain", f"{gain:+z.1%} over fixed ADCs, predicted"),
        ("", conditions),
    ]
    if result.estimate_error is not None:
        rows.append(
            ("Estimate's error", f"{100 * result.estimate_error:.3g}% of the channel's power")
        )
    if result.beyond_prefix:
        rows.append(("Beyond the prefix", f"{100 * result.beyond_prefix:.3g}% of the power"))
    if result.evm_percent and result.bit_error_rate:
        rows.append(("EVM by user (%)", " ".join(f"{evm:.3g}" for evm in result.evm_percent)))
        rows.append(
            ("Bit error rate", " ".join(f"{errors:.2g}" for errors in result.bit_error_rate))
        )
    note = SUM_RATE_NOTE * bool(result.mean_bit_error_rate)
    rows += closing(result) if result.samples else []
    return [Table(rows, headed=False), Table(comparison, note=note)]


def device_name(device: str) -> str:
    return "model (NumPy, no RTL)" if device == "model" else device


def opening(result: Session) -> list[Row]:
    device = device_name(result.device) + f" with {result.converter} converters" * (
        result.device not in ("model", "analysis")
    )
    rate, blocks = result.samples_per_s or 0, f"{result.blocks} block{'s' * (result.blocks > 1)}"
    speed = f"{rate / 1e6:.3g} million a second" if rate >= 1e6 else f"{rate:,.0f} a second"
    used = max(bits for bits, count in enumerate(result.bit_histogram) if count)
    chains = ", ".join(f"{count / result.blocks:.4g}" for count in result.bit_histogram[: used + 1])
    chains += " on average" * any(count % result.blocks for count in result.bit_histogram)
    report = result.allocation.lines(result.blocks) if result.allocation else []
    return [
        ("Device", device if result.samples else f"none: {blocks} by analysis"),
        *zip(("Read", ""), result.channel.lines() if result.channel else (), strict=False),
        *[("Samples", f"{result.samples:,} in {blocks}, {speed}")] * bool(result.samples),
        ("Beams capture", f"{result.captured_power:.2%} of the power"),
        (f"Chains at 0-{used} bits", chains),
        *zip(("Bits chosen by", "", ""), report, strict=False),
    ]


def closing(verdict: "Verdict") -> list[Row]:
    counts = ", ".join(f"{count} in {kind}" for kind, count in vars(verdict.mismatches).items())
    rows: list[Row] = [("Mismatches", "none" if verdict.passed else counts)]
    if verdict.resends is not None:
        rows.append(("Resends", f"{verdict.resends:,}"))
    if verdict.borderline_allocations:
        rows.append(
            ("Borderline", f"{verdict.borderline_allocations} allocations, within tolerance")
        )
    return rows
