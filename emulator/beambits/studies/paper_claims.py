"""The paper's claims, each with the test of it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

from beambits.studies.chart import Chart
from beambits.studies.paper_figures import (
    ANTENNAS,
    BUDGETS,
    CLOSED_FORM,
    FINE,
    FIXED,
    LOW_POWERS_DBM,
    MIXED,
    MMSQE,
    POWERS_DBM,
    REV,
    SCALED_ENERGY_DBM,
    SCALING_ANTENNAS,
    SLOW,
    PaperFigures,
    series,
)

TABLE_II = (
    (40.78, 28.20, 26.46, 4.46, 0.10, 0, 0),
    (32.10, 16.32, 25.54, 19.36, 6.54, 0.14, 0),
    (19.40, 7.46, 18.42, 28.54, 22.58, 3.48, 0.12),
)


@dataclass(frozen=True)
class Claim:
    """A claim is one of the paper's statements, with our test of it.

    ``measure`` says what ``value`` is, and ``holds`` is whether it lies in the range ``test``.

    The paper's claims are mostly in words, so the ranges are our reading of them.
    """

    claim: str
    measure: str
    value: float
    test: str
    holds: bool


def _claim(claim: str, measure: str, value: float, low: float | None, high: float | None) -> Claim:
    if high is None:
        test = f"≥ {low:g}"
    elif low is None:
        test = f"≤ {high:g}"
    else:
        test = f"{low:g} to {high:g}"
    holds = (low is None or value >= low) and (high is None or value <= high)
    return Claim(claim, measure, value, test, holds)


def _ratios(chart: Chart, one: str, other: str, xs: Iterable[float]) -> list[float]:
    return [chart.value(one, x) / chart.value(other, x) for x in xs]


def bit_shares(figures: PaperFigures) -> list[list[float]]:
    """Returns the percentage of chains at 0 to 6 bits, for budgets of 1, 2 and 3."""
    return [[point.value for point in row.values()] for row in figures.shares.series.values()]


def energy_gain(figures: PaperFigures) -> float:
    """Returns the share by which revMMSQE is more efficient than fixed ADCs, at b̄ = 4."""
    return _ratios(figures.efficiency, REV, FIXED, [4])[0] - 1


def claims(figures: PaperFigures) -> list[Claim]:
    """Tests each of the paper's claims against the simulated ``figures``."""
    parts = (_capacity, _sum_rate, _energy, _worst_case)
    return [claim for part in parts for claim in part(figures)]


def _capacity(figures: PaperFigures) -> Iterator[Claim]:
    chart = figures.capacity
    lowest = LOW_POWERS_DBM[:1]
    gain = min(_ratios(chart, REV, FIXED, LOW_POWERS_DBM))
    yield _claim("revMMSQE raises capacity", "least ratio to fixed", gain, 1, None)
    near = _ratios(chart, REV, FINE, lowest)[0]
    yield _claim("It nears unquantized capacity at low SNR", "ratio at −10 dBm", near, 0.9, None)
    none = max(_ratios(chart, MMSQE, FIXED, LOW_POWERS_DBM))
    yield _claim("MMSQE does not raise capacity", "largest ratio to fixed", none, None, 1.02)
    close = _ratios(chart, CLOSED_FORM, REV, lowest)[0]
    yield _claim("The closed form is close at low SNR", "ratio at −10 dBm", close, 0.95, 1.05)


def _sum_rate(figures: PaperFigures) -> Iterator[Claim]:
    for chart, xs, over in (
        (figures.by_power, POWERS_DBM, "power"),
        (figures.by_antennas, ANTENNAS, "array size"),
    ):
        best = min(
            min(_ratios(chart, series(REV, budget), series(other, budget), xs))
            for budget in (1, 2)
            for other in (FIXED, MMSQE)
        )
        yield _claim(
            f"revMMSQE has the best rate at every {over}", "least ratio to others", best, 1, None
        )
    chart = figures.by_power
    meets = _ratios(chart, series(MMSQE, 1), series(REV, 1), POWERS_DBM[-1:])[0]
    yield _claim("MMSQE nears revMMSQE at high SNR", "ratio at 60 dBm, b̄ = 1", meets, 0.95, None)
    none = _ratios(chart, series(MMSQE, 1), series(FIXED, 1), [20])[0]
    yield _claim("MMSQE gains nothing at 20 dBm", "ratio to fixed, b̄ = 1", none, None, 1.02)
    bit = _ratios(chart, series(REV, 1), series(FIXED, 2), [20])[0]
    yield _claim("revMMSQE is worth about one bit", "b̄ = 1 over fixed 2 bits", bit, 0.95, 1.05)
    slow = min(_ratios(figures.slow_by_power, SLOW, FIXED, POWERS_DBM))
    yield _claim("Slow switching still beats fixed ADCs", "least ratio", slow, 1, None)
    slow = _ratios(figures.slow_by_power, SLOW, REV, [20])[0]
    yield _claim("Slow switching costs little", "ratio at 20 dBm", slow, 0.95, 1)
    for budget, (ours, theirs) in enumerate(zip(bit_shares(figures), TABLE_II, strict=True), 1):
        gap = max(abs(a - b) for a, b in zip(ours, theirs, strict=True))
        yield _claim(f"Table II, b̄ = {budget}", "largest gap, in points", gap, None, 1)


def _energy(figures: PaperFigures) -> Iterator[Claim]:
    rate = figures.by_budget
    efficiency = figures.efficiency
    low = range(1, 5)
    mixed = max(_ratios(rate, MIXED, FIXED, low))
    yield _claim("Mixed ADCs have the lowest rate", "largest ratio to fixed, b̄ ≤ 4", mixed, None, 1)
    near = _ratios(rate, REV, FINE, [4])[0]
    yield _claim("b̄ = 4 nears the unquantized rate", "ratio", near, 0.99, None)
    yield _claim(
        "b̄ = 4 is 22% more efficient than fixed", "gain, in %", 100 * energy_gain(figures), 21, 23
    )
    best = min(min(_ratios(efficiency, REV, other, range(1, 4))) for other in (FIXED, MIXED, SLOW))
    yield _claim("revMMSQE is most efficient for b̄ < 4", "least ratio to others", best, 1, None)
    slow = min(_ratios(efficiency, SLOW, REV, BUDGETS[4:]))
    yield _claim("Slow switching is more efficient above", "least ratio, b̄ ≥ 5", slow, 1, None)
    worse = max(_ratios(efficiency, REV, FIXED, BUDGETS[7:]))
    yield _claim("Switching outweighs the gain for b̄ ≥ 8", "largest ratio to fixed", worse, None, 1)


def _worst_case(figures: PaperFigures) -> Iterator[Claim]:
    for form, name in (("Theorem 1", "Theorem 1"), ("corollary", "Its corollary")):
        error = max(
            abs(ratio - 1)
            for chart in (figures.theory_by_antennas, figures.theory_by_bits)
            for label in chart.series
            if label.endswith(form)
            for ratio in _ratios(chart, label, label.replace(form, "simulated"), POWERS_DBM)
        )
        yield _claim(f"{name} matches simulation", "largest error, in %", 100 * error, None, 5)
    chart = figures.scaling
    rates = [chart.value("b = 2 at 20 dBm, simulated", antennas) for antennas in SCALING_ANTENNAS]
    growth = min(after / before for before, after in pairwise(rates))
    yield _claim(
        "At fixed power the rate grows with the array", "least step, as a ratio", growth, 1, None
    )
    scaled = f"b = 2 at {SCALED_ENERGY_DBM} dBm ÷ chains"
    limit = _ratios(chart, f"{scaled}, simulated", f"{scaled}, limit", SCALING_ANTENNAS[-1:])[0]
    yield _claim(
        "With scaled power it nears its limit", "ratio at 1,024 antennas", limit, 0.95, 1.05
    )
