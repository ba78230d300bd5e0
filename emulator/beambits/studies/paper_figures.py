"""The paper's result figures, by Monte Carlo under its own assumptions: Table I's β, and no cap."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from beambits.allocation.mixed import mixed_bits
from beambits.allocation.mmsqe import algorithm1
from beambits.analysis import ergodic
from beambits.analysis.aqnm import rates
from beambits.analysis.capacity import capacity, rev_mmsqe_capacity
from beambits.base.arrays import Array, Complexes, Floats, Ints, abs2
from beambits.channels.drops import draw_drop
from beambits.frontend.flash import toggles
from beambits.frontend.quantizer import paper_beta_table
from beambits.scenario.settings import Scenario
from beambits.studies.chart import Chart

FIXED = "Fixed"
MMSQE = "MMSQE"
REV = "revMMSQE"
SLOW = "Slow revMMSQE"
MIXED = "Mixed"
FINE = "12 bits"
CLOSED_FORM = "revMMSQE closed form"

LOW_POWERS_DBM = (-10, -5, 0, 5, 10, 15, 20)
POWERS_DBM = (0, 10, 20, 30, 40, 50, 60)
ANTENNAS = (64, 128, 256, 384, 512)
SCALING_ANTENNAS = (*ANTENNAS, 768, 1024)
BUDGETS = tuple(range(1, 11))
SCALED_ENERGY_DBM = 45

POWER = "Transmit power (dBm)"
SUM_RATE = "Sum rate (bit/s/Hz)"
_ARRAY = "Antennas"
_BUDGET = "Budget b̄ (bits)"
_PAPER = Scenario()
_FINE_BITS = 12
_BATCH = 50


@dataclass(frozen=True)
class _Drops:
    """A batch of drops at the paper's 20 dBm holds a block of each, and the block before it.

    Each array is (drops, chains, users).
    """

    channel: Complexes
    earlier: Complexes
    mean_snr: Floats

    def at(self, power_dbm: float) -> "_Drops":
        gain = _gain(power_dbm)
        return _Drops(self.channel * np.sqrt(gain), self.earlier, self.mean_snr * gain)

    def bits(self, allocator: str, budget: int, *, earlier: bool = False) -> Ints:
        snr = abs2(self.earlier if earlier else self.channel).sum(axis=-1)
        if allocator in (FIXED, FINE):
            return np.full(snr.shape, budget if allocator == FIXED else _FINE_BITS)
        if allocator == MIXED:
            return mixed_bits(snr, budget)
        return algorithm1(
            {MMSQE: 1 + snr, REV: snr, SLOW: self.mean_snr.sum(axis=-1)}[allocator], budget
        )

    def sum_rate(self, bits: Ints) -> Floats:
        return rates(self.channel, paper_beta_table()[bits]).sum(axis=-1)


def _gain(power_dbm: float) -> float:
    return 10 ** ((power_dbm - _PAPER.tx_power_dbm) / 10)


def _draw(antennas: int, seed: int, indices: range) -> _Drops:
    scenario = Scenario(antennas=antennas, seed=seed, blocks_per_drop=2)
    drops = [list(draw_drop(scenario, index)) for index in indices]
    earlier, channel = np.array([[block.matrix for block in drop] for drop in drops]).swapaxes(0, 1)
    return _Drops(channel, earlier, np.array([drop[0].mean_snr for drop in drops]))


def series(allocator: str, budget: int) -> str:
    return f"{allocator}, b̄ = {budget}"


class PaperFigures:
    """The figures are every chart of the paper. A chart's allocators see the same channels."""

    def __init__(self) -> None:
        self.capacity = Chart(
            "capacity", "Capacity at b̄ = 1", POWER, "Capacity (bit/s/Hz)", log_y=True
        )
        self.by_power = Chart("rate_vs_power", "MRC with 256 antennas", POWER, SUM_RATE)
        self.by_antennas = Chart("rate_vs_antennas", "MRC at 20 dBm", _ARRAY, SUM_RATE)
        self.slow_by_power = Chart("slow_vs_power", "Slow switching at b̄ = 1", POWER, SUM_RATE)
        self.slow_by_antennas = Chart(
            "slow_vs_antennas", "Slow switching at b̄ = 1 and 20 dBm", _ARRAY, SUM_RATE
        )
        self.by_budget = Chart("rate_vs_budget", "MRC at 20 dBm", _BUDGET, SUM_RATE)
        self.efficiency = Chart(
            "efficiency_vs_budget", "Energy efficiency at 20 dBm", _BUDGET, "Efficiency (Mbit/J)"
        )
        self.shares = Chart(
            "table_ii",
            "Table II: resolutions under revMMSQE",
            "Resolution (bits)",
            "Share of chains (%)",
        )
        self.theory_by_antennas = Chart(
            "analysis_by_antennas", "Fixed 2-bit ADCs, users in fixed places", POWER, SUM_RATE
        )
        self.theory_by_bits = Chart(
            "analysis_by_bits", "256 antennas, users in fixed places", POWER, SUM_RATE
        )
        self.scaling = Chart(
            "power_scaling", "Fixed and scaled power, users in fixed places", _ARRAY, SUM_RATE
        )

    @property
    def charts(self) -> list[Chart]:
        return list(vars(self).values())

    def simulate(self, drops: int, seed: int) -> Iterator[int]:
        """Fills the charts, and yields the drops done as it goes."""
        # The worst-case analysis keeps the users of the first drop where they are.
        places = _draw(_PAPER.antennas, seed, range(1)).mean_snr[0].max(axis=0)
        for start in range(0, drops, _BATCH):
            indices = range(start, min(start + _BATCH, drops))
            # Fading alone scatters little, so the worst-case analysis needs fewer drops.
            worst_case = start < max(drops // 10, 1)
            for antennas in SCALING_ANTENNAS if worst_case else ANTENNAS:
                batch = _draw(antennas, seed, indices)
                if antennas in ANTENNAS:
                    self._compare(batch, antennas, self.by_antennas, self.slow_by_antennas)
                if antennas == _PAPER.antennas:
                    self._against_power(batch)
                    self._against_budget(batch)
                if worst_case:
                    self._worst_case(batch, antennas, places)
            yield indices.stop

    def _compare(self, drops: _Drops, x: float, chart: Chart, slow_chart: Chart) -> None:
        for budget in (1, 2):
            for allocator in (FIXED, MMSQE, REV):
                rate = drops.sum_rate(drops.bits(allocator, budget))
                chart.add(series(allocator, budget), x, rate)
                if budget == 1:
                    slow_chart.add(allocator, x, rate)
        slow_chart.add(SLOW, x, drops.sum_rate(drops.bits(SLOW, 1)))

    def _against_power(self, batch: _Drops) -> None:
        for power in POWERS_DBM:
            self._compare(batch.at(power), power, self.by_power, self.slow_by_power)
        for power in LOW_POWERS_DBM:
            drops = batch.at(power)
            for name in (FIXED, MMSQE, REV, CLOSED_FORM, FINE):
                if name == CLOSED_FORM:
                    values = rev_mmsqe_capacity(abs2(drops.channel).sum(axis=-1), 1)
                else:
                    values = capacity(drops.channel, paper_beta_table()[drops.bits(name, 1)])
                self.capacity.add(name, power, values)

    def _against_budget(self, drops: _Drops) -> None:
        for budget in BUDGETS:
            for allocator in (FIXED, MIXED, REV, SLOW, FINE):
                bits = drops.bits(allocator, budget)
                rate = drops.sum_rate(bits)
                self.by_budget.add(allocator, budget, rate)
                power_w = _power_w(drops, allocator, budget, bits)
                self.efficiency.add(allocator, budget, rate * _PAPER.bandwidth_hz / 1e6, power_w)
                if allocator == REV and budget <= 3:
                    for resolution in range(7):
                        share = 100 * np.mean(bits == resolution, axis=-1)
                        self.shares.add(f"b̄ = {budget}", resolution, share)

    def _worst_case(self, batch: _Drops, antennas: int, places: Floats) -> None:
        fading = batch.channel / np.sqrt(batch.mean_snr.max(axis=-2, keepdims=True))
        sizes = _PAPER.paths_per_antenna * antennas, antennas // 2

        def add(chart: Chart, kind: str, x: float, power_dbm: float, bits: int) -> None:
            snr = places * _gain(power_dbm)
            beta = paper_beta_table()[bits]
            simulated = rates(fading * np.sqrt(snr), np.full(fading.shape[:-1], beta))
            chart.add(f"{kind}, simulated", x, simulated.sum(axis=-1))
            chart.add(f"{kind}, Theorem 1", x, ergodic.ergodic_rate(snr, 1 - beta, *sizes).sum())

        for power in POWERS_DBM:
            if antennas in (128, 256, 512):
                add(self.theory_by_antennas, f"{antennas} antennas", power, power, 2)
                corollary = ergodic.many_paths_rate(
                    places * _gain(power), 1 - paper_beta_table()[2], *sizes
                )
                self.theory_by_antennas.add(
                    f"{antennas} antennas, corollary", power, corollary.sum()
                )
            if antennas == _PAPER.antennas:
                for bits in (1, 2, _FINE_BITS):
                    add(self.theory_by_bits, f"b = {bits}", power, power, bits)
        for bits in (1, 2):
            add(self.scaling, f"b = {bits} at 20 dBm", antennas, 20, bits)
            scaled = f"b = {bits} at {SCALED_ENERGY_DBM} dBm ÷ chains"
            add(self.scaling, scaled, antennas, SCALED_ENERGY_DBM - 10 * np.log10(sizes[1]), bits)
            energy = places * _gain(SCALED_ENERGY_DBM)
            alpha = 1 - paper_beta_table()[bits]
            limit = ergodic.power_scaling_rate(energy, alpha, sizes[0] / sizes[1])
            self.scaling.add(f"{scaled}, limit", antennas, limit.sum())


def _power_w(drops: _Drops, allocator: str, budget: int, bits: Ints) -> Floats:
    """Returns the receiver's power in each drop.

    As in the paper, only revMMSQE pays for switching, and slow switching pays once in a drop.
    """
    switched: tuple[Array | int, Array | int] = (0, 0)
    if allocator == REV:
        switched = toggles(drops.bits(REV, budget, earlier=True), bits)
    elif allocator == SLOW:
        on, off = toggles(np.roll(bits, 1, axis=0), bits)
        switched = on / _PAPER.blocks_per_drop, off / _PAPER.blocks_per_drop
    return _PAPER.power_model.parts_w(bits, switched)["total"]
