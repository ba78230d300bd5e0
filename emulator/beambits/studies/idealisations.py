"""What is left of the paper's gain as its idealisations are taken away, one after the other."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from beambits.base.progress import Progress
from beambits.base.sharing import Share
from beambits.channels.source import open_channels
from beambits.files.output import to_csv, write_whole
from beambits.scenario.settings import Scenario
from beambits.studies.designs import Performance, fewer_chains, perform, with_design

FILE_NAMES = ("idealisations.csv",)

_STEPS: dict[str, dict[str, Any]] = {
    "The paper's receiver": {},
    "Angles off the grid": {"channel_model": "geometric"},
    "OFDM on a panel": {"waveform": "ofdm", "array": "16x16"},
    "38.901 UMi": {"channel_model": "umi", "power_control": 0.8, "combiner": "lmmse"},
    "Estimated channel": {"csi": "estimated", "switching": "slow"},
    "Passive combiner": {"phase_shifter_mw": 0, "insertion_loss_db": 3},
}
_BLOCKS_PER_DROP = 10
BASE = Scenario(blocks_per_drop=_BLOCKS_PER_DROP)
_NARROWBAND_DROPS = 25  # For each of the wideband ones, which take far longer.
_BUDGET, _LOW_BUDGET = 4, 2
_KEPT = 0.97  # By the best fixed design, of the throughput of fixed ADCs on all chains.
_CHAINS = (16, 14, 12, 10, 8, 6, 5, 4, 3, 2)  # In sixteenths of 128.
_RULES: dict[str, dict[str, Any]] = {
    "rev-mmsqe": {"allocator": "rev-mmsqe"},
    "energy": {"allocator": "energy"},
    "energy with hysteresis": {"allocator": "energy", "hysteresis_db": 10},
}


def idealisations_study(
    out: Path, base: Scenario, drops: int, share: Share, progress: Progress
) -> None:
    """Each step keeps those before it. By analysis, with the floating-point allocator."""
    settings: dict[str, Any] = {}
    plan = []
    for step, changes in _STEPS.items():
        settings |= changes
        count = drops if "waveform" in settings else drops * _NARROWBAND_DROPS
        channels = open_channels(base.replace(blocks=count * _BLOCKS_PER_DROP, **settings))
        plan += [(step, rule, with_design(channels, **design)) for rule, design in _designs()]

    found: dict[str, dict[str, list[Performance]]] = {}
    points = share(perform, [channels for *_, channels in plan])
    for done, ((step, rule, _), point) in enumerate(zip(plan, points, strict=True), 1):
        found.setdefault(step, {}).setdefault(rule, []).append(point)
        progress(done, len(plan))

    header = ["step", "allocator", "power_w", "best_fixed", "best_fixed_at_equal_adc_power"]
    measures = ["throughput_vs_all", "efficiency_vs_all", "efficiency_vs_best"]
    measures += ["rate_at_equal_adc_power_vs_all", "rate_at_equal_adc_power_vs_best"]
    header += [column for name in measures for column in (name, f"{name}_margin")]
    rows = [[step, *row] for step, points in found.items() for row in _compared(points)]
    write_whole(out / FILE_NAMES[0], to_csv([header, *rows]))


def _designs() -> Iterator[tuple[str, dict[str, Any]]]:
    sizes = [(chains, bits) for chains in fewer_chains(128, _CHAINS) for bits in (_BUDGET, 3)]
    for chains, bits in [*sizes, (128, _LOW_BUDGET), (16, 5)]:
        yield "fixed", {"allocator": "fixed", "chains": chains, "budget_bits": bits}
    for rule, design in _RULES.items():
        yield from ((rule, design | {"budget_bits": bits}) for bits in (_BUDGET, _LOW_BUDGET))


def _compared(points: dict[str, list[Performance]]) -> Iterator[list[Any]]:
    fixed = {(p.scenario.chains, p.scenario.budget_bits): p for p in points["fixed"]}
    everywhere, coarse = fixed[128, _BUDGET], fixed[128, _LOW_BUDGET]
    enough = [
        size for size, p in fixed.items() if p.throughput_bps >= _KEPT * everywhere.throughput_bps
    ]
    best = min(enough, key=lambda size: fixed[size].power_w)
    affordable = [(chains, bits) for chains, bits in fixed if chains << bits <= 128 << _LOW_BUDGET]
    best_coarse = max(affordable, key=lambda size: fixed[size].throughput_bps)
    for rule in _RULES:
        fine, low = points[rule]
        kept, *rates = (
            fine.throughput_over(everywhere),
            *map(low.throughput_over, (coarse, fixed[best_coarse])),
        )
        yield [
            rule,
            fine.power_w,
            *(f"{chains} × {bits} bits" for chains, bits in (best, best_coarse)),
            kept.value,
            kept.margin,
            *fine.efficiency_over(everywhere),
            *fine.efficiency_over(fixed[best]),
            *(number for rate in rates for number in (rate.value, rate.margin)),
        ]
