"""Which receiver keeps the throughput on the least power."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from beambits.base.errors import InputError, warn
from beambits.base.progress import Progress
from beambits.base.sharing import Share
from beambits.channels.source import Channels, open_channels
from beambits.files.output import to_csv, to_json, write_whole
from beambits.results.plotting import new_figure, style, to_png
from beambits.results.result import Result
from beambits.scenario.settings import Scenario
from beambits.studies.designs import Performance, fewer_chains, perform, with_design

VERSION = 1
FILE_NAMES = ("payoff.png", "payoff.csv", "payoff.json")

_FIXED_CHAINS = (16, 14, 12, 10, 8, 7, 6, 5, 4, 3, 2, 1)  # In sixteenths of the scenario's.
_ADAPTIVE_CHAINS = (16, 12, 8, 4, 2)
_FIXED_BUDGETS, _ADAPTIVE_BUDGETS = (1, 2, 3, 4, 5, 6), (1, 2, 3, 4)
_BLOCKS_PER_DROP, _LONGER_PERIOD = 10, 5
_CONFIRMING_SAMPLES = 256
_MOST_CONFIRMED = 4  # Designs of one kind that are tried on the device.
_DESIGN_KEYS = ("allocator", "chains", "budget_bits", "switching", "period", "rate_loss")

Measure = Callable[[Channels], Result]
"""Runs a checked session."""


@dataclass(frozen=True)
class Named:
    """A design that the study names. ``measured`` figures are from a session on ``device``.

    ``kept`` is its measured throughput over the reference's, and ``within_loss`` the verdict on it.
    """

    design: dict[str, Any]
    predicted_throughput_bps: float
    predicted_power_w: float
    measured_throughput_bps: float
    measured_power_w: float
    kept: float
    within_loss: bool
    device: str


def study_channels(scenario: Scenario, drops: int | None) -> Channels:
    """The scenario's channels, in as many blocks as the study needs."""
    given = scenario.model_fields_set
    if clash := [key for key in _DESIGN_KEYS if key in given and key != "chains"]:
        default = Scenario(fair=scenario.fair)
        if changed := [key for key in clash if getattr(scenario, key) != getattr(default, key)]:
            warn(f"the study varies {', '.join(changed)} itself")
    quick = scenario.csi == "known" and not scenario.numerology
    if scenario.channel:
        if drops:
            raise InputError("a channel file has no drops; drop --drops, or limit it with --blocks")
        channels = open_channels(scenario)
        assert channels.given
        if len(channels.given.steps) > 1:
            return channels
        return with_design(channels, blocks=1 if scenario.csi == "known" else _BLOCKS_PER_DROP)
    drops = drops or (100 if quick else 4)
    return open_channels(
        scenario.replace(blocks=drops * _BLOCKS_PER_DROP, blocks_per_drop=_BLOCKS_PER_DROP)
    )


def payoff_study(
    out: Path, channels: Channels, loss: float, share: Share, measure: Measure, progress: Progress
) -> None:
    """The reference is the design with the most throughput; ``loss`` is the share that may go."""
    designs = [with_design(channels, **design) for design in _designs(channels, loss)]
    points = []
    for point in share(perform, designs):
        points.append(point)
        progress(len(points), len(designs) + 3)
    reference = max(points, key=lambda point: point.throughput_bps)
    if not reference.throughput_bps:
        raise InputError("no design has any throughput on this channel; check its SNR")

    @cache
    def confirmed(scenario: Scenario) -> Result:
        if scenario.csi == "known" and not scenario.numerology:
            scenario = scenario.replace(samples=max(_CONFIRMING_SAMPLES, scenario.settling_samples))
        result = measure(replace(channels, scenario=scenario))
        result.require()
        return result

    def name(point: Performance) -> Named:
        result, most = confirmed(point.scenario), confirmed(reference.scenario)
        measured = result.throughput_bps.measured or 0.0
        kept = measured / (most.throughput_bps.measured or np.nan)
        figures = point.throughput_bps, point.power_w, measured, result.power_w.total
        return Named(_design(point), *figures, kept, kept >= 1 - loss, result.device)

    def cheapest(among: Sequence[Performance]) -> Named:
        """Of those that analysis admits, the first that the device bears out."""
        enough = [p for p in among if p.throughput_bps >= (1 - loss) * reference.throughput_bps]
        enough = sorted(enough, key=lambda point: point.power_w)
        most = max(among, key=lambda point: point.throughput_bps)
        tried = map(name, [*enough[:_MOST_CONFIRMED], most])
        return next((named for named in tried if named.within_loss), None) or name(most)

    named = {"reference": name(reference), "cheapest": cheapest(points)}
    named["cheapest_fixed"] = cheapest([p for p in points if p.scenario.allocator == "fixed"])
    named["cheapest"] = min(named.values(), key=lambda n: (not n.within_loss, n.measured_power_w))
    progress(len(designs) + 3, len(designs) + 3)

    header = [*_DESIGN_KEYS, "throughput_bps", "power_w", "throughput_vs_reference", "margin"]
    rows = [
        [
            *_design(p).values(),
            p.throughput_bps,
            p.power_w,
            (kept := p.throughput_over(reference)).value,
            kept.margin,
        ]
        for p in points
    ]
    summary = {"format": "beambits-payoff", "version": VERSION, "loss": loss}
    summary |= {
        "scenario": channels.scenario.in_effect(),
        "channel": channels.reading and asdict(channels.reading),
    }
    write_whole(out / "payoff.csv", to_csv([header, *rows]))
    write_whole(out / "payoff.png", _draw(points, named, loss))
    write_whole(
        out / "payoff.json", to_json(summary | {k: asdict(v) for k, v in named.items()}, indent=2)
    )


def _designs(channels: Channels, loss: float) -> Iterator[dict[str, Any]]:
    scenario = channels.scenario
    timings: list[dict[str, Any]] = [{"switching": "block", "period": 1}]
    if scenario.blocks > _LONGER_PERIOD:
        timings += [{"switching": "block", "period": _LONGER_PERIOD}]
    if scenario.blocks > 1:
        timings += [{"switching": "slow", "period": 1}]
    # Fixed ADCs never switch, but their beams are chosen anew just as often.
    beams_move = channels.given is not None or scenario.csi == "estimated"
    adaptive: list[dict[str, Any]] = [{"allocator": "rev-mmsqe"}]
    adaptive += [{"allocator": "energy", "rate_loss": round(part * loss, 6)} for part in (0.4, 0.8)]
    adaptive += [{"allocator": scenario.rule}] if scenario.rule else []
    grids = [
        (
            [{"allocator": "fixed"}],
            _FIXED_CHAINS,
            _FIXED_BUDGETS,
            timings if beams_move else timings[:1],
        ),
        (adaptive, _ADAPTIVE_CHAINS, _ADAPTIVE_BUDGETS, timings),
    ]
    for rules, shares, budgets, when in grids:
        counts = fewer_chains(scenario.chains, shares)
        for rule, chains, budget, timing in itertools.product(rules, counts, budgets, when):
            if budget <= scenario.max_bits:
                yield rule | timing | {"chains": chains, "budget_bits": budget}


def _design(point: Performance) -> dict[str, Any]:
    design = {key: getattr(point.scenario, key) for key in _DESIGN_KEYS}
    design["allocator"] = str(design["allocator"])
    return design if point.scenario.policy.allocator.sheds else design | {"rate_loss": None}


def flags_of(design: dict[str, Any]) -> str:
    """A design as flags of ``run``, leaving out the timing if it is the usual one."""
    usual = {"switching": "block", "period": 1, "rate_loss": None}
    told = {key: value for key, value in design.items() if usual.get(key, "") != value}
    return " ".join(f"--{key.replace('_', '-')} {value}" for key, value in told.items())


def _draw(points: list[Performance], named: dict[str, Named], loss: float) -> bytes:
    figure, panels = new_figure(2, width=5.6)
    most = named["reference"].predicted_throughput_bps / 1e6
    for axes in panels:
        for index, allocator in enumerate(("fixed", "rev-mmsqe", "energy")):
            own = [point for point in points if point.scenario.allocator == allocator]
            x, y = [p.power_w for p in own], [p.throughput_bps / 1e6 for p in own]
            axes.plot(x, y, linestyle="", markersize=4, label=allocator, **style(index))
        axes.axhline((1 - loss) * most, color="grey", linestyle="--", label=f"{100 * loss:g}% loss")
        for key, marker, size in (("cheapest", "*", 17), ("cheapest_fixed", "D", 10)):
            at = named[key].measured_power_w, named[key].measured_throughput_bps / 1e6
            label = f"{key.replace('_', ' ').capitalize()}, measured"
            axes.plot(
                *at, marker, color="black", markerfacecolor="none", markersize=size, label=label
            )
        axes.set(xlabel="Power (W)", ylabel="Throughput (Mbit/s)")
    panels[0].legend(fontsize=9)
    panels[0].set_title("Every design, by analysis", fontsize=11)
    panels[1].set_title("Near the limit", fontsize=11)
    panels[1].set_ylim((1 - 2.5 * loss - 0.005) * most, (1.005 + 0.3 * loss) * most)
    return to_png(figure)
